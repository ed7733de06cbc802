//! A chain on which the rules fail is set aside for the operator, so that it stops no other chain.

use sep_events::event::{ChainFact, Fact, LifecycleFact};
use sep_events::id::ChainId;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use super::rulebook::ExchangeRules;
use super::turn::invalid_transition;
use super::{has_payment_due, next_deadline, with_consequences};
use crate::chain::{Chain, Inconsistent};
use crate::state::State;

/// Returns `facts` with their consequences, or a fact that sets the chain aside if the rules fail. If the
/// exchange's version of the rules cannot record that, it returns no facts and the chain is skipped.
pub(super) fn on_failure(state: &State, chain: &Chain, facts: Vec<ChainFact>, now: Timestamp) -> Vec<Fact> {
    let set_aside = |problem: Inconsistent| {
        let fact = LifecycleFact::SetAside { reason: format!("the rules cannot go on: {problem}") };
        let is_recorded = ExchangeRules::of(state).records_setting_aside;
        is_recorded.then(|| Fact::Chain(chain.id.clone(), fact.into())).into_iter().collect()
    };
    with_consequences(Some(chain), &chain.id, facts, now).unwrap_or_else(set_aside)
}

/// Returns whether setting the chain aside was plausible, because a payment or a deadline was due in it. An
/// auditor can check no more than this, since a later release may have fixed the failure.
pub(crate) fn is_plausible(state: &State, id: &ChainId, now: Timestamp) -> bool {
    let had_work = |chain| has_payment_due(chain) || next_deadline(chain).is_some_and(|due| due <= now);
    ExchangeRules::of(state).records_setting_aside && state.chain(id).is_some_and(had_work)
}

/// Returns the chains that are set aside, or are being skipped because the rules fail, each with the reason.
pub fn stopped_chains(state: &State, now: Timestamp) -> Vec<(&Chain, String)> {
    let recorded =
        state.chains_set_aside().filter_map(|chain| Some((chain, chain.set_aside.clone()?.reason)));
    let passed_over = state.due(now).filter_map(|(time, chain)| {
        let problem = with_consequences(Some(chain), &chain.id, Vec::new(), time).err()?;
        Some((chain, format!("the rules cannot go on: {problem}")))
    });
    recorded.chain(passed_over).collect()
}

pub(super) fn require_not_set_aside(chain: &Chain) -> Result<(), Refusal> {
    chain.set_aside.as_ref().map_or(Ok(()), |_| {
        Err(invalid_transition(
            "the chain is set aside, and its deadlines wait, until the operator resumes it",
        ))
    })
}

/// Resumes a chain. Returns `None` if it is not set aside, so that asking twice is safe.
pub(super) fn resume(state: &State, id: &ChainId) -> Result<Option<ChainFact>, Refusal> {
    if !ExchangeRules::of(state).records_setting_aside {
        return Err(invalid_transition(
            "a chain can be resumed only under newer rules; run `sep rules adopt`",
        ));
    }
    let chain =
        state.chain(id).ok_or_else(|| Code::InvalidChainId.because(format_args!("no chain {id} is open")))?;
    Ok(chain.set_aside.as_ref().map(|_| LifecycleFact::Resumed {}.into()))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use sep_events::event::{Approval, ApprovalFact, ChainFact, EdgeFact};
    use sep_events::id::MessageId;
    use sep_events::refusal::Code;
    use sep_events::version::RulesVersion;

    use super::stopped_chains;
    use crate::Request;
    use crate::chain::ChainStatus;
    use crate::rules::{Awaited, waits};
    use crate::testing::{CHAIN, Given, Patch as _, confirm, ring, start};

    const LATER: &str = "2026-03-01T00:00:00Z";

    fn resume() -> Request {
        Request::ResumeChain(CHAIN.parse().unwrap())
    }

    /// More approvals expire at the first chain's deadline than one decision can hold.
    fn given_a_chain_that_cannot_end(exchange: Given) -> Given {
        let given = exchange.and("broker", ring()).and("broker", ring().with("/chain_id", "other"));
        let given = given.when_unapproved("a", confirm("a")).accepted();
        let held = (*given.chain().approvals[0].0).clone();
        let copy = |_| {
            ApprovalFact::Requested(Arc::new(Approval { approval_id: MessageId::random(), ..held.clone() }))
        };
        given.and_forged((0..1000).map(copy).map(ChainFact::from))
    }

    #[test]
    fn a_failing_chain_is_set_aside_and_the_others_go_on() {
        let given = given_a_chain_that_cannot_end(Given::an_exchange())
            .when_the_clock_reaches(LATER)
            .then(&["chain.set_aside", "chain.declined"]);
        assert_eq!(waits(given.chain())[0].on, Awaited::Operator);
        given.clone().when("b", confirm("b")).then_refused(Code::InvalidStateTransition, "set aside");
        given.when_operator(resume()).then_refused(Code::InvalidStateTransition, "no end");
    }

    #[test]
    fn before_adoption_it_is_passed_over_with_no_event_that_the_older_release_lacks() {
        let given = given_a_chain_that_cannot_end(Given::an_exchange_on_version_1())
            .when_the_clock_reaches(LATER)
            .then(&["chain.declined"]);
        assert_eq!(stopped_chains(given.state(), LATER.parse().unwrap()).len(), 1);
        let adopted = given.and_operator(Request::AdoptRules(RulesVersion::NEWEST));
        adopted.when_commanded(&crate::Command::Tick).then(&["chain.set_aside"]);
    }

    #[test]
    fn an_event_that_cannot_follow_sets_its_chain_aside_and_nobody_loses_time_by_it() {
        let stray = ChainFact::Edge("zz".parse().unwrap(), EdgeFact::Started {});
        let given = Given::an_executing_ring().and_forged([stray]).when_the_clock_reaches(LATER).then(&[]);
        given.clone().when_requested_by("a", resume()).then_refused(Code::InsufficientScope, "sep:operate");
        let given = given.when_operator(resume()).accepted().when_operator(resume()).then(&[]);
        assert_eq!(given.chain().status, ChainStatus::Executing);
        given.when("a", start("ab")).then(&["edge.started"]);
    }
}
