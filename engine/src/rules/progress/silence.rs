//! When a recipient's silence satisfies a delivered edge.

use sep_events::time::{TimeDelta, Timestamp};

use super::horizon::cutoff_of;
use super::schedule::{after, due_at};
use crate::chain::{Chain, Edge};

pub(in crate::rules) const TIME_TO_JUDGE: TimeDelta = TimeDelta::days(14);

/// Returns when the recipient's silence satisfies `edge`. Returns `None` while a payer is still waiting
/// for what it has paid for.
pub(in crate::rules) fn ends(chain: &Chain, edge: &Edge) -> Option<Timestamp> {
    // The time to judge restarts after a withdrawn dispute, but no later than the cutoff.
    let judgeable = edge.since.min(cutoff_of(&chain.terms, chain)).max(edge.delivered_at?);
    let from = if edge.terms.is_work() { judgeable } else { judgeable.max(purchase_due(chain, edge)?) };
    Some(after(chain, from, TIME_TO_JUDGE))
}

/// Returns when everything that the payee owes the payer is due, and has either arrived or can no longer
/// arrive. The payer's time to dispute runs from then, since a capture shows only that money has moved.
fn purchase_due(chain: &Chain, paid: &Edge) -> Option<Timestamp> {
    let mut bought = chain.edges.iter().filter(|edge| edge.terms.parties() == paid.terms.parties());
    bought.try_fold(Timestamp::EPOCH, |latest, edge| {
        let settled_at = match &chain.compensation {
            _ if !edge.terms.is_work() => Timestamp::EPOCH,
            None if edge.owes_work() => return None,
            Some(halt) if halt.undelivered.contains(edge.id()) => {
                edge.delivered_at.unwrap_or(halt.halted_at).max(halt.halted_at)
            }
            _ => edge.delivered_at.unwrap_or(Timestamp::EPOCH),
        };
        Some(latest.max(due_at(chain, edge)).max(settled_at))
    })
}

#[cfg(test)]
mod tests {
    use sep_events::payment::Operation::Refund;
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::rules::involvement::Involvement as _;
    use crate::testing::{
        Given, Patch as _, bare, dispute, escalate, pounds, prepaid, respond, rule, signal, start,
    };

    fn given_a_payment_ahead_of_the_work() -> Given {
        Given::paid_for(prepaid()).and_the_saga_ran().and_answered("pay", "succeeded")
    }

    #[test]
    fn a_payer_can_dispute_until_fourteen_days_after_what_it_bought_is_due() {
        let given = given_a_payment_ahead_of_the_work().and_satisfied("ab").at("2026-03-19T23:59:59Z");
        given.clone().when("b", dispute("pay")).then(&["edge.disputed"]);
        given.when_the_clock_reaches("2026-03-20T00:00:00Z").then(&["edge.satisfied", "chain.completed"]);
    }

    #[test]
    fn its_own_signal_ends_that() {
        let given = given_a_payment_ahead_of_the_work().and("b", signal("pay", "satisfied"));
        given.when("b", dispute("pay")).then_refused(Code::InvalidStateTransition, "satisfied");
    }

    #[test]
    fn it_can_dispute_and_be_refunded_after_the_chain_has_failed() {
        let failed = given_a_payment_ahead_of_the_work()
            .and("a", bare("ParticipantWithdrawal"))
            .at("2026-03-19T00:00:00Z");
        assert!(failed.chain().status.has_ended() && !failed.chain().is_closed());
        let ruling = rule("pay", "delivery_fails").with("/refund", json!({"amount": pounds("299.00")}));
        let ruled = failed.and("b", dispute("pay")).and("b", escalate("pay")).and("arbiter", ruling);
        ruled.when_the_saga_runs().then_requests(&[("pay", Refund)]);
    }

    #[test]
    fn silence_counts_for_nothing_while_the_work_is_held_up() {
        let held_up = given_a_payment_ahead_of_the_work().and("a", start("ab")).and("b", dispute("ab"));
        let given = held_up.at("2026-04-01T00:00:00Z").and("b", respond("ab", "withdraw"));
        given.when("b", dispute("pay")).then(&["edge.disputed"]);
    }
}
