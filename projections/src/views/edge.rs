//! One edge in a chain's document.

use sep_events::prose::{Lookup, Reveal as _};
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, CheckedDelivery, Edge, EdgeStatus};
use sep_events::acceptance::Acceptance;
use sep_events::event::Resolution;
use sep_events::id::{ChainId, EdgeId, NeedId, OfferingId, ParticipantId};
use sep_events::listing::Booking;
use sep_events::message::{DisputeType, Satisfaction};
use sep_events::terms::EdgeType;
use sep_events::text::Text;
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::PaymentView;
use super::commentary::{self, Commentary, DisputeRecord, Statement};
use super::compensation::EdgeCompensation;
use crate::visibility::{Topic, Viewer};

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct EdgeView {
    id: EdgeId,
    edge_type: EdgeType,
    provider_id: ParticipantId,
    recipient_id: ParticipantId,
    offering_id: OfferingId,
    offering_summary: Option<Text<500>>,
    offering: Option<Arc<Booking>>,
    need_id: Option<NeedId>,
    acceptance: Option<Arc<Acceptance>>,
    check: Option<Box<CheckedDelivery>>,
    status: EdgeStatus,
    dependencies: Vec<EdgeId>,
    confirmation: Confirmation,
    execution: Execution,
    satisfaction: Option<Verdict>,
    pub dispute_details: Option<DisputeDetails>,
    compensation: Option<EdgeCompensation>,
    payment: Option<PaymentView>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct Confirmation {
    provider_confirmed_at: Option<Timestamp>,
    recipient_confirmed_at: Option<Timestamp>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct Execution {
    started_at: Option<Timestamp>,
    completed_at: Option<Timestamp>,
    notes: Option<String>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct Verdict {
    recipient_signal: Satisfaction,
    /// The recipient's feedback, cut to the 500 characters that the protocol's chain schema allows. A message
    /// may carry twice as many.
    recipient_feedback: Option<Text<500>>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct DisputeDetails {
    pub dispute_type: DisputeType,
    raised_at: Timestamp,
    pub raised_by: ParticipantId,
    pub escalated: bool,
    resolved_at: Option<Timestamp>,
    pub resolution: Option<Resolution>,
    /// What the parties and the arbiter have said, in each dispute on this edge that the viewer may see.
    pub statements: Vec<Statement>,
}

impl EdgeView {
    pub(super) fn reveal(&mut self, chain: &ChainId, texts: &mut Lookup) {
        self.offering.reveal(texts);
        if let Some(notes) = &mut self.execution.notes {
            texts.in_field(chain, notes);
        }
        if let Some(Verdict { recipient_feedback: Some(feedback), .. }) = &mut self.satisfaction
            && let Some(text) = texts.said_in(chain, feedback.as_str())
        {
            *feedback = Text::shortened(text);
        }
        for statement in self.dispute_details.iter_mut().flat_map(|details| &mut details.statements) {
            texts.in_message(chain, &mut statement.fields);
        }
    }

    pub(super) fn of(
        chain: &Chain,
        edge: &Edge,
        compensation: Option<EdgeCompensation>,
        commentary: &mut Commentary,
        viewer: Viewer<'_>,
    ) -> Self {
        let terms = (*edge.terms).clone();
        let dispute = edge.dispute.as_deref();
        let sees_dispute = viewer.may_see(chain, Topic::dispute(edge));
        let sees_feedback = viewer.may_see(chain, Topic::Feedback(edge));
        // A `not_satisfied` signal opens a dispute, so only those who may see the dispute see the signal.
        let verdict = commentary.verdicts.remove(edge.id()).and_then(|verdict| match verdict.signal {
            Satisfaction::NotSatisfied => sees_dispute.then_some(verdict),
            _ if dispute.is_none() && !edge.is_satisfied() => None,
            _ => {
                Some(commentary::Verdict { feedback: verdict.feedback.filter(|_| sees_feedback), ..verdict })
            }
        });
        let dispute_records = commentary.dispute_records.remove(edge.id()).unwrap_or_default().into_iter();
        let heard = dispute_records.filter(|&DisputeRecord { is_escalated, .. }| {
            viewer.may_see(chain, Topic::Dispute { edge, is_escalated })
        });
        let [provider_confirmed_at, recipient_confirmed_at] =
            terms.parties().map(|party| chain.confirmations.get(party).copied());
        Self {
            status: edge.status(chain),
            confirmation: Confirmation { provider_confirmed_at, recipient_confirmed_at },
            execution: Execution {
                started_at: edge.started_at,
                completed_at: edge.delivered_at,
                notes: edge
                    .delivered_at
                    .and(commentary.deliveries.remove(edge.id()))
                    .and_then(|delivery| delivery.notes),
            },
            satisfaction: verdict.map(|verdict| Verdict {
                recipient_signal: verdict.signal,
                recipient_feedback: verdict.feedback.as_deref().map(Text::shortened),
            }),
            dispute_details: dispute.filter(|_| sees_dispute).map(|dispute| DisputeDetails {
                dispute_type: dispute.kind,
                raised_at: dispute.raised_at,
                raised_by: dispute.raised_by.clone(),
                escalated: dispute.is_escalated(),
                resolved_at: dispute.closed.map(|(_, at)| at),
                resolution: dispute.closed.map(|(resolution, _)| resolution),
                statements: heard.flat_map(|dispute_record| dispute_record.statements).collect(),
            }),
            compensation,
            payment: PaymentView::of(chain, edge),
            id: terms.edge_id,
            edge_type: terms.edge_type,
            provider_id: terms.provider_id,
            recipient_id: terms.recipient_id,
            offering_id: terms.offering_id,
            offering_summary: terms.offering_summary,
            offering: terms.offering,
            need_id: terms.need_id,
            acceptance: terms.acceptance,
            check: edge.check.clone(),
            dependencies: terms.dependencies,
        }
    }
}
