//! Protected payments: a halt does not cancel the payment for delivered work.
//!
//! A payment is protected if its payee has delivered its own part of what the payment waits for, and
//! anything else that is missing was the payer's to deliver. The hold is then kept until those deliveries
//! are judged. After the halt a payment can lose its protection but never regain it, so money that was
//! released is never held again.

use sep_events::event::{PaymentFact, Strategy};
use sep_events::id::ParticipantId;
use sep_events::payment::Operation;
use sep_events::time::Timestamp;

use super::grace;
use crate::chain::{Chain, Compensation, Edge, Payment, Protection, Stage};
use crate::rules::progress::AT_ONCE;
use crate::rules::progress::horizon::cutoff;
use crate::rules::progress::schedule::countdown;

/// Whether a payment will be earned after a halt. The worst variant comes first, so that `min` picks it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outlook {
    Lost,
    Pending,
    Earned,
}

pub(in crate::rules) fn step(
    chain: &Chain,
    edge: &Edge,
    payment: &Payment,
) -> Option<(Timestamp, PaymentFact)> {
    if payment.captured || payment.dismissed || payment.protection == Protection::WrittenOff {
        return None;
    }
    let given_up_at = grace::after_halt(chain, edge, payment).map(|cause| cause.due);
    let written_off_at = match (outlook(chain, edge), payment.protection) {
        (Outlook::Lost, Protection::None) => return None,
        (Outlook::Lost, _) => AT_ONCE,
        (_, Protection::None) if given_up_at.is_none_or(|due| chain.updated_at < due) => {
            return Some((AT_ONCE, PaymentFact::Protected {}));
        }
        _ => given_up_at.into_iter().chain(finish_by(chain, edge)).min()?,
    };
    Some((written_off_at, PaymentFact::WrittenOff {}))
}

/// Returns whether a protected payment has been earned, and is to be captured.
pub(super) fn is_earned(chain: &Chain, edge: &Edge, payment: &Payment) -> bool {
    payment.is_protected() && outlook(chain, edge) == Outlook::Earned
}

/// Returns whether `edge`'s provider may still deliver it after a halt, because a protected payment to that
/// provider waits for it.
pub fn may_finish(chain: &Chain, edge: &Edge) -> bool {
    let is_waiting = |(paid, payment): (&Edge, &Payment)| {
        payment.is_protected()
            && paid.terms.provider_id == edge.terms.provider_id
            && awaited(chain, paid).iter().any(|other| other.id() == edge.id())
    };
    edge.owes_work() && chain.payments().any(is_waiting)
}

/// Returns the earliest deadline among the edges that the payee must still deliver to earn `paid`.
fn finish_by(chain: &Chain, paid: &Edge) -> Option<Timestamp> {
    let unfinished =
        awaited(chain, paid).into_iter().filter(|edge| edge.owes_work() && is_payees_work(edge, paid));
    unfinished.filter_map(|edge| countdown(chain, edge).map(|clock| clock.deadline).or(cutoff(chain))).min()
}

/// Returns the edges that the payment on `paid` waits for. If none of them is the payee's work, all the work
/// that the payee owes the payer is added.
pub(in crate::rules) fn awaited<'a>(chain: &'a Chain, paid: &'a Edge) -> Vec<&'a Edge> {
    let mut edges: Vec<_> = chain.upstream(paid).chain(paid.terms.is_work().then_some(paid)).collect();
    if !edges.iter().any(|edge| is_payees_work(edge, paid)) {
        let is_bought = |edge: &&Edge| edge.payment.is_none() && edge.terms.parties() == paid.terms.parties();
        edges.extend(chain.edges.iter().filter(is_bought));
    }
    edges
}

fn is_payees_work(edge: &Edge, paid: &Edge) -> bool {
    edge.terms.is_work() && edge.terms.provider_id == paid.terms.provider_id
}

