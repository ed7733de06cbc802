//! Delegation limits: the terms that an agent may put forward or bind its participant to.

mod in_force;
#[cfg(test)]
mod tests;

use sep_events::authority::{Authority, TrustTier};
use sep_events::enrolment::{Agent, Participant};
use sep_events::event::{ChainFact, CompensationFact, LifecycleFact};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;
use sep_events::text::Text;

pub(super) use self::in_force::Limits;
use crate::chain::Chain;
use crate::state::State;

/// Checks the `fact` that `agent`'s message comes to.
pub(super) fn check(
    state: &State,
    token: &Authority,
    agent: &Agent,
    chain: &ChainId,
    fact: &ChainFact,
) -> Result<(), Refusal> {
    let chain = state.chain(chain);
    let binding = chain.and_then(|chain| terms_agreed(chain, fact));
    let Some(terms) = binding.or_else(|| terms_offered(fact)) else { return Ok(()) };
    let (own, limits) = (token.participant(), Limits::of(token, agent));

    let tier = state.registry().tier(own);
    check_extent(terms, ceiling(tier)).map_err(|excess| {
        Code::TrustInsufficient.because(format_args!("{excess} for a participant of the tier {tier}"))
    })?;

    let joins = binding.is_some() && chain.is_some_and(|chain| chain.engaged().all(|party| party != own));
    let running = state.standing().concurrent_chains(own);
    let exceeded = |excess| Code::DelegationExceeded.because(format_args!("{excess} for {}", agent.agent_id));
    check_extent(terms, limits.extent())
        .and_then(|()| check_company(state, own, binding.is_none(), terms, &limits))
        .map_err(exceeded)?;
    if joins && running >= limits.max_concurrent_chains() {
        return Err(exceeded(format!(
            "max_concurrent_chains: {own} is in {running} chains, and no more are allowed"
        )));
    }
    super::booking::check(state, chain, terms)
}

/// The terms to which `fact` binds its sender's participant.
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

/// What is over a limit, starting with the limit's name.
type Excess = String;

fn check_extent(terms: &Terms, extent: Extent) -> Result<(), Excess> {
    let (size, days) = (terms.participants().len(), terms.timing.span().days());
    if let Some(most) = extent.participants.filter(|most| size > *most as usize) {
        return Err(format!("max_chain_size: the chain has {size} participants, and {most} are allowed"));
    }
    if let Some(most) = extent.days.filter(|most| days > i64::from(*most)) {
        return Err(format!("max_execution_window_days: the window has {days} days, and {most} are allowed"));
    }
    Ok(())
}

/// Sectors and regions cover the whole chain. The lists of counterparties cover those who share an
/// edge, or for a broker everyone.
fn check_company(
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
