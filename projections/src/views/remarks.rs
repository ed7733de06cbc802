//! What a chain's document shows that the rules have no use for: its history, and what people wrote.

use std::collections::BTreeMap;

use sep_events::crypto::Digest;
use sep_events::event::{ChainFact, DeclineReason, Event, Fact};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::{MessageType, ProposedBy, Satisfaction};
use sep_events::time::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

#[derive(Debug, Default)]
pub(crate) struct Remarks {
    pub(super) history: Vec<HistoryEntry>,
    pub(super) proposal: OnProposal,
    pub(super) commitment_hash: Option<Digest>,
    pub(super) deliveries: BTreeMap<EdgeId, OnDelivery>,
    pub(super) verdicts: BTreeMap<EdgeId, Verdict>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
pub(super) struct HistoryEntry {
    timestamp: Timestamp,
    event_type: &'static str,
    participant_id: Option<ParticipantId>,
    edge_id: Option<EdgeId>,
    notes: Option<&'static str>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct OnProposal {
    pub metadata: Metadata,
    pub match_rationale: Rationale,
}

#[skip_serializing_none]
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Metadata {
    proposed_by: Option<ProposedBy>,
    includes_physical_goods: Option<bool>,
    geographic_span: Option<Vec<String>>,
}

#[derive(Debug, Default, Deserialize)]
pub(super) struct Rationale {
    pub match_score: Option<f64>,
}

#[derive(Debug, Default, Deserialize)]
pub(super) struct OnDelivery {
    pub notes: Option<String>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Verdict {
    pub signal: Satisfaction,
    pub feedback: Option<String>,
}

impl Remarks {
    /// Takes in the chain's next event.
    pub(crate) fn note(&mut self, event: &Event) -> serde_json::Result<()> {
        let Fact::Chain(_, fact) = &event.fact else { return Ok(()) };
        match fact {
            ChainFact::Proposed { .. } => self.proposal = said(event)?.unwrap_or_default(),
            ChainFact::Committed { commitment_hash, .. } => self.commitment_hash = Some(*commitment_hash),
            ChainFact::EdgeDelivered { edge_id } => {
                self.deliveries.insert(edge_id.clone(), said(event)?.unwrap_or_default());
            }
            ChainFact::EdgeSatisfied { edge_id, .. } | ChainFact::EdgeDisputed { edge_id, .. }
                if is_signal(event)? =>
            {
                self.verdicts.extend(said(event)?.map(|verdict| (edge_id.clone(), verdict)));
            }
            _ => {}
        }
        if let Some((event_type, notes)) = history_name(fact) {
            // Who raised a dispute is one of its details, which not every member may see.
            let actor = event.cause.authority().filter(|_| !matches!(fact, ChainFact::EdgeDisputed { .. }));
            self.history.push(HistoryEntry {
                timestamp: event.time,
                event_type,
                participant_id: actor.map(|authority| authority.participant().clone()),
                edge_id: fact.edge_id().cloned(),
                notes,
            });
        }
        Ok(())
    }
}

/// Fields of the message that caused `event`, if one did.
fn said<T: DeserializeOwned>(event: &Event) -> serde_json::Result<Option<T>> {
    event.cause.evidence().map(|evidence| evidence.message.read()).transpose()
}

fn is_signal(event: &Event) -> serde_json::Result<bool> {
    #[derive(Deserialize)]
    struct Typed {
        message_type: MessageType,
    }
    Ok(said(event)?.is_some_and(|Typed { message_type }| message_type == MessageType::SatisfactionSignal))
}

/// The protocol's name for a step, with a note where that name alone would mislead.
fn history_name(fact: &ChainFact) -> Option<(&'static str, Option<&'static str>)> {
    Some(match fact {
        ChainFact::Proposed { .. } => ("submitted", None),
        ChainFact::Confirmed { .. } => ("participant_confirmed", None),
        ChainFact::Amended { .. } => {
            ("participant_confirmed", Some("with conditions, which the others must confirm"))
        }
        ChainFact::Declined { reason: DeclineReason::ParticipantDeclined, .. } => {
            ("participant_declined", None)
        }
        ChainFact::Declined { reason: DeclineReason::DeadlinePassed, .. } => {
            ("participant_declined", Some("the confirmation deadline passed"))
        }
        ChainFact::Committed { .. } => ("all_confirmed", None),
        ChainFact::Executing {} => ("execution_started", None),
        ChainFact::Completed {} => ("chain_completed", None),
        ChainFact::Cancelled { .. } => ("chain_cancelled", Some("a payment's authorisation was declined")),
        ChainFact::EdgeStarted { .. } => ("edge_started", None),
        ChainFact::EdgeDelivered { .. } => ("edge_completed", None),
        ChainFact::EdgeSatisfied { signal, .. } => {
            ("edge_satisfied", signal.is_none().then_some("no response within the satisfaction window"))
        }
        ChainFact::EdgeDisputed { .. } => ("edge_disputed", None),
        _ => return None,
    })
}
