//! The limits on one call: the stricter of the token's and the current grant's, or else a default.

use std::collections::HashSet;
use std::hash::Hash;

use sep_events::authority::{Authority, DelegationLimits, Scope};
use sep_events::enrolment::Agent;
use sep_events::id::ParticipantId;
use sep_events::money::Currency;
use sep_events::spending::{Spending, SpendingLimits};

use super::Extent;

const DEFAULT_CONCURRENT_CHAINS: u32 = 5;
const DEFAULT_SIZE_WITHOUT_APPROVAL: u32 = 4;

pub(in crate::rules) struct Limits<'a> {
    token: &'a Authority,
    agent: &'a Agent,
}

/// The name of a limit that would be looser than it may be.
type LoosenedLimit = &'static str;

impl<'a> Limits<'a> {
    pub(in crate::rules) fn of(token: &'a Authority, agent: &'a Agent) -> Self {
        Self { token, agent }
    }

    pub(super) fn sources(&self) -> [&'a DelegationLimits; 2] {
        [&self.token.delegation_limits, &self.agent.delegation_limits]
    }

    pub(super) fn agent(&self) -> &'a Agent {
        self.agent
    }

    pub(super) fn participant(&self) -> &'a ParticipantId {
        self.token.participant()
    }

    /// Returns the spending limits in `currency`: first the token's, then the grant's.
    pub(super) fn spending(&self, currency: Currency) -> [SpendingLimits; 2] {
        self.sources()
            .map(|set| set.spending.as_ref().and_then(|all| all.get(&currency)).copied().unwrap_or_default())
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

    /// Returns the most participants that a chain may have before a person must approve it.
    pub(in crate::rules) fn size_without_approval(&self) -> u32 {
        self.lowest_or(DEFAULT_SIZE_WITHOUT_APPROVAL, |set| set.require_human_approval)
    }

    fn lowest(&self, limit: impl Fn(&DelegationLimits) -> Option<u32>) -> Option<u32> {
        self.sources().into_iter().filter_map(limit).min()
    }

    /// Returns the lower of the token's and the grant's limit. `default` stands in for a limit that the grant
    /// lacks, so an outside provider's token cannot raise it.
    fn lowest_or(&self, default: u32, limit: impl Fn(&DelegationLimits) -> Option<u32>) -> u32 {
        let [token, grant] = self.sources().map(limit);
        token.unwrap_or(u32::MAX).min(grant.unwrap_or(default))
    }

    /// Returns the limits for an agent that this agent enrols. The new agent inherits whatever `asked` leaves
    /// out, and may not ask for anything looser.
    pub(in crate::rules) fn for_new_agent(
        &self,
        asked: &DelegationLimits,
    ) -> Result<DelegationLimits, LoosenedLimit> {
        let defaults = DelegationLimits {
            max_concurrent_chains: Some(self.max_concurrent_chains()),
            require_human_approval: Some(self.size_without_approval()),
            ..DelegationLimits::default()
        };
        let mut handed = self.sources().into_iter().chain([&defaults]).try_fold(asked.clone(), within)?;
        handed.spending = self.spending_for_new_agent(asked.spending.as_ref())?;
        Ok(handed)
    }

    /// Returns the spending limits for a new agent. An `approval_above` threshold lets an agent pay without
    /// approval, so only an approver, or an admin with a threshold at least as high, may grant one.
    fn spending_for_new_agent(&self, asked: Option<&Spending>) -> Result<Option<Spending>, LoosenedLimit> {
        let is_approver = self.token.has(Scope::Approve) && self.agent.scopes.contains(&Scope::Approve);
        let all = self.sources().into_iter().filter_map(|set| set.spending.as_ref()).chain(asked);
        let mut handed = Spending::new();
        for currency in all.flat_map(Spending::keys) {
            let [token, grant] = self.spending(*currency);
            let asked = asked.and_then(|asked| asked.get(currency)).copied().unwrap_or_default();
            let own =
                |limit: fn(SpendingLimits) -> Option<_>| [token, grant].into_iter().filter_map(limit).min();
            let threshold = grant.approval_above.and(own(|set| set.approval_above));
            let approval_above = match (asked.approval_above, threshold) {
                (Some(asked), _) if is_approver => Some(asked),
                (Some(_), None) => return Err("spending.approval_above"),
                (asked, own) => no_higher("spending.approval_above", asked, own)?,
            };
            let max_per_chain =
                no_higher("spending.max_per_chain", asked.max_per_chain, own(|set| set.max_per_chain))?;
            let max_per_30_days =
                no_higher("spending.max_per_30_days", asked.max_per_30_days, own(|set| set.max_per_30_days))?;
            handed.insert(*currency, SpendingLimits { approval_above, max_per_chain, max_per_30_days });
        }
        Ok((!handed.is_empty()).then_some(handed))
    }

    /// Returns whether `other` is at least as strict as these limits in everything, without inheriting any.
    pub(in crate::rules) fn cover(&self, other: &DelegationLimits) -> bool {
        let own = DelegationLimits {
            max_concurrent_chains: other.max_concurrent_chains.or(Some(DEFAULT_CONCURRENT_CHAINS)),
            require_human_approval: other.require_human_approval.or(Some(DEFAULT_SIZE_WITHOUT_APPROVAL)),
            spending: other.spending.clone().filter(|spending| !spending.is_empty()),
            ..other.clone()
        };
        self.for_new_agent(&own).is_ok_and(|mut bound| {
            is_among(bound.excluded_sectors.take().as_deref(), own.excluded_sectors.as_deref())
                && is_among(
                    bound.counterparty_blacklist.take().as_deref(),
                    own.counterparty_blacklist.as_deref(),
                )
                && bound == DelegationLimits { excluded_sectors: None, counterparty_blacklist: None, ..own }
        })
    }
}

/// Returns whether every item of `part` is in `whole`. An absent list counts as empty.
fn is_among<T: Eq + Hash>(part: Option<&[T]>, whole: Option<&[T]>) -> bool {
    let whole: HashSet<_> = whole.unwrap_or_default().iter().collect();
    part.unwrap_or_default().iter().all(|item| whole.contains(item))
}

fn within(asked: DelegationLimits, bound: &DelegationLimits) -> Result<DelegationLimits, LoosenedLimit> {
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
        spending: asked.spending,
    })
}

fn no_higher<T: Ord + Copy>(
    limit: LoosenedLimit,
    asked: Option<T>,
    bound: Option<T>,
) -> Result<Option<T>, LoosenedLimit> {
    match (asked, bound) {
        (Some(asked), Some(bound)) if asked > bound => Err(limit),
        _ => Ok(asked.or(bound)),
    }
}

type List<T> = Option<Vec<T>>;

fn no_wider<T: Eq + Hash>(
    limit: LoosenedLimit,
    asked: List<T>,
    bound: List<T>,
) -> Result<List<T>, LoosenedLimit> {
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
        let mut token = (*crate::testing::authority("a", Scope::Confirm)).clone();
        token.delegation_limits.max_concurrent_chains = Some(99);
        token.delegation_limits.require_human_approval = Some(99);
        let agent = Agent::new(token.agent_id.clone(), token.scopes.clone());
        let limits = Limits::of(&token, &agent);
        assert_eq!((limits.max_concurrent_chains(), limits.size_without_approval()), (5, 4));
    }
}