fn outlook(chain: &Chain, paid: &Edge) -> Outlook {
    let [payee, payer] = paid.terms.parties();
    let is_called_off =
        matches!(chain.adopted_strategy(), Some(Strategy::FullUnwind | Strategy::SettleExternally));
    let Some(halt) = chain.compensation.as_deref().filter(|_| !is_called_off && !chain.is_at_fault(payee))
    else {
        return Outlook::Lost;
    };
    let edges = awaited(chain, paid);
    if !edges.iter().any(|edge| is_payees_work(edge, paid)) {
        return Outlook::Lost;
    }
    // Skip the edges that the payer provides, since it cannot hold its own failure against the payee.
    let of_others = edges.into_iter().filter(|edge| edge.terms.provider_id != *payer);
    let each = of_others.flat_map(|edge| {
        let of_work = edge.terms.is_work().then(|| of_work(halt, edge, paid));
        of_work.into_iter().chain((edge.id() != paid.id()).then(|| of_money(edge, payer)).flatten())
    });
    each.min().unwrap_or(Outlook::Lost)
}

fn of_work(halt: &Compensation, edge: &Edge, paid: &Edge) -> Outlook {
    let may_finish = is_payees_work(edge, paid)
        && !halt.unstarted.contains(edge.id())
        && halt.failure.at_fault.contains(&paid.terms.recipient_id);
    match edge.stage {
        _ if halt.undelivered.contains(edge.id()) && !may_finish => Outlook::Lost,
        _ if edge.is_satisfied() => Outlook::Earned,
        Stage::NotStarted | Stage::Resolved(_) => Outlook::Lost,
        _ => Outlook::Pending,
    }
}

/// Returns the outlook from the payment on `edge`, which the payment being judged waits for.
fn of_money(edge: &Edge, payer: &ParticipantId) -> Option<Outlook> {
    let payment = edge.payment.as_deref()?;
    Some(match edge.stage {
        Stage::Resolved(_) if !edge.is_satisfied() => Outlook::Lost,
        _ if payment.captured && !edge.is_paused() => Outlook::Earned,
        _ if payment.captured || payment.is_protected() || payment.is_awaiting(Operation::Capture) => {
            Outlook::Pending
        }
        _ if edge.terms.recipient_id == *payer => Outlook::Earned,
        _ => Outlook::Lost,
    })
}

#[cfg(test)]
mod tests {
    use sep_events::payment::Operation::{Authorize, Capture, Void};
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::testing::{
        Given, Patch as _, bare, complete, dispute, edge, escalate, offer, paid, purchase, rule, signal,
        start,
    };

    fn withdrawal() -> Value {
        bare("ParticipantWithdrawal")
    }

    /// `b` pays `a` for `ab`, once `bc` and `ca` are satisfied too.
    fn paid_ring() -> Value {
        purchase().with("/edges", [edge("ab"), edge("bc"), edge("ca"), paid("ab").with("/edge_id", "pay")])
    }

