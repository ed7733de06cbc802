//! The kill switch. A suspension is an event in the log's single order, so nothing from a suspended
//! agent can slip in after it.

use sep_events::authority::Authority;
use sep_events::event::{ChainFact, ExchangeFact, LifecycleFact};
use sep_events::id::ParticipantId;
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;

use super::rulebook::ChainRules;
use crate::chain::Chain;
use crate::command::Suspect;
use crate::state::State;

/// Suspends an agent or a participant. Returns `None` if no agent is left to suspend, so
/// that asking twice is safe.
pub(super) fn decide(
    state: &State,
    authority: &Authority,
    suspect: &Suspect,
    reason: &Text<1000>,
) -> Result<Option<ExchangeFact>, Refusal> {
    let participant = suspect.participant();
    super::manager(state, authority, participant)?;
    if *participant == ParticipantId::exchange() {
        return Err(Code::InvalidFormat.because("the exchange's own agents cannot be suspended"));
    }
    let (registry, reason) = (state.registry(), reason.clone());
    let unknown = |id: &dyn std::fmt::Display| Code::NotFound.because(format_args!("{id} is not enrolled"));
    Ok(match suspect {
        Suspect::Agent(id) => {
            registry.agent(id).ok_or_else(|| unknown(id))?;
            (!registry.is_suspended(id))
                .then(|| ExchangeFact::AgentSuspended { agent_id: id.clone(), reason })
        }
        Suspect::Participant(id) => {
            registry.participant(id).ok_or_else(|| unknown(id))?;
            let has_agents = registry.active_agents(id).next().is_some();
            has_agents.then(|| ExchangeFact::ParticipantSuspended { participant_id: id.clone(), reason })
        }
    })
}

/// Returns the facts that a suspension at `participant` causes in one of its chains. The agent's credentials
/// may have been stolen, so any agreement of its that is not yet binding is dropped.
pub(super) fn alert(state: &State, chain: &Chain, participant: &ParticipantId) -> Vec<ChainFact> {
    let agent = state.agreements().pending_agent(chain, participant);
    let is_void =
        ChainRules::of(chain).reviews_proposals && agent.is_some_and(|id| state.registry().is_suspended(id));
    let participant_id = || participant.clone();
    let dropped = is_void.then(|| LifecycleFact::Unconfirmed { participant_id: participant_id() });
    [LifecycleFact::Alerted { participant_id: participant_id() }]
        .into_iter()
        .chain(dropped)
        .map(ChainFact::from)
        .collect()
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{Admin, Confirm, Execute};
    use sep_events::refusal::Code;

    use crate::Command;
    use crate::testing::{Given, authority, confirm, enrol_agent, hybrid, start, suspend};

    #[test]
    fn nothing_of_a_suspended_agents_enters_the_log_and_its_chains_are_told() {
        let given = Given::an_executing_ring().and_operator(enrol_agent("agent:spare@a", &[Execute], &[]));
        let given = given.when_operator(suspend("agent:bot@a")).then(&["agent.suspended"]);
        let given = given.when_commanded(&Command::Tick).then(&["chain.alerted"]);
        given.clone().when("a", start("ab")).then_refused(Code::InvalidToken, "suspended");
        given.clone().when_operator(suspend("agent:bot@a")).then(&[]);
        given.when("agent:spare@a", start("ab")).then(&["edge.started"]);
    }

    #[test]
    fn a_participant_loses_every_agent_until_the_operator_enrols_another() {
        let given = Given::an_executing_ring().and_operator(enrol_agent("agent:spare@a", &[Execute], &[]));
        let given = given.and_operator(suspend("a")).when_operator(suspend("a")).then(&["chain.alerted"]);
        for agent in ["agent:bot@a", "agent:spare@a"] {
            given.clone().when(agent, start("ab")).then_refused(Code::InvalidToken, "suspended");
        }
        given
            .and_operator(enrol_agent("agent:new@a", &[Execute], &[]))
            .when("agent:new@a", start("ab"))
            .then(&["edge.started"]);
    }

    #[test]
    fn an_admin_suspends_only_its_own_and_nobody_suspends_the_operator() {
        let given = Given::an_exchange().and_operator(enrol_agent("agent:admin@a", &[Admin], &[]));
        let when = |who, scope, whom| {
            given.clone().when_commanded(&Command::request(authority(who, scope), suspend(whom)))
        };
        when("agent:admin@a", Admin, "agent:bot@a").then(&["agent.suspended"]);
        when("agent:admin@a", Admin, "agent:nobody@a").then_refused(Code::NotFound, "nobody");
        when("agent:admin@a", Admin, "agent:bot@b").then_refused(Code::InsufficientScope, "its own");
        when("a", Confirm, "agent:bot@a").then_refused(Code::InsufficientScope, "sep:operate");
        given.when_operator(suspend("sep-exchange")).then_refused(Code::InvalidFormat, "own agents");
    }

    #[test]
    fn a_rail_whose_adapter_is_suspended_takes_no_proposal() {
        let given = Given::an_exchange().and_operator(suspend("agent:bot@adapter"));
        given.when("broker", hybrid()).then_refused(Code::InvalidFormat, "acme");
    }

    #[test]
    fn what_a_suspended_agent_confirmed_no_longer_counts_until_commitment() {
        let given = Given::a_proposed_ring().and_operator(enrol_agent("agent:spare@a", &[Confirm], &[]));
        let given = given.and("a", confirm("a")).and("b", confirm("b"));
        let suspended = |agent| given.clone().and_operator(suspend(agent)).when_commanded(&Command::Tick);
        suspended("agent:spare@a").then(&["chain.alerted"]);

        let given = suspended("agent:bot@a").then(&["chain.alerted", "chain.unconfirmed"]);
        let given = given.when("c", confirm("c")).then(&["chain.confirmed"]);
        given.when("agent:spare@a", confirm("a")).then(&[
            "chain.confirmed",
            "chain.committed",
            "chain.executing",
        ]);
    }
}
