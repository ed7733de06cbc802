//! A request for approval, in the form of section 3.4.2 of the protocol's security specification.

use sep_events::prose::{Lookup, Reveal};
use serde_json::{Map, Value};
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::chain::Chain;
use sep_engine::rules::latest_end;
use sep_events::authority::TrustTier;
use sep_events::event::{Approval, ApprovalFact, ApprovalReason, ApprovalType, Event};
use sep_events::id::{AgentId, ChainId, MessageId, ParticipantId};
use sep_events::message::Message;
use sep_events::named_enum;
use sep_events::terms::{Condition, EdgeTerms, Terms};
use sep_events::time::Timestamp;
use serde::Serialize;

use super::PaymentSummary;

named_enum! {
    pub enum ApprovalStatus {
        Pending = "pending",
        Approved = "approved",
        Rejected = "rejected",
        Expired = "expired",
    }
}

impl ApprovalStatus {
    pub(crate) fn after(fact: &ApprovalFact) -> Self {
        match fact {
            ApprovalFact::Requested(_) => Self::Pending,
            ApprovalFact::Granted { .. } => Self::Approved,
            ApprovalFact::Rejected { .. } => Self::Rejected,
            ApprovalFact::Expired { .. } => Self::Expired,
        }
    }
}

#[derive(Debug, PartialEq, Serialize, JsonSchema)]
pub struct ApprovalView {
    approval_id: MessageId,
    pub approval_type: ApprovalType,
    pub status: ApprovalStatus,
    pub agent_id: AgentId,
    pub chain_id: ChainId,
    pub reasons: Vec<ApprovalReason>,
    pub chain_summary: ChainSummary,
    pub risk_assessment: RiskAssessment,
    requested_at: Timestamp,
    pub expires_at: Timestamp,
    /// The message that is held for approval, with any stored texts in place of their references.
    #[schemars(with = "Option<Message>")]
    pub message: Option<Map<String, Value>>,
}

/// The terms that the held message would agree to, from the point of view of its sender's participant.
#[derive(Debug, PartialEq, Serialize, JsonSchema)]
pub struct ChainSummary {
    chain_id: ChainId,
    participant_count: usize,
    you_provide: String,
    you_receive: String,
    pub execution_window: String,
    /// The parties with whom the participant has never completed a chain.
    pub new_counterparties: Vec<ParticipantId>,
    pub edge_timeout_days: u32,
    pub conditions: Arc<Vec<Condition>>,
    /// The payments that the participant makes or gets.
    payments: Vec<PaymentSummary>,
    /// The time by which the chain will have ended. Version 1 of the rules has no such time.
    latest_end: Option<Timestamp>,
    /// True if no arbiter is enrolled, so that nobody could rule on a dispute.
    no_arbiter: bool,
}

#[derive(Debug, PartialEq, Serialize, JsonSchema)]
pub struct RiskAssessment {
    /// The lowest trust tier among the counterparties.
    pub counterparty_trust: TrustTier,
    chain_complexity: Complexity,
    recommendation: Recommendation,
}

named_enum! {
    enum Complexity {
        Simple = "simple",
        Moderate = "moderate",
        Complex = "complex",
    }
}

named_enum! {
    enum Recommendation {
        Approve = "approve",
        Review = "review",
    }
}

impl ApprovalView {
    /// Builds the view. `event` is the request for approval, and `chain` is the state after that event.
    pub(crate) fn of(approval: &Approval, status: ApprovalStatus, event: &Event, chain: &Chain) -> Self {
        let plan = chain.vote().filter(|_| approval.approval_type == ApprovalType::Restructure);
        let terms = plan.and_then(|vote| vote.plan.terms.as_ref()).unwrap_or(&chain.terms);
        Self {
            approval_id: approval.approval_id,
            approval_type: approval.approval_type,
            status,
            agent_id: approval.agent_id.clone(),
            chain_id: chain.id.clone(),
            reasons: approval.reasons.clone(),
            chain_summary: ChainSummary::of(approval, chain, terms),
            risk_assessment: RiskAssessment::of(approval, terms),
            requested_at: event.time,
            expires_at: approval.expires_at,
            message: event.cause.evidence().and_then(|evidence| evidence.message.read().ok()),
        }
    }
}

impl Reveal for ApprovalView {
    fn reveal(&mut self, texts: &mut Lookup) {
        texts.in_conditions(&self.chain_id, &mut self.chain_summary.conditions);
        if let Some(message) = &mut self.message {
            texts.in_message(&self.chain_id, message);
        }
    }
}

impl ChainSummary {
    fn of(approval: &Approval, chain: &Chain, terms: &Terms) -> Self {
        let (own, window) = (approval.agent_id.participant(), terms.timing.span());
        Self {
            chain_id: chain.id.clone(),
            participant_count: terms.participants().len(),
            you_provide: each_edge(terms, |edge| {
                (edge.provider_id == *own).then_some(("to", &edge.recipient_id))
            }),
            you_receive: each_edge(terms, |edge| {
                (edge.recipient_id == *own).then_some(("from", &edge.provider_id))
            }),
            execution_window: format!("{} to {}", window.start, window.end),
            new_counterparties: approval.new_counterparties.clone(),
            edge_timeout_days: terms.timing.circuit_breaker.edge_timeout_days.get().into(),
            conditions: Arc::clone(&chain.conditions),
            payments: PaymentSummary::each(terms, own),
            latest_end: latest_end(chain, terms),
            no_arbiter: approval.no_arbiter,
        }
    }
}

impl RiskAssessment {
    fn of(approval: &Approval, terms: &Terms) -> Self {
        // Being an agent's first chain does not make a chain risky. Any other reason deserves a review.
        let is_routine = approval.reasons == [ApprovalReason::FirstChain]
            && approval.counterparty_trust != TrustTier::Probationary;
        Self {
            counterparty_trust: approval.counterparty_trust,
            chain_complexity: match terms.participants().len() {
                ..=3 => Complexity::Simple,
                4..=6 => Complexity::Moderate,
                _ => Complexity::Complex,
            },
            recommendation: if is_routine { Recommendation::Approve } else { Recommendation::Review },
        }
    }
}

/// Describes each edge that `other_party` selects. The price comes first, so that no text from a broker can
/// push it out of sight.
fn each_edge(terms: &Terms, other_party: impl Fn(&EdgeTerms) -> Option<(&str, &ParticipantId)>) -> String {
    let describe = |edge: &EdgeTerms| {
        let (direction, other) = other_party(edge)?;
        let price = edge.settlement.as_ref().map(|settlement| format!("For {}: ", settlement.amount));
        Some(format!("{}{} {direction} {other}", price.unwrap_or_default(), edge.what()))
    };
    let each: Vec<_> = terms.full_edges().iter().filter_map(|edge| describe(edge)).collect();
    if each.is_empty() { "Nothing".to_owned() } else { each.join("; ") }
}
