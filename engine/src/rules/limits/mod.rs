//! Delegation limits: the terms that an agent may put forward or bind its participant to.

mod in_force;
pub(super) mod spending;
#[cfg(test)]
mod tests;

use sep_events::authority::{Authority, TrustTier};
use sep_events::enrolment::{Agent, Participant};
use sep_events::event::{ChainFact, CompensationFact, LifecycleFact};
use sep_events::id::ParticipantId;
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::{CircuitBreaker, Terms};
use sep_events::text::Text;

pub(super) use self::in_force::Limits;
pub(super) use self::spending::check_currencies;
use super::rulebook::ChainRules;
use super::turn::Sent;
use crate::chain::Chain;
use crate::rules::involvement::Involvement as _;
use crate::state::State;

/// Checks the terms that `fact` proposes or agrees to against the sender's limits and the catalogue.
pub(super) fn check(sent: &Sent<'_>, token: &Authority, fact: &ChainFact) -> Result<(), Refusal> {
    let Sent { state, agent, now, .. } = *sent;
    let chain = state.chain(&sent.message.chain_id);
    let agreed = chain.and_then(|chain| Some((chain, terms_agreed(chain, fact)?)));
    let Some(terms) = agreed.map(|(_, terms)| terms).or_else(|| terms_offered(fact)) else { return Ok(()) };
    match agreed {
        Some((chain, _)) => {
            check_party(state, token, agent, chain, terms)?;
            spending::check(state, &Limits::of(token, agent), chain, terms, now)?;
        }
        None => check_terms(state, token, agent, ChainRules::for_terms(state, chain), terms, true)?,
    }
    let negotiated = agreed.filter(|(chain, _)| chain.status.is_negotiating());
    super::booking::check(state, chain, terms, negotiated.map_or(now, |(chain, _)| chain.terms_set_at))
}

/// Refuses `terms` unless `agent` may bind its participant to them in `chain`. Spending
/// is checked separately.
pub(super) fn check_party(
    state: &State,
    token: &Authority,
    agent: &Agent,
    chain: &Chain,
    terms: &Terms,
) -> Result<(), Refusal> {
    check_terms(state, token, agent, ChainRules::of(chain), terms, false)?;
    let own = token.participant();
    let running = state.standing().concurrent_chains(own);
    if chain.engaged().all(|party| party != own)
        && running >= Limits::of(token, agent).max_concurrent_chains()
    {
        let excess = format!("max_concurrent_chains: {own} is in {running} chains, and no more are allowed");
        return Err(exceeded(agent, &excess));
    }
    Ok(())
}

fn check_terms(
    state: &State,
    token: &Authority,
    agent: &Agent,
    rules: &ChainRules,
    terms: &Terms,
    as_broker: bool,
) -> Result<(), Refusal> {
    let (own, limits, days) = (token.participant(), Limits::of(token, agent), (rules.counted_days)(terms));
    let tier = state.registry().tier(own);
    check_extent(terms, days, ceiling(tier)).map_err(|excess| {
        Code::TrustInsufficient.because(format_args!("{excess} for a participant of the tier {tier}"))
    })?;
    check_extent(terms, days, limits.extent())
        .and_then(|()| check_other_participants(state, own, as_broker, terms, &limits))
        .map_err(|excess| exceeded(agent, &excess))
}

fn exceeded(agent: &Agent, excess: &str) -> Refusal {
    Code::DelegationExceeded.because(format_args!("{excess} for {}", agent.agent_id))
}

/// Returns the days that count against a limit on the execution window. Grace beyond the default counts too,
/// since a long grace period binds the parties just as a long window does.
pub(super) fn counted_days(terms: &Terms) -> i64 {
    let [grace, usual] = [terms.timing.circuit_breaker, CircuitBreaker::default()]
        .map(|breaker| breaker.edge_timeout_days.get());
    terms.timing.span().days() + i64::from(grace.saturating_sub(usual))
}

/// Returns whether `terms` are too large or too long for `party`'s trust tier. Tiers are public,
/// so anyone may be told.
pub(crate) fn is_beyond_tier(
    state: &State,
    chain: Option<&Chain>,
    terms: &Terms,
    party: &ParticipantId,
) -> bool {
    let days = (ChainRules::for_terms(state, chain).counted_days)(terms);
    check_extent(terms, days, ceiling(state.registry().tier(party))).is_err()
}

