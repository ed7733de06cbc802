//! `DisputeResponse`: the parties make their case, or settle it between themselves.

use sep_events::event::{ChainFact, EdgeFact, Resolution};
use sep_events::message::{DisputeResponse, Stance};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Date;

use crate::chain::{Dispute, Edge};
use crate::rules::progress::horizon::last_due_date;
use crate::rules::turn::{Role, Turn, invalid_transition};

const MAX_STATEMENTS_EACH: u32 = 20;
/// How many disputes an edge may resume after. A dispute stops the edge's clock, so without a limit two
/// parties could hold up the others for ever.
const MAX_RESUMPTIONS: u32 = 3;

pub(in crate::rules) fn decide(turn: &Turn<'_>, response: &DisputeResponse) -> Result<ChainFact, Refusal> {
    let (edge, dispute) = super::disputed(turn, &response.edge_id, Role::EitherParty)?;
    let is_provider = edge.terms.provider_id == *turn.sender();
    match response.response {
        Stance::Statement => state(turn, edge, dispute, None),
        Stance::Redeliver => redeliver(turn, edge, dispute, response.redeliver_by),
        Stance::Concede if is_provider && could_be_ordered_to_refund(turn) => Err(invalid_transition(
            "you have been paid in this chain, and only a ruling can refund; escalate, and say so in a statement",
        )),
        Stance::Concede if is_provider => Ok(super::close(edge, Resolution::DeliveryFails)),
        Stance::Concede if edge.delivered_at.is_some() => Ok(super::close(edge, Resolution::DeliveryStands)),
        Stance::Concede => {
            Err(invalid_transition("nothing was delivered that could stand; withdraw, or agree a redelivery"))
        }
        Stance::Withdraw if dispute.raised_by != *turn.sender() => {
            Err(Code::InvalidParticipant.because("only the party that raised a dispute may withdraw it"))
        }
        Stance::Withdraw if dispute.is_escalated() => {
            Err(invalid_transition("the dispute is with an arbiter; concede, or agree a redelivery"))
        }
        Stance::Withdraw => check_may_resume(dispute).map(|()| super::close(edge, Resolution::Withdrawn)),
    }
}

/// Returns whether the sender has been paid money that a ruling could refund. If so it may not concede,
/// because closing the dispute would take away the payer's way to a refund.
fn could_be_ordered_to_refund(turn: &Turn<'_>) -> bool {
    turn.chain
        .payments()
        .any(|(edge, payment)| edge.terms.provider_id == *turn.sender() && payment.refundable().is_some())
}

fn state(
    turn: &Turn<'_>,
    edge: &Edge,
    dispute: &Dispute,
    redeliver_by: Option<Date>,
) -> Result<ChainFact, Refusal> {
    let [provider, recipient] = dispute.statements;
    if MAX_STATEMENTS_EACH <= if edge.terms.provider_id == *turn.sender() { provider } else { recipient } {
        return Err(invalid_transition(format_args!(
            "a party may make {MAX_STATEMENTS_EACH} statements in a dispute"
        )));
    }
    Ok(ChainFact::Edge(
        edge.id().clone(),
        EdgeFact::DisputeAnswered { participant_id: turn.sender().clone(), redeliver_by },
    ))
}

/// Offers or accepts a redelivery. It is agreed once both parties have named the same date.
fn redeliver(
    turn: &Turn<'_>,
    edge: &Edge,
    dispute: &Dispute,
    date: Option<Date>,
) -> Result<ChainFact, Refusal> {
    let date = date.ok_or_else(|| Code::InvalidFormat.because("redeliver_by: a redelivery needs a date"))?;
    turn.check_new_date("redeliver_by", date)?;
    if !edge.terms.is_work() {
        return Err(invalid_transition("a monetary edge is not delivered twice; a ruling can refund it"));
    }
    turn.require_on_course()?;
    // The other parties have agreed to wait until the cutoff, and no longer.
    if let Some(last) = last_due_date(turn.chain).filter(|last| *last < date) {
        return Err(
            Code::InvalidFormat.because(format_args!("redeliver_by: this chain has time until {last}"))
        );
    }
    check_may_resume(dispute)?;
    match &dispute.redelivery_offer {
        Some((offerer, offered)) if offerer != turn.sender() && *offered == date => Ok(ChainFact::Edge(
            edge.id().clone(),
            EdgeFact::DisputeClosed { resolution: Resolution::Redelivery, redeliver_by: Some(date) },
        )),
        _ => state(turn, edge, dispute, Some(date)),
    }
}

