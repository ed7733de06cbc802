//! A request for approval, in the form of section 3.4.2 of the protocol's security specification.

use sep_engine::chain::Chain;
use sep_engine::rules::latest_end;
use sep_events::authority::TrustTier;
use sep_events::event::{Approval, ApprovalFact, ApprovalReason, ApprovalType, Event};
use sep_events::id::ParticipantId;
use sep_events::named_enum;
use sep_events::terms::{EdgeTerms, Terms};
use serde_json::{Value, json};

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

/// `event` is the request, and `chain` is as that left it.
pub(crate) fn approval(approval: &Approval, status: ApprovalStatus, event: &Event, chain: &Chain) -> Value {
    let plan = chain.vote().filter(|_| approval.approval_type == ApprovalType::Restructure);
    let terms = plan.and_then(|vote| vote.plan.terms.as_ref()).unwrap_or(&chain.terms);
    let (own, window, size) =
        (approval.agent_id.participant(), terms.timing.span(), terms.participants().len());
    // An agent's own first chain is no risk in the chain. Anything else deserves a closer look.
    let is_routine = approval.reasons == [ApprovalReason::FirstChain]
        && approval.counterparty_trust != TrustTier::Probationary;
    json!({
        "approval_id": approval.approval_id,
        "approval_type": approval.approval_type,
        "status": status,
        "agent_id": approval.agent_id,
        "chain_id": chain.id,
        "reasons": approval.reasons,
        "chain_summary": {
            "chain_id": chain.id,
            "participant_count": size,
            "you_provide": each_edge(terms, |edge| (edge.provider_id == *own).then_some(("to", &edge.recipient_id))),
            "you_receive": each_edge(terms, |edge| (edge.recipient_id == *own).then_some(("from", &edge.provider_id))),
            "execution_window": format!("{} to {}", window.start, window.end),
            "new_counterparties": approval.new_counterparties,
            "edge_timeout_days": terms.timing.circuit_breaker.edge_timeout_days,
            "conditions": chain.conditions,
            "payments": PaymentSummary::each(terms, own),
            "latest_end": latest_end(chain, terms),
            "no_arbiter": approval.no_arbiter,
        },
        "risk_assessment": {
            "counterparty_trust": approval.counterparty_trust,
            "chain_complexity": match size { ..=3 => "simple", 4..=6 => "moderate", _ => "complex" },
            "recommendation": if is_routine { "approve" } else { "review" },
        },
        "requested_at": event.time,
        "expires_at": approval.expires_at,
        "message": event.cause.evidence().and_then(|evidence| evidence.message.read::<Value>().ok()),
    })
}

/// The price comes first, so that nothing a broker wrote can push it out of sight.
fn each_edge(terms: &Terms, other_party: impl Fn(&EdgeTerms) -> Option<(&str, &ParticipantId)>) -> String {
    let describe = |edge: &EdgeTerms| {
        let (direction, other) = other_party(edge)?;
        let price = edge.settlement.as_ref().map(|settlement| format!("For {}: ", settlement.amount));
        Some(format!("{}{} {direction} {other}", price.unwrap_or_default(), edge.what()))
    };
    let each: Vec<_> = terms.full_edges().iter().filter_map(|edge| describe(edge)).collect();
    if each.is_empty() { "Nothing".to_owned() } else { each.join("; ") }
}