/// Returns the terms to which `fact` binds its sender's participant, if it is an agreement.
pub(super) fn terms_agreed<'a>(chain: &'a Chain, fact: &ChainFact) -> Option<&'a Terms> {
    match fact {
        ChainFact::Lifecycle(LifecycleFact::Confirmed { .. } | LifecycleFact::Amended { .. }) => {
            Some(&chain.terms)
        }
        ChainFact::Compensation(CompensationFact::Accepted { .. }) => chain.vote()?.plan.terms.as_deref(),
        _ => None,
    }
}

fn terms_offered(fact: &ChainFact) -> Option<&Terms> {
    match fact {
        ChainFact::Lifecycle(
            LifecycleFact::Proposed { terms, .. } | LifecycleFact::Revised { terms, .. },
        ) => Some(terms),
        ChainFact::Compensation(CompensationFact::Proposed(plan)) => plan.terms.as_deref(),
        _ => None,
    }
}

/// How large and how long a chain may be.
#[derive(Clone, Copy)]
struct Extent {
    participants: Option<u32>,
    days: Option<u32>,
}

fn ceiling(tier: TrustTier) -> Extent {
    match tier {
        TrustTier::Probationary => Extent { participants: Some(3), days: Some(30) },
        TrustTier::Established => Extent { participants: Some(6), days: Some(90) },
        TrustTier::Anchor => Extent { participants: None, days: Some(365) },
    }
}

/// A description of an exceeded limit, starting with the limit's name.
type Excess = String;

fn check_extent(terms: &Terms, days: i64, extent: Extent) -> Result<(), Excess> {
    let size = terms.participants().len();
    if let Some(most) = extent.participants.filter(|most| size > *most as usize) {
        return Err(format!("max_chain_size: the chain has {size} participants, and {most} are allowed"));
    }
    if let Some(most) = extent.days.filter(|most| days > i64::from(*most)) {
        let counting =
            if days > terms.timing.span().days() { ", counting edge_timeout_days beyond 7" } else { "" };
        return Err(format!(
            "max_execution_window_days: the window has {days} days{counting}, and {most} are allowed"
        ));
    }
    Ok(())
}

/// Checks the other participants against the agent's limits. Limits on sectors and regions apply to the whole
/// chain. The counterparty lists apply to those who share an edge with `own`, or for a broker to everyone.
fn check_other_participants(
    state: &State,
    own: &ParticipantId,
    as_broker: bool,
    terms: &Terms,
    limits: &Limits<'_>,
) -> Result<(), Excess> {
    let neighbours = terms.counterparties(own);
    let others = terms.participants().into_iter().filter(|other| *other != own);
    for other in others.filter_map(|id| state.registry().participant(id)) {
        let is_counterparty = as_broker || neighbours.contains(&other.id);
        if let Some(limit) = limit_against(other, is_counterparty, limits) {
            return Err(format!("{limit}: {} is not allowed", other.id));
        }
    }
    Ok(())
}

fn limit_against(other: &Participant, is_counterparty: bool, limits: &Limits<'_>) -> Option<&'static str> {
    let overlap = |listed: &[Text<100>], its: &[Text<100>]| {
        let name = |text: &Text<100>| text.as_str().trim().to_lowercase();
        listed.iter().any(|listed| its.iter().any(|its| name(listed) == name(its)))
    };
    limits.sources().into_iter().find_map(|set| {
        let breaches = [
            ("excluded_sectors", set.excluded_sectors.as_ref().map(|list| overlap(list, &other.sectors))),
            (
                "geographic_restrictions",
                set.geographic_restrictions.as_ref().map(|list| !overlap(list, &other.regions)),
            ),
            (
                "counterparty_whitelist",
                set.counterparty_whitelist.as_ref().map(|list| is_counterparty && !list.contains(&other.id)),
            ),
            (
                "counterparty_blacklist",
                set.counterparty_blacklist.as_ref().map(|list| is_counterparty && list.contains(&other.id)),
            ),
        ];
        breaches.into_iter().find_map(|(limit, is_breached)| is_breached?.then_some(limit))
    })
}