fn check_may_resume(dispute: &Dispute) -> Result<(), Refusal> {
    if dispute.number <= MAX_RESUMPTIONS {
        return Ok(());
    }
    Err(invalid_transition(format_args!(
        "the edge has resumed after {MAX_RESUMPTIONS} disputes; concede this one, or escalate it"
    )))
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason;
    use sep_events::refusal::Code;
    use serde_json::Value;

    use crate::testing::{Given, Patch as _, complete, dispute, escalate, respond, signal};

    fn given_a_dispute() -> Given {
        Given::an_executing_ring()
            .and_satisfied("bc")
            .and_satisfied("ca")
            .and_delivered("ab")
            .and("b", dispute("ab"))
    }

    fn redeliver_by(date: &str) -> Value {
        respond("ab", "redeliver").with("/redeliver_by", date)
    }

    #[test]
    fn each_party_has_its_own_allowance_of_statements() {
        let given = (0..20).fold(given_a_dispute(), |given, _| {
            given.when("a", respond("ab", "statement")).then(&["dispute.answered"])
        });
        given.clone().when("a", respond("ab", "statement")).then_refused(Code::InvalidStateTransition, "20");
        given.when("b", respond("ab", "statement")).then(&["dispute.answered"]);
    }

    #[test]
    fn a_redelivery_needs_both_parties_to_name_the_same_date() {
        let given = given_a_dispute()
            .and("a", redeliver_by("2026-04-01"))
            .when("a", redeliver_by("2026-04-01"))
            .then(&["dispute.answered"]);
        let given = given.when("b", redeliver_by("2026-03-20")).then(&["dispute.answered"]);
        let given =
            given.when("a", redeliver_by("2026-03-20")).then(&["dispute.closed"]).at("2026-03-27T23:59:59Z");

        given
            .clone()
            .and("a", complete("ab"))
            .when("b", signal("ab", "satisfied"))
            .then(&["edge.satisfied", "chain.completed"]);
        given.at("2026-03-28T00:00:00Z").assert_halted(FailureReason::EdgeTimeout, &["ab"], &["a"]);
    }

    #[test]
    fn a_redelivery_date_lies_within_the_coming_year() {
        for date in ["2026-02-04", "2027-03-01"] {
            given_a_dispute().when("a", redeliver_by(date)).then_refused(Code::InvalidFormat, "redeliver_by");
        }
    }

    #[test]
    fn whoever_concedes_has_lost() {
        given_a_dispute().when("b", respond("ab", "concede")).then(&["dispute.closed", "chain.completed"]);
        given_a_dispute().and("a", respond("ab", "concede")).assert_halted(
            FailureReason::UnresolvedDispute,
            &["ab"],
            &["a"],
        );
    }

    #[test]
    fn a_payee_does_not_concede_its_way_out_of_a_refund() {
        let paid =
            Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded");
        paid.and("c", dispute("pay"))
            .when("d", respond("pay", "concede"))
            .then_refused(Code::InvalidStateTransition, "only a ruling");
    }

    #[test]
    fn a_dispute_is_not_taken_back_from_the_arbiter() {
        given_a_dispute()
            .and("a", escalate("ab"))
            .when("b", respond("ab", "withdraw"))
            .then_refused(Code::InvalidStateTransition, "arbiter");
    }

    #[test]
    fn only_the_raiser_withdraws_and_not_for_ever() {
        given_a_dispute()
            .when("a", respond("ab", "withdraw"))
            .then_refused(Code::InvalidParticipant, "raised");
        let given = (0..3).fold(given_a_dispute(), |given, _| {
            given.and("b", respond("ab", "withdraw")).and("b", dispute("ab"))
        });
        given.when("b", respond("ab", "withdraw")).then_refused(Code::InvalidStateTransition, "3 disputes");
    }
}
