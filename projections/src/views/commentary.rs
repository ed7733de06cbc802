//! The parts of a chain's document that the rules do not need, such as the text that people wrote.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_events::crypto::Digest;
use sep_events::event::{ApprovalFact, Cause, ChainFact, EdgeFact, Event, Fact, LifecycleFact};
use sep_events::id::{EdgeId, MessageId, ParticipantId};
use sep_events::message::{ProposedBy, Satisfaction};
use sep_events::time::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use super::history::HistoryEntry;

#[derive(Debug, Default)]
pub(crate) struct Commentary {
    pub(super) history: Vec<HistoryEntry>,
    pub(super) proposal: OnProposal,
    pub(super) commitment_hash: Option<Digest>,
    pub(super) deliveries: BTreeMap<EdgeId, OnDelivery>,
    pub(super) verdicts: BTreeMap<EdgeId, Verdict>,
    pub(super) dispute_records: BTreeMap<EdgeId, Vec<DisputeRecord>>,
    held: BTreeMap<MessageId, Cause>,
}

/// What was said in one dispute.
#[derive(Debug, Default)]
pub(super) struct DisputeRecord {
    pub statements: Vec<Statement>,
    pub is_escalated: bool,
    is_over: bool,
}

/// A message in a dispute, without its header.
#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct Statement {
    pub timestamp: Timestamp,
    pub participant_id: ParticipantId,
    #[serde(flatten)]
    pub fields: Map<String, Value>,
}

const STATEMENT_FIELDS: [&str; 10] = [
    "output_hash",
    "message_type",
    "description",
    "evidence",
    "feedback",
    "requested_resolution",
    "response",
    "redeliver_by",
    "ruling",
    "refund",
];

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct OnProposal {
    pub metadata: Metadata,
    pub match_rationale: Rationale,
}

#[skip_serializing_none]
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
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
    pub edge_id: EdgeId,
    pub signal: Satisfaction,
    pub feedback: Option<String>,
}

impl Commentary {
    /// Updates the commentary with the chain's next event.
    pub(crate) fn note(&mut self, event: &Event) -> serde_json::Result<()> {
        let Fact::Chain(_, fact) = &event.fact else { return Ok(()) };
        if let Cause::Approval { approval_id, .. } = &event.cause
            && let Some(cause) = self.held.remove(approval_id)
        {
            return self.note(&Event { cause, ..event.clone() });
        }
        self.history.extend(HistoryEntry::of(event, fact));
        match fact {
            ChainFact::Approval(ApprovalFact::Requested(approval)) => {
                self.held.insert(approval.approval_id, event.cause.clone());
            }
            ChainFact::Approval(
                ApprovalFact::Rejected { approval_id } | ApprovalFact::Expired { approval_id },
            ) => {
                self.held.remove(approval_id);
            }
            ChainFact::Lifecycle(LifecycleFact::Proposed { .. } | LifecycleFact::Revised { .. }) => {
                self.proposal = message_fields(event)?.unwrap_or_default();
            }
            ChainFact::Lifecycle(
                LifecycleFact::Committed { commitment_hash, .. }
                | LifecycleFact::Restructured { commitment_hash, .. },
            ) => {
                self.commitment_hash = Some(*commitment_hash);
            }
            ChainFact::Edge(id, fact) => self.note_on_edge(id, fact, event)?,
            _ => {}
        }
        Ok(())
    }

    fn note_on_edge(&mut self, id: &EdgeId, fact: &EdgeFact, event: &Event) -> serde_json::Result<()> {
        match fact {
            // An edge starts again only with a new provider, who is no party to its past disputes.
            EdgeFact::Started {} => {
                self.dispute_records.remove(id);
                self.verdicts.remove(id);
            }
            EdgeFact::Warned { .. } | EdgeFact::Checked { passed: true, .. } => {}
            EdgeFact::Delivered { .. } => {
                self.deliveries.insert(id.clone(), message_fields(event)?.unwrap_or_default());
            }
            EdgeFact::Satisfied { .. } | EdgeFact::Disputed { by_signal: true, .. } => {
                self.verdicts.remove(id);
                self.verdicts.extend(message_fields(event)?.map(|verdict| (id.clone(), verdict)));
            }
            _ => {
                let dispute_records = self.dispute_records.entry(id.clone()).or_default();
                let mut dispute_record = dispute_records.pop_if(|last| !last.is_over).unwrap_or_default();
                dispute_record.statements.extend(statement(event)?);
                dispute_record.is_escalated |= matches!(fact, EdgeFact::DisputeEscalated { .. });
                dispute_record.is_over = matches!(fact, EdgeFact::DisputeClosed { .. });
                dispute_records.push(dispute_record);
            }
        }
        Ok(())
    }
}

fn statement(event: &Event) -> serde_json::Result<Option<Statement>> {
    Ok(message_fields::<Map<_, _>>(event)?.zip(event.cause.authority()).map(|(mut fields, authority)| {
        fields.retain(|name, _| STATEMENT_FIELDS.contains(&name.as_str()));
        Statement { timestamp: event.time, participant_id: authority.participant().clone(), fields }
    }))
}

/// Parses the fields of the message that caused `event`. Returns `None` if no message caused it.
pub(super) fn message_fields<T: DeserializeOwned>(event: &Event) -> serde_json::Result<Option<T>> {
    event.cause.evidence().map(|evidence| evidence.message.read()).transpose()
}
