//! Acceptance checks on deliveries. A checker's verdict is a signed message like any other, so replaying
//! the log runs no check.

use std::sync::Arc;

use sep_events::acceptance::{Acceptance, AcceptanceVerdict, Check};
use sep_events::event::{ChainFact, EdgeFact};
use sep_events::id::ParticipantId;
use sep_events::message::{DisputeType, ProposedEdge};
use sep_events::refusal::Refusal;
use sep_events::time::{TimeDelta, Timestamp};

use super::progress::AT_ONCE;
use super::progress::schedule::after;
use super::propose::edges::Fault;
use super::turn::{Role, Turn, invalid_transition};
use crate::chain::{Chain, CheckState, Edge, Stage};
use crate::state::State;

const MAX_CHECKS: usize = 10;
const MEMORY_MB: std::ops::RangeInclusive<u16> = 32..=512;
const MAX_TIMEOUT_SECONDS: u16 = 300;
const MAX_SECONDS_IN_ALL: u16 = 600;
/// How long a checker has to give its verdict. A dispute then opens, because silence must not release
/// money for unchecked work.
const TIME_TO_CHECK: TimeDelta = TimeDelta::days(3);

pub(super) fn terms(
    state: &State,
    edge: &ProposedEdge,
    is_work: bool,
    is_member: impl Fn(&ParticipantId) -> bool,
) -> Result<Option<Arc<Acceptance>>, Fault> {
    let Some(acceptance) = &edge.acceptance else { return Ok(None) };
    let fault = |problem: &str| Err(format!("sep:acceptance: {problem}"));
    if !is_work {
        return fault("put it on the edge that is delivered, and have the payment depend on that");
    }
    if state.registry().checkers().all(|checker| is_member(checker.participant())) {
        return fault("this exchange has no checker enrolled from outside the chain");
    }
    if !(1..=MAX_CHECKS).contains(&acceptance.checks.len()) {
        return fault(&format!("expected 1 to {MAX_CHECKS} checks"));
    }
    for check in &acceptance.checks {
        if [check.schema.is_some(), check.cel.is_some(), check.script.is_some()]
            .iter()
            .filter(|is| **is)
            .count()
            != 1
        {
            return fault("each check has one of schema, cel and script");
        }
        if !MEMORY_MB.contains(&check.memory_mb()) || check.timeout_seconds() > MAX_TIMEOUT_SECONDS {
            return fault("memory_mb may be 32 to 512, and timeout_seconds at most 300");
        }
    }
    let scripts = acceptance.checks.iter().filter(|check| check.script.is_some());
    if scripts.map(Check::timeout_seconds).sum::<u16>() > MAX_SECONDS_IN_ALL {
        return fault(&format!("the scripts' timeout_seconds may add up to {MAX_SECONDS_IN_ALL}"));
    }
    Ok(Some(Arc::clone(acceptance)))
}

pub(super) fn decide(turn: &Turn<'_>, verdict: &AcceptanceVerdict) -> Result<ChainFact, Refusal> {
    let edge = turn.running_edge(&verdict.edge_id, Role::Arbiter)?;
    if edge.awaited_check() != Some(verdict.deliverable_hash) {
        return Err(invalid_transition("deliverable_hash: no such delivery waits for a verdict"));
    }
    Ok(ChainFact::Edge(
        edge.id().clone(),
        EdgeFact::Checked { passed: verdict.passed, output_hash: verdict.output_hash },
    ))
}

/// Refuses a dispute while the delivery waits for its checks, since the parties agreed
/// that the checks decide.
pub(super) fn require_no_awaited_check(edge: &Edge) -> Result<(), Refusal> {
    edge.awaited_check().map_or(Ok(()), |_| Err(invalid_transition("the delivery waits for its checks")))
}

