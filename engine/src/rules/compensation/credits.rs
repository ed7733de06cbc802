//! Priority credit: the protocol has no currency, so those who lost out go first in later matching.

use sep_events::event::{LifecycleFact, Resolution, Strategy};
use sep_events::id::ParticipantId;
use sep_events::payment::Operation;

use crate::chain::{Chain, ChainStatus, Edge, Stage};
use crate::rules::rulebook::ChainRules;

/// Returns the parties that have priority credit, or would have it if the chain failed now
/// under `partial_complete`.
pub fn priority_credits(chain: &Chain) -> Vec<ParticipantId> {
    match &chain.compensation {
        Some(compensation)
            if chain.status == ChainStatus::Failed && ChainRules::of(chain).settles_credit_late =>
        {
            compensation.credits.clone()
        }
        _ if is_in_doubt(chain) => Vec::new(),
        _ => earned_credits(chain),
    }
}

/// Returns the fact that would bring a failed chain's priority credits up to date, if they have changed.
pub(super) fn review(chain: &Chain) -> Option<LifecycleFact> {
    let has_credits = chain.adopted_strategy() == Some(Strategy::PartialComplete);
    if !has_credits || !ChainRules::of(chain).settles_credit_late || is_in_doubt(chain) {
        return None;
    }
    let (before, after) = (&chain.compensation.as_ref()?.credits, earned_credits(chain));
    let without = |all: &[ParticipantId], some: &[ParticipantId]| {
        all.iter().filter(|party| !some.contains(party)).cloned().collect()
    };
    (*before != after).then(|| LifecycleFact::Credited {
        gained: without(&after, before),
        lost: without(before, &after),
        priority_credits: after,
    })
}

/// Returns whether credits must wait for an open dispute or a payment to show who gave and who received.
fn is_in_doubt(chain: &Chain) -> bool {
    let is_open = |edge: &Edge| {
        edge.open_dispute().is_some()
            || edge
                .payment
                .as_ref()
                .is_some_and(|payment| payment.is_protected() || payment.is_awaiting(Operation::Capture))
    };
    ChainRules::of(chain).settles_credit_late && chain.edges.iter().any(is_open)
}

/// Returns the parties that gave something and were not repaid in full, except those at fault.
pub(in crate::rules) fn earned_credits(chain: &Chain) -> Vec<ParticipantId> {
    let flows: Vec<_> = chain.edges.iter().flat_map(flows).collect();
    let is_owed = |party: &&ParticipantId| {
        let gave = flows.iter().any(|flow| flow.from == *party && flow.arrived);
        let mut due = flows.iter().filter(|flow| flow.to == *party).peekable();
        let was_repaid = due.peek().is_some() && due.all(|flow| flow.arrived);
        gave && !was_repaid && !chain.is_at_fault(party)
    };
    chain.terms.participants().into_iter().filter(is_owed).cloned().collect()
}

struct Flow<'a> {
    from: &'a ParticipantId,
    to: &'a ParticipantId,
    arrived: bool,
}

/// Returns the flows of value on `edge`: the offering to the recipient, and any money to the provider.
fn flows(edge: &Edge) -> impl Iterator<Item = Flow<'_>> {
    let [provider, recipient] = edge.terms.parties();
    let arrived = edge.has_moved_value()
        && !matches!(edge.stage, Stage::InProgress | Stage::Resolved(Resolution::DeliveryFails));
    let money = edge.payment.as_ref().map(|payment| Flow {
        from: recipient,
        to: provider,
        arrived: payment.kept().is_some(),
    });
    [Flow { from: provider, to: recipient, arrived }].into_iter().chain(money)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::priority_credits;
    use crate::testing::{Given, Patch as _, bare, dispute, escalate, pounds, prepaid, rule};

    #[test]
    fn credit_waits_for_the_ruling_and_follows_it() {
        let delivered = Given::an_executing_ring().and_satisfied("ca").and_delivered("bc");
        let failed = delivered.and("c", dispute("bc")).and("c", escalate("bc")).at("2026-02-20T00:00:00Z");
        assert_eq!(
            (json!(failed.chain().status), priority_credits(failed.chain())),
            (json!("failed"), vec![])
        );
        for (ruling, credited) in [("delivery_fails", "c"), ("delivery_stands", "b")] {
            let ruled = failed.clone().and("arbiter", rule("bc", ruling));
            assert_eq!(
                [json!(priority_credits(ruled.chain())), ruled.last()["gained"].take()],
                [json!([credited]), json!([credited])]
            );
        }
    }

    #[test]
    fn a_payer_that_is_refunded_after_the_end_loses_its_credit() {
        let paid = Given::paid_for(prepaid()).and_the_saga_ran().and_answered("pay", "succeeded");
        let failed = paid.and("a", bare("ParticipantWithdrawal")).at("2026-02-20T00:00:00Z");
        assert_eq!(json!(priority_credits(failed.chain())), json!(["b"]));
        let ruling = rule("pay", "delivery_fails").with("/refund", json!({"amount": pounds("299.00")}));
        let ruled = failed.and("b", dispute("pay")).and("b", escalate("pay")).and("arbiter", ruling);
        assert_eq!(ruled.last()["lost"], json!(["b"]));
    }
}
