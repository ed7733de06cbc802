//! The circuit breaker: what halts a chain, and whose fault it is.

use sep_events::event::{ChainFact, Failure, FailureReason, LifecycleFact, Resolution};
use sep_events::id::ParticipantId;
use sep_events::time::Timestamp;

use super::horizon::cutoff;
use super::schedule::countdown;
use super::{AT_ONCE, Step};
use crate::chain::{Chain, Edge, Stage};
use crate::rules::rulebook::ChainRules;

/// A reason for which one edge will halt the chain, with when it applies and who is at fault.
pub(in crate::rules) struct HaltCause<'a> {
    pub due: Timestamp,
    pub reason: FailureReason,
    pub edge: &'a Edge,
    pub at_fault: Option<&'a ParticipantId>,
}

pub(super) fn step(chain: &Chain) -> Option<Step> {
    if !chain.is_on_course() {
        return None;
    }
    halt_causes(chain).map(|cause| cause.due).min().map(|due| Step::built_at(due, halt_for_due_causes))
}

fn halt_causes(chain: &Chain) -> impl Iterator<Item = HaltCause<'_>> {
    let (rules, cutoff) = (ChainRules::of(chain), cutoff(chain));
    let tolerated = chain.terms.timing.circuit_breaker.max_disputes_before_failure.get().into();
    let too_many_disputes = (rules.count_disputes)(chain) >= tolerated;
    chain.edges.iter().flat_map(move |edge| {
        let by_payment =
            edge.payment.iter().flat_map(|payment| (rules.payment_halt_causes)(chain, edge, payment));
        [by_dispute(edge, too_many_disputes), by_delay(chain, edge), by_cutoff(edge, cutoff)]
            .into_iter()
            .chain(by_payment)
            .flatten()
    })
}

fn by_dispute(edge: &Edge, too_many: bool) -> Option<HaltCause<'_>> {
    let (reason, at_fault) = match edge.stage {
        Stage::Resolved(Resolution::DeliveryFails) => {
            (FailureReason::UnresolvedDispute, Some(&edge.terms.provider_id))
        }
        Stage::Resolved(Resolution::Lapsed) => (FailureReason::UnresolvedDispute, None),
        Stage::Disputed if too_many => (FailureReason::CascadeFailure, None),
        _ => return None,
    };
    Some(HaltCause { due: AT_ONCE, reason, edge, at_fault })
}

pub(super) fn by_delay<'a>(chain: &Chain, edge: &'a Edge) -> Option<HaltCause<'a>> {
    let countdown = edge.owes_work().then(|| countdown(chain, edge))??;
    // A payee whose terms did not say that it must deliver may be waiting to be paid first.
    let may_not_know = edge.stage == Stage::NotStarted
        && edge.terms.settlement.as_ref().is_some_and(|settlement| settlement.capture_is_implied);
    let is_excused = may_not_know || countdown.reason == FailureReason::Cutoff;
    let at_fault = (!is_excused).then_some(&edge.terms.provider_id);
    Some(HaltCause { due: countdown.deadline, reason: countdown.reason, edge, at_fault })
}

fn by_cutoff(edge: &Edge, cutoff: Option<Timestamp>) -> Option<HaltCause<'_>> {
    Some(HaltCause {
        due: cutoff.filter(|_| edge.owes_work())?,
        reason: FailureReason::Cutoff,
        edge,
        at_fault: None,
    })
}

/// Halts the chain for every cause that is due by `now`, so that all their edges count as failed. The
/// earliest cause gives the reason.
fn halt_for_due_causes(chain: &Chain, now: Timestamp) -> ChainFact {
    let due_causes: Vec<_> = halt_causes(chain).filter(|cause| cause.due <= now).collect();
    let reason = due_causes
        .iter()
        .min_by_key(|cause| cause.due)
        .map_or(FailureReason::EdgeTimeout, |cause| cause.reason);
    halt(
        chain,
        reason,
        due_causes.iter().map(|cause| cause.edge).collect(),
        due_causes.iter().filter_map(|cause| cause.at_fault).cloned().collect(),
    )
}