/// Returns the fact that follows from a verdict, or from the lack of one, and when it is due.
pub(super) fn step(chain: &Chain, edge: &Edge) -> Option<(Timestamp, EdgeFact)> {
    let disputed = || EdgeFact::Disputed {
        raised_by: edge.terms.recipient_id.clone(),
        dispute_type: DisputeType::QualityMismatch,
        by_signal: false,
    };
    match edge.check.as_ref().filter(|_| edge.stage == Stage::Delivered)?.state {
        CheckState::Awaited => Some((after(chain, edge.since, TIME_TO_CHECK), disputed())),
        CheckState::Passed => Some((AT_ONCE, EdgeFact::Satisfied { signal: None, by_check: true })),
        CheckState::Failed => Some((AT_ONCE, disputed())),
        CheckState::Disputed => None,
    }
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::crypto::Digest;
    use sep_events::payment::Operation;
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::rules::is_released;
    use crate::testing::{
        CHECKER, Given, Patch as _, checked, complete, deliver, dispute, enrol_agent, judge, respond, signal,
        start,
    };

    fn delivered() -> Given {
        let given = Given::an_exchange_with_a_checker()
            .and_committed(checked())
            .and_the_saga_ran()
            .and_answered("pay", "succeeded");
        given.and("a", start("ab")).and("a", deliver("work"))
    }

    #[test]
    fn a_pass_satisfies_the_edge_and_the_capture_then_opens_the_seal() {
        let is_open = |given: &Given| is_released(given.chain(), given.edge("ab"));
        let given = delivered().when(CHECKER, judge("work", true)).then(&["edge.checked", "edge.satisfied"]);
        let given = given.when_the_saga_runs().then_requests(&[("pay", Operation::Capture)]);
        assert!(!is_open(&given) && !is_open(&given.clone().and_answered("pay", "declined")));
        assert!(is_open(&given.and_answered("pay", "succeeded")));
    }

    #[test]
    fn a_failure_opens_a_dispute_which_the_recipient_may_drop() {
        let given = delivered().when(CHECKER, judge("work", false)).then(&["edge.checked", "edge.disputed"]);
        let given = given.when_the_saga_runs().then_requests(&[]);
        given
            .clone()
            .when(CHECKER, judge("work", true))
            .then_refused(Code::InvalidStateTransition, "verdict");
        let given = given.when("b", respond("ab", "withdraw")).then(&["dispute.closed"]);
        given.when("b", signal("ab", "satisfied")).then(&["edge.satisfied"]);
    }

    #[test]
    fn a_redelivery_is_checked_afresh() {
        let again = || respond("ab", "redeliver").with("/redeliver_by", "2026-02-20");
        let given = delivered()
            .and(CHECKER, judge("work", false))
            .and("a", again())
            .and("b", again())
            .and("a", deliver("better"));
        given
            .clone()
            .when(CHECKER, judge("work", true))
            .then_refused(Code::InvalidStateTransition, "deliverable_hash");
        given.when(CHECKER, judge("better", true)).then(&["edge.checked", "edge.satisfied"]);
    }

    #[test]
    fn with_no_verdict_silence_opens_a_dispute_and_satisfies_nothing() {
        let given = delivered().when_the_clock_reaches("2026-02-08T14:29:59Z").then(&[]);
        given.when_the_clock_reaches("2026-03-01T00:00:00Z").then(&["edge.disputed"]);
    }

    #[test]
    fn the_recipient_may_waive_the_checks_but_not_forestall_them() {
        for objection in [signal("ab", "not_satisfied"), dispute("ab")] {
            delivered().when("b", objection).then_refused(Code::InvalidStateTransition, "checks");
        }
        delivered().when("b", signal("ab", "satisfied")).then(&["edge.satisfied"]);
    }

    #[test]
    fn only_a_checker_from_outside_the_chain_gives_a_verdict() {
        let given = delivered().and_operator(enrol_agent("agent:checker@a", &[Scope::Verify], &[]));
        given
            .clone()
            .when("agent:checker@a", judge("work", true))
            .then_refused(Code::InvalidParticipant, "their own chain");
        given.when("a", judge("work", true)).then_refused(Code::InsufficientScope, "sep:verify");
    }

    #[test]
    fn a_checked_edge_is_delivered_by_its_hash_and_no_other_has_one() {
        let started = |given: Given| given.and("a", start("ab"));
        started(
            Given::an_exchange_with_a_checker()
                .and_committed(checked())
                .and_the_saga_ran()
                .and_answered("pay", "succeeded"),
        )
        .when("a", complete("ab"))
        .then_refused(Code::InvalidFormat, "sep:deliverable_hash");
        let plain = started(Given::an_executing_ring())
            .and("a", complete("ab").with("/sep:deliverable_hash", Digest::ZERO));
        assert_eq!(plain.edge("ab").check, None);
    }

    #[test]
    fn checks_need_a_checker_and_keep_to_the_limits() {
        Given::an_exchange().when("broker", checked()).then_refused(Code::InvalidFormat, "no checker");
        Given::an_exchange()
            .and_operator(enrol_agent("agent:checker@broker", &[Scope::Verify], &[]))
            .when("broker", checked())
            .then_refused(Code::InvalidFormat, "outside the chain");
        for (pointer, value, cause) in [
            (
                "/edges/0/sep:acceptance/checks",
                json!(vec![json!({"script": "", "timeout_seconds": 201}); 3]),
                "add up",
            ),
            ("/edges/0/sep:acceptance/checks", json!([]), "1 to 10"),
            ("/edges/0/sep:acceptance/checks/0/script", json!("pass"), "one of"),
            ("/edges/0/sep:acceptance/checks/0/memory_mb", json!(513), "512"),
            ("/edges/0/sep:acceptance/seal", json!(true), "seal"),
            ("/edges/1/sep:acceptance", json!({"checks": []}), "depend"),
        ] {
            Given::an_exchange_with_a_checker()
                .when("broker", checked().with(pointer, value))
                .then_refused(Code::InvalidFormat, cause);
        }
    }
}
