//! Fires what the exchange does without being asked, across all chains and in a fixed order.

use sep_events::authority::TrustTier;
use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact, LifecycleFact};
use sep_events::time::Timestamp;

use super::rulebook::ExchangeRules;
use super::{events, obstacle, outage, set_aside, suspend, with_consequences};
use crate::chain::Chain;
use crate::state::State;

/// Returns whether [`fire_deadline`] may have anything to fire.
pub fn is_deadline_due(state: &State, now: Timestamp) -> bool {
    state.unextended().is_some()
        || state.unalerted().is_some()
        || has_follow_up(state, now)
        || state.due(now).next().is_some()
        || outage::notice(state, now).is_some()
}

/// Returns whether a rewinding, a blocked or unblocked proposal, or a promotion has yet to be recorded.
pub(crate) fn has_follow_up(state: &State, now: Timestamp) -> bool {
    state.unrewound().is_some() || state.unreviewed().is_some() || promotion(state, now).is_some()
}

/// Returns the events of the earliest deadline that `now` has reached, if any. They carry the deadline's
/// own time, so a clock that jumps gives the same history as one that runs. An outage is recorded first,
/// since it moves deadlines.
pub fn fire_deadline(state: &State, now: Timestamp) -> Vec<Event> {
    let (time, facts) = follow_up(state).unwrap_or_else(|| match outage::notice(state, now) {
        Some(outage @ ExchangeFact::Resumed(_)) => (now, vec![outage.into()]),
        heartbeat => soonest(state, now).unwrap_or((now, heartbeat.into_iter().map(Fact::from).collect())),
    });
    events(facts, Cause::Deadline, time)
}

/// Returns the next facts that a chain must record because of an event outside it: an outage, a clock that
/// was set back, a suspension, or a change that blocks or unblocks its proposal.
fn follow_up(state: &State) -> Option<(Timestamp, Vec<Fact>)> {
    let last = state.last_event();
    let (chain, facts, time) = if let Some((chain, outage)) = state.unextended() {
        (chain, vec![LifecycleFact::Extended(outage).into()], outage.to)
    } else if let Some(chain) = state.unrewound() {
        (chain, vec![LifecycleFact::Rewound {}.into()], last)
    } else if let Some((chain, participant)) = state.unalerted() {
        (chain, suspend::alert(state, chain, participant), last)
    } else {
        let chain = state.unreviewed()?;
        (chain, vec![obstacle::review(state, chain)?.into()], last)
    };
    Some((time, with_consequences_or_alone(chain, facts, time)))
}

/// Returns `facts` with their consequences, or alone if the rules fail on the consequences. That failure then
/// recurs when the chain's next deadline fires.
fn with_consequences_or_alone(chain: &Chain, facts: Vec<ChainFact>, time: Timestamp) -> Vec<Fact> {
    with_consequences(Some(chain), &chain.id, facts.clone(), time)
        .unwrap_or_else(|_| facts.into_iter().map(|fact| Fact::Chain(chain.id.clone(), fact)).collect())
}

fn soonest(state: &State, now: Timestamp) -> Option<(Timestamp, Vec<Fact>)> {
    let promotion = promotion(state, now);
    let mut in_chains = state
        .due(promotion.as_ref().map_or(now, |(time, _)| *time))
        .map(|(time, chain)| (time, set_aside::on_failure(state, chain, Vec::new(), time)));
    in_chains.find(|(_, facts)| !facts.is_empty()).or(promotion.map(|(time, fact)| (time, vec![fact.into()])))
}

fn promotion(state: &State, now: Timestamp) -> Option<(Timestamp, ExchangeFact)> {
    let (due, participant) = state.probation().next_promotion().filter(|(due, _)| *due <= now)?;
    ExchangeRules::of(state).promotes.then(|| {
        let participant_id = participant.clone();
        let fact = ExchangeFact::ParticipantPromoted { participant_id, trust_tier: TrustTier::Established };
        ((*due).max(state.last_event()), fact)
    })
}