    #[test]
    fn a_payer_that_takes_the_work_and_withdraws_still_pays() {
        let given = Given::paid_for(purchase()).and_delivered("ab").when("b", withdrawal()).then(&[
            "chain.halted",
            "payment.protected",
            "compensation.proposed",
        ]);
        let given = given.when_the_saga_runs().then(&[]).at("2026-02-19T14:30:00Z");
        assert!(given.chain().status.has_ended());
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn the_hold_is_renewed_while_the_work_is_disputed_and_the_ruling_decides() {
        let held = Given::committed(purchase()).and_held_until("pay", "2026-02-25T00:00:00Z");
        let halted = held.and_delivered("ab").and("b", dispute("ab")).and("b", withdrawal());
        let renewed =
            halted.at("2026-02-24T00:00:00Z").when_the_saga_runs().then_requests(&[("pay", Authorize)]);
        let renewed =
            renewed.and_answered("pay", "succeeded").and_the_saga_ran().and_answered("pay", "succeeded");
        let escalated = renewed.and("a", escalate("ab"));
        for (ruling, operation) in [("delivery_stands", Capture), ("delivery_fails", Void)] {
            let ruled = escalated.clone().and("arbiter", rule("ab", ruling));
            ruled.when_the_saga_runs().then_requests(&[("pay", operation)]);
        }
    }

    #[test]
    fn against_a_payer_at_fault_the_payee_may_finish_what_it_had_started_by_its_own_deadline() {
        let halted = Given::paid_for(purchase()).and("a", start("ab")).and("b", withdrawal());
        let finished = halted.clone().at("2026-03-12T23:59:59Z").and("a", complete("ab"));
        finished.and("b", signal("ab", "satisfied")).when_the_saga_runs().then_requests(&[("pay", Capture)]);

        let late = halted
            .when_the_clock_reaches("2026-03-13T00:00:00Z")
            .then(&["payment.written_off", "chain.failed"]);
        late.clone().when("a", complete("ab")).then_refused(Code::InvalidStateTransition, "halted");
        late.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }

    #[test]
    fn nothing_is_kept_for_work_that_was_not_started_or_that_a_third_party_left_undone() {
        let unstarted = Given::paid_for(purchase()).and("b", withdrawal());
        let incomplete =
            Given::paid_for(paid_ring()).and_satisfied("ab").and_satisfied("bc").and("c", withdrawal());
        let by_the_payee = Given::paid_for(purchase()).and_delivered("ab").and("a", withdrawal());
        for given in [unstarted, incomplete, by_the_payee] {
            given.when_the_saga_runs().then_requests(&[("pay", Void)]);
        }
    }

    #[test]
    fn what_the_payer_owed_is_excused_even_if_an_accomplice_halts_the_chain() {
        let given =
            Given::paid_for(paid_ring()).and_satisfied("ab").and_satisfied("ca").and("c", withdrawal());
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn a_payment_that_waits_only_for_its_date_is_protected_too() {
        let schedule = json!([{"edge_id": "pay", "earliest_start": "2026-03-01"}]);
        let instalment =
            purchase().with("/edges/1/dependencies", [""; 0]).with("/timing/edge_schedules", schedule);
        let halted = Given::paid_for(instalment).and_satisfied("ab").and("b", withdrawal());
        let given = halted.when_the_saga_runs().then(&[]).at("2026-03-01T00:00:00Z");
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn a_payer_whose_card_is_declined_after_the_halt_has_72_hours_and_is_then_at_fault_too() {
        let halted =
            Given::paid_for(paid_ring()).and_satisfied("ab").and_satisfied("ca").and("c", withdrawal());
        let given = halted.and_the_saga_ran().and_answered("pay", "declined").at("2026-02-08T14:29:59Z");
        let given = given
            .when_the_clock_reaches("2026-02-08T14:30:00Z")
            .then(&["chain.blamed", "payment.written_off"]);
        given.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }

    #[test]
    fn an_unwind_needs_the_payees_consent_and_then_lets_the_hold_go() {
        let halted = Given::paid_for(purchase())
            .and_delivered("ab")
            .and("b", withdrawal())
            .and("b", offer("full_unwind"));
        let unwound = halted.clone().when_the_saga_runs().then(&[]).and("a", halted.response("accept"));
        unwound.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }

    #[test]
    fn a_hold_that_was_let_go_is_not_placed_again_for_work_that_its_payee_goes_on_with() {
        let stages = [edge("ab"), edge("ab").with("/edge_id", "more"), paid("ab").with("/edge_id", "pay")];
        let halted = Given::paid_for(purchase().with("/edges", stages))
            .and_satisfied("ab")
            .and("b", bare("ParticipantWithdrawal"));
        let voided = halted.and_the_saga_ran().and_answered("pay", "succeeded");
        let response = voided.response("accept");
        let going_on = voided.and("a", response.clone().with("/continue_edges", ["more"])).and("b", response);
        going_on
            .when("a", start("more"))
            .then(&["edge.started"])
            .and("a", complete("more"))
            .when_the_saga_runs()
            .then(&[]);
    }
}
