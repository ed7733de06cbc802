//! Under whose authority each party agreed to each open chain, and what it has agreed to pay.

use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::event::{Cause, ChainFact, CompensationFact, Event, LifecycleFact};
use sep_events::id::{AgentId, ChainId, ParticipantId};
use sep_events::money::{Amount, Currency, Money};
use sep_events::payment::Operation;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::IndexRules;
use crate::chain::{Chain, Edge};

const SPENDING_PERIOD: TimeDelta = TimeDelta::days(30);
/// For how long a person's approval of a sum lets the agent agree to as much again.
const PRECEDENT_PERIOD: TimeDelta = TimeDelta::days(365);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Agreements {
    in_chain: imbl::HashMap<ChainId, InChain>,
    spent: imbl::HashMap<ParticipantId, imbl::OrdMap<Currency, Spent>>,
    /// For each agent, the sums approved for it in chains that committed, each with the time of commitment.
    precedents: imbl::HashMap<AgentId, Vec<(Timestamp, Money)>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct InChain {
    confirmations: Vec<Confirmation>,
    /// The tokens under which parties have accepted the latest compensation plan.
    consents: Vec<Arc<Authority>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Confirmation {
    authority: Arc<Authority>,
    at: Timestamp,
    was_approved: bool,
    /// What this confirmation adds to the participant's 30-day spending, in each currency.
    counted: Vec<Money>,
}

/// What one participant has agreed to pay in one currency, by the time of its confirmations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Spent {
    by_time: imbl::OrdMap<Timestamp, Amount>,
    total: Amount,
}

impl Agreements {
    /// Returns the token under which `party` last agreed to the chain's terms.
    pub(crate) fn authority(&self, chain: &ChainId, party: &ParticipantId) -> Option<&Authority> {
        let mut all =
            self.in_chain.get(chain)?.confirmations.iter().map(|confirmation| &*confirmation.authority);
        all.find(|authority| authority.participant() == party)
    }

    /// Returns the agent that agreed for `party`, if that agreement is not yet binding.
    pub(crate) fn pending_agent(&self, chain: &Chain, party: &ParticipantId) -> Option<&AgentId> {
        if chain.status.is_negotiating() {
            return Some(&self.authority(&chain.id, party)?.agent_id);
        }
        chain.vote().filter(|vote| vote.plan.terms.is_some())?.accepted.get(party)?;
        let mut agents = self.in_chain.get(&chain.id)?.consents.iter().map(|authority| &authority.agent_id);
        agents.rfind(|agent| agent.participant() == party)
    }

    /// Returns what `payer` has agreed to pay in the 30 days up to `now`.
    pub(crate) fn agreed_lately(&self, payer: &ParticipantId, currency: Currency, now: Timestamp) -> Amount {
        let Some(spent) = self.spent.get(payer).and_then(|all| all.get(&currency)) else {
            return Amount::ZERO;
        };
        spent
            .by_time
            .range(..=now.plus(-SPENDING_PERIOD))
            .fold(spent.total, |total, (_, old)| total.minus(*old))
    }

    /// Returns the most that a person has approved for `agent` to pay in one chain, in the year up to `now`.
    pub(crate) fn most_approved(&self, agent: &AgentId, currency: Currency, now: Timestamp) -> Amount {
        let all = self.precedents.get(agent).into_iter().flatten();
        let current = all.filter(|(at, sum)| sum.currency == currency && now < at.plus(PRECEDENT_PERIOD));
        current.map(|(_, sum)| sum.value).max().unwrap_or(Amount::ZERO)
    }

    /// Updates the agreements for `fact`. `chain` must already have the fact applied.
    pub(crate) fn note<R: IndexRules>(&mut self, fact: &ChainFact, event: &Event, chain: &Chain) {
        use LifecycleFact::{Amended, Committed, Confirmed, Restructured, Revised, Unconfirmed};
        let authority = match &event.cause {
            Cause::Message { authority, .. } | Cause::Approval { authority, .. } => {
                Some(Arc::clone(authority))
            }
            _ => None,
        };
        match (fact, authority) {
            (ChainFact::Lifecycle(Confirmed { .. } | Amended { .. }), Some(authority)) => {
                let was_approved = matches!(event.cause, Cause::Approval { .. });
                self.of(chain).confirmations.push(Confirmation {
                    authority,
                    at: event.time,
                    was_approved,
                    counted: Vec::new(),
                });
            }
            (ChainFact::Compensation(CompensationFact::Proposed(_)), _) => self.of(chain).consents.clear(),
            (ChainFact::Compensation(CompensationFact::Accepted { .. }), Some(authority)) => {
                self.of(chain).consents.push(authority);
            }
            (ChainFact::Lifecycle(Restructured { .. }), _) => self.of(chain).take_consents(event.time),
            (ChainFact::Lifecycle(Committed { .. }), _) => self.note_approved_amounts(&chain.id, event.time),
            _ => {}
        }
        let changes_parties = matches!(
            fact,
            ChainFact::Lifecycle(Confirmed { .. } | Amended { .. } | Revised { .. } | Unconfirmed { .. })
        );
        if changes_parties || chain.status.has_ended() {
            self.recount::<R>(chain, event.time);
        }
    }

    /// Counts whatever was agreed later than `now` as agreed at `now`.
    pub(crate) fn rewind(&mut self, now: Timestamp) {
        let confirmations = self.in_chain.iter_mut().flat_map(|(_, agreed)| &mut agreed.confirmations);
        let precedents = self.precedents.iter_mut().flat_map(|(_, all)| all).map(|(at, _)| at);
        for at in confirmations.map(|confirmation| &mut confirmation.at).chain(precedents) {
            *at = now.min(*at);
        }
        for (_, by_currency) in self.spent.iter_mut() {
            *by_currency =
                by_currency.iter().map(|(currency, spent)| (*currency, spent.rewound(now))).collect();
        }
    }

    fn of(&mut self, chain: &Chain) -> &mut InChain {
        self.in_chain.entry(chain.id.clone()).or_default()
    }

    fn note_approved_amounts(&mut self, chain: &ChainId, now: Timestamp) {
        let all = self.in_chain.get(chain).into_iter().flat_map(|agreed| &agreed.confirmations);
        for Confirmation { authority, counted, .. } in all.filter(|confirmation| confirmation.was_approved) {
            for sum in counted {
                let precedents = self.precedents.entry(authority.agent_id.clone()).or_default();
                // An older approval that is no larger than this one can never be the maximum again.
                precedents.retain(|(at, old)| {
                    now < at.plus(PRECEDENT_PERIOD) && (old.currency != sum.currency || old.value > sum.value)
                });
                precedents.push((now, *sum));
            }
        }
    }

    /// Recounts the chain's share of each party's spending. It drops confirmations that no longer stand, and
    /// payments that have ended without a capture.
    fn recount<R: IndexRules>(&mut self, chain: &Chain, now: Timestamp) {
        let Some(mut agreed) = self.in_chain.remove(&chain.id) else { return };
        agreed.confirmations.retain_mut(|confirmation| {
            let party = confirmation.authority.participant();
            let stands = chain.confirmations.contains_key(party);
            let bought = chain.edges.iter().filter(|edge| stands && edge.terms.recipient_id == *party);
            let counted = Money::totals(bought.filter_map(|edge| payable(chain, edge)));
            if counted != confirmation.counted {
                let by_currency = self.spent.entry(party.clone()).or_default();
                let changes = (confirmation.counted.iter().map(|sum| (sum, Amount::minus as fn(_, _) -> _)))
                    .chain(counted.iter().map(|sum| (sum, Amount::plus as _)));
                for (sum, change) in changes {
                    let spent = by_currency.entry(sum.currency).or_insert_with(Spent::nothing);
                    spent.change(confirmation.at, sum.value, change, now);
                }
                confirmation.counted = counted;
            }
            stands
        });
        self.in_chain.extend((!R::is_closed(chain)).then(|| (chain.id.clone(), agreed)));
    }
}

fn payable(chain: &Chain, edge: &Edge) -> Option<Money> {
    let payment = edge.payment.as_ref()?;
    let may_be_taken =
        !chain.status.has_ended() || payment.is_protected() || payment.is_awaiting(Operation::Capture);
    (payment.captured || may_be_taken).then_some(payment.settlement.amount)
}

impl InChain {
    fn take_consents(&mut self, at: Timestamp) {
        for authority in std::mem::take(&mut self.consents) {
            match self
                .confirmations
                .iter_mut()
                .find(|own| own.authority.participant() == authority.participant())
            {
                Some(confirmation) => confirmation.authority = authority,
                None => self.confirmations.push(Confirmation {
                    authority,
                    at,
                    was_approved: false,
                    counted: Vec::new(),
                }),
            }
        }
    }
}

impl Spent {
    fn nothing() -> Self {
        Self { by_time: imbl::OrdMap::new(), total: Amount::ZERO }
    }

    fn rewound(&self, now: Timestamp) -> Self {
        let mut rewound = Self::nothing();
        for (at, amount) in &self.by_time {
            rewound.change(now.min(*at), *amount, Amount::plus, now);
        }
        rewound
    }

    /// Changes the amount that was agreed at the time `at`, and forgets amounts that are too old to count.
    fn change(&mut self, at: Timestamp, by: Amount, change: fn(Amount, Amount) -> Amount, now: Timestamp) {
        let before = self.by_time.get(&at).copied().unwrap_or(Amount::ZERO);
        let after = change(before, by);
        self.by_time.insert(at, after);
        self.total = self.total.minus(before).plus(after);
        while let Some(&(oldest, amount)) =
            self.by_time.get_min().filter(|(at, _)| at.plus(SPENDING_PERIOD) <= now)
        {
            self.by_time.remove(&oldest);
            self.total = self.total.minus(amount);
        }
    }
}
