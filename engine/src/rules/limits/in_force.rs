//! The limits on one call: the stricter of the token's and the current grant's, or else a default.

use std::collections::HashSet;
use std::hash::Hash;

use sep_events::authority::{Authority, DelegationLimits};
use sep_events::enrolment::Agent;

use super::Extent;

const DEFAULT_CONCURRENT_CHAINS: u32 = 5;
const DEFAULT_SIZE_WITHOUT_APPROVAL: u32 = 4;

pub(in crate::rules) struct Limits<'a>([&'a DelegationLimits; 2]);

/// The name of a limit that would be looser than it may be.
type Looser = &'static str;

impl<'a> Limits<'a> {
    pub(in crate::rules) fn of(token: &'a Authority, agent: &'a Agent) -> Self {
        Self([&token.delegation_limits, &agent.delegation_limits])
    }

    pub(super) fn sources(&self) -> [&'a DelegationLimits; 2] {
        self.0
    }

    pub(super) fn extent(&self) -> Extent {
        Extent {
            participants: self.lowest(|set| set.max_chain_size),
            days: self.lowest(|set| set.max_execution_window_days),
        }
    }

    pub(super) fn max_concurrent_chains(&self) -> u32 {
        self.lowest_or(DEFAULT_CONCURRENT_CHAINS, |set| set.max_concurrent_chains)
    }

    /// The most participants that a chain may have before a person must approve it.
    pub(in crate::rules) fn size_without_approval(&self) -> u32 {
        self.lowest_or(DEFAULT_SIZE_WITHOUT_APPROVAL, |set| set.require_human_approval)
    }

    fn lowest(&self, limit: impl Fn(&DelegationLimits) -> Option<u32>) -> Option<u32> {
        self.0.into_iter().filter_map(limit).min()
    }

    /// The default is part of the grant, so an outside provider's token cannot raise it.
    fn lowest_or(&self, default: u32, limit: impl Fn(&DelegationLimits) -> Option<u32>) -> u32 {
        let [token, grant] = self.0.map(limit);
        token.unwrap_or(u32::MAX).min(grant.unwrap_or(default))
    }

    /// The limits of an agent that this one enrols. It inherits what `asked` leaves out.
    pub(in crate::rules) fn hand_down(&self, asked: &DelegationLimits) -> Result<DelegationLimits, Looser> {
        let defaults = DelegationLimits {
            max_concurrent_chains: Some(self.max_concurrent_chains()),
            require_human_approval: Some(self.size_without_approval()),
            ..DelegationLimits::default()
        };
        self.0.into_iter().chain([&defaults]).try_fold(asked.clone(), within)
    }

    /// Whether `other` is as strict in everything, with nothing left to inherit.
    pub(in crate::rules) fn cover(&self, other: &DelegationLimits) -> bool {
        let Ok(own) = Limits([other, other]).hand_down(other) else { return false };
        self.hand_down(&own).is_ok_and(|mut bound| {
            is_among(bound.excluded_sectors.take().as_deref(), own.excluded_sectors.as_deref())
                && is_among(
                    bound.counterparty_blacklist.take().as_deref(),
                    own.counterparty_blacklist.as_deref(),
                )
                && bound == DelegationLimits { excluded_sectors: None, counterparty_blacklist: None, ..own }
        })
    }
}

/// Whether every item of `part` is in `whole`. An absent list is empty.
fn is_among<T: Eq + Hash>(part: Option<&[T]>, whole: Option<&[T]>) -> bool {
    let whole: HashSet<_> = whole.unwrap_or_default().iter().collect();
    part.unwrap_or_default().iter().all(|item| whole.contains(item))
}

fn within(asked: DelegationLimits, bound: &DelegationLimits) -> Result<DelegationLimits, Looser> {
    let bound = bound.clone();
    Ok(DelegationLimits {
        max_chain_size: no_higher("max_chain_size", asked.max_chain_size, bound.max_chain_size)?,
        max_execution_window_days: no_higher(
            "max_execution_window_days",
            asked.max_execution_window_days,
            bound.max_execution_window_days,
        )?,
        max_concurrent_chains: no_higher(
            "max_concurrent_chains",
            asked.max_concurrent_chains,
            bound.max_concurrent_chains,
        )?,
        require_human_approval: no_higher(
            "require_human_approval",
            asked.require_human_approval,
            bound.require_human_approval,
        )?,
        geographic_restrictions: no_wider(
            "geographic_restrictions",
            asked.geographic_restrictions,
            bound.geographic_restrictions,
        )?,
        counterparty_whitelist: no_wider(
            "counterparty_whitelist",
            asked.counterparty_whitelist,
            bound.counterparty_whitelist,
        )?,
        excluded_sectors: union(asked.excluded_sectors, bound.excluded_sectors),
        counterparty_blacklist: union(asked.counterparty_blacklist, bound.counterparty_blacklist),
    })
}

fn no_higher(limit: Looser, asked: Option<u32>, bound: Option<u32>) -> Result<Option<u32>, Looser> {
    match (asked, bound) {
        (Some(asked), Some(bound)) if asked > bound => Err(limit),
        _ => Ok(asked.or(bound)),
    }
}

type List<T> = Option<Vec<T>>;

fn no_wider<T: Eq + Hash>(limit: Looser, asked: List<T>, bound: List<T>) -> Result<List<T>, Looser> {
    match (asked, bound) {
        (Some(asked), Some(bound)) if !is_among(Some(&asked), Some(&bound)) => Err(limit),
        (asked, bound) => Ok(asked.or(bound)),
    }
}

fn union<T: Eq + Hash>(asked: List<T>, bound: List<T>) -> List<T> {
    let Some(mut all) = bound else { return asked };
    let known: HashSet<_> = all.iter().collect();
    let more: Vec<_> = asked.into_iter().flatten().filter(|item| !known.contains(item)).collect();
    all.extend(more);
    Some(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_cannot_raise_a_default() {
        let token = DelegationLimits {
            max_concurrent_chains: Some(99),
            require_human_approval: Some(99),
            ..DelegationLimits::default()
        };
        let grant = DelegationLimits::default();
        let limits = Limits([&token, &grant]);
        assert_eq!((limits.max_concurrent_chains(), limits.size_without_approval()), (5, 4));
    }
}