pub(in crate::rules) fn halt(
    chain: &Chain,
    reason: FailureReason,
    mut failed: Vec<&Edge>,
    mut at_fault: Vec<ParticipantId>,
) -> ChainFact {
    failed.dedup_by_key(|edge| edge.id());
    at_fault.sort();
    at_fault.dedup();
    let failed_edges = failed.iter().map(|edge| edge.id().clone()).collect();
    let mut failure = Failure { reason, failed_edges, at_fault, replaceable: false };
    failure.replaceable = chain.terms.timing.circuit_breaker.auto_restructure_enabled
        && !failed.is_empty()
        && failed.iter().all(|edge| (ChainRules::of(chain).is_replaceable)(edge, &failure));
    LifecycleFact::Halted(failure).into()
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason::{CascadeFailure, EdgeAbandonment, EdgeTimeout, UnresolvedDispute};
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, complete, dispute, escalate, ring, start};

    fn only_ab_left(proposal: serde_json::Value) -> Given {
        Given::committed(proposal).and_satisfied("bc").and_satisfied("ca")
    }

    #[test]
    fn an_edge_not_started_in_seven_days_halts_the_chain() {
        let given = only_ab_left(ring()).at("2026-02-12T14:29:59Z");
        let given = given
            .when_the_clock_reaches("2026-02-12T14:30:00Z")
            .then(&["chain.halted", "compensation.proposed"]);
        given.assert_halted(EdgeAbandonment, &["ab"], &["a"]);
        given.when("a", start("ab")).then_refused(Code::InvalidStateTransition, "halted");
    }

    #[test]
    fn when_nothing_was_delivered_the_chain_fails_at_once_and_all_no_shows_are_at_fault() {
        let given = Given::an_executing_ring().and("b", start("bc")).at("2026-02-12T00:00:00Z");
        let given =
            given.when_the_clock_reaches("2026-02-13T00:00:00Z").then(&["chain.halted", "chain.failed"]);
        given.assert_halted(EdgeAbandonment, &["ab", "ca"], &["a", "c"]);
        assert_eq!(given.last()["strategy"], "no_action");
    }

    #[test]
    fn an_edge_not_delivered_by_its_date_and_the_grace_period_halts_the_chain() {
        let schedule = json!([{"edge_id": "ab", "latest_completion": "2026-02-10"}]);
        let own_dates = ring()
            .with("/timing/edge_schedules", schedule)
            .with("/timing/circuit_breaker", json!({"edge_timeout_days": 2}));
        for (proposal, last_second, deadline) in [
            (ring(), "2026-03-12T23:59:59Z", "2026-03-13T00:00:00Z"),
            (own_dates, "2026-02-12T23:59:59Z", "2026-02-13T00:00:00Z"),
        ] {
            let given = only_ab_left(proposal).and("a", start("ab")).at(last_second);
            given.clone().when("a", complete("ab")).then(&["edge.delivered"]);

            let given = given.at(deadline);
            given.assert_halted(EdgeTimeout, &["ab"], &["a"]);
            given.when("a", complete("ab")).then_refused(Code::InvalidStateTransition, "halted");
        }
    }

    #[test]
    fn the_seven_days_run_from_when_the_edge_could_start() {
        let waits_for_its_date = only_ab_left(
            ring().with("/timing/edge_schedules", json!([{"edge_id": "ab", "earliest_start": "2026-02-20"}])),
        );
        let waits_for_another = Given::committed(ring().with("/edges/0/dependencies", ["bc"]))
            .and_satisfied("ca")
            .at("2026-02-06T00:00:00Z")
            .and_delivered("bc");
        for given in [waits_for_its_date, waits_for_another] {
            let given = given.at("2026-02-26T23:59:59Z");
            assert!(given.chain().is_on_course());
            given.at("2026-02-27T00:00:00Z").assert_halted(EdgeAbandonment, &["ab"], &["a"]);
        }
    }

    #[test]
    fn a_dispute_stops_the_clock_of_what_depends_on_it_until_it_lapses_after_sixty_days() {
        let given = Given::committed(ring().with("/edges/1/dependencies", ["ab"]))
            .and_satisfied("ca")
            .and_delivered("ab")
            .and("b", dispute("ab"))
            .and("b", escalate("ab"));
        let given = given.when_the_clock_reaches("2026-04-06T14:29:59Z").then(&["dispute.warned"]);
        let given = given.when_the_clock_reaches("2026-04-06T14:30:00Z").then(&[
            "dispute.closed",
            "chain.halted",
            "compensation.proposed",
        ]);
        given.assert_halted(UnresolvedDispute, &["ab"], &[]);
    }

    #[test]
    fn too_many_disputes_at_once_halt_the_chain() {
        let one_open = |proposal| {
            Given::committed(proposal).and_delivered("ab").and_delivered("bc").and("b", dispute("ab"))
        };
        one_open(ring()).and("c", dispute("bc")).assert_halted(CascadeFailure, &["ab", "bc"], &[]);

        let tolerant = ring().with("/timing/circuit_breaker", json!({"max_disputes_before_failure": 3}));
        one_open(tolerant).when("c", dispute("bc")).then(&["edge.disputed"]);
    }
}
