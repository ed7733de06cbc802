//! Adds up, from a log's events, what an audit report says of them.

use std::collections::{BTreeMap, HashMap};

use sep_engine::State;
use sep_events::authority::Scope;
use sep_events::crypto::PublicKey;
use sep_events::event::{ChainFact, ExchangeFact, Fact, LifecycleFact, Outage, Recorded};
use sep_events::id::{AgentId, PaymentId};
use sep_events::money::Amount;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use sep_projections::views::movement;

/// The most rows in one of the report's lists. The counts beside them are always whole.
pub(super) const MAX_ROWS: usize = 1000;

/// Something that happened at an event.
pub(super) struct At<T> {
    pub sequence: u64,
    pub time: Timestamp,
    pub what: T,
}

pub(super) struct Action {
    pub agent: AgentId,
    pub kind: String,
    pub subject: String,
}

/// One kind of movement in one currency.
pub(super) struct Total {
    pub is_to_payee: bool,
    pub count: u64,
    pub amount: Amount,
}

#[derive(Default)]
pub(in crate::commands::audit) struct Tally {
    pub(super) origin: String,
    pub(super) period: Option<(Timestamp, Timestamp)>,
    pub(super) keys: Vec<At<PublicKey>>,
    /// For each version, the event from which it held, and how many chains were proposed under it.
    pub(super) rules: BTreeMap<RulesVersion, At<u64>>,
    /// By currency, and then by the movement's name.
    pub(super) money: BTreeMap<String, BTreeMap<&'static str, Total>>,
    pub(super) outages: Vec<At<Outage>>,
    pub(super) action_counts: BTreeMap<String, u64>,
    /// The operator's actions, without the routine ones, of which an import makes thousands.
    pub(super) actions: Vec<At<Action>>,
    refunded: HashMap<PaymentId, Amount>,
}

impl Tally {
    pub(in crate::commands::audit) fn add(&mut self, recorded: &Recorded, state: &State) {
        let (sequence, time, fact) = (recorded.head.sequence, recorded.event.time, &recorded.event.fact);
        let (first, last) = self.period.unwrap_or((time, time));
        self.period = Some((first.min(time), last.max(time)));
        self.rules.entry(state.rules()).or_insert(At { sequence, time, what: 0 });
        match fact {
            Fact::Exchange(ExchangeFact::Created(genesis)) => {
                self.origin = genesis.exchange_id.urn();
                self.keys.push(At { sequence, time, what: genesis.public_key });
            }
            Fact::Exchange(ExchangeFact::KeyRotated { public_key }) => {
                self.keys.push(At { sequence, time, what: **public_key });
            }
            Fact::Exchange(ExchangeFact::Resumed(outage)) if self.outages.len() < MAX_ROWS => {
                self.outages.push(At { sequence, time, what: *outage });
            }
            Fact::Chain(_, proposal @ ChainFact::Lifecycle(LifecycleFact::Proposed { rules, .. }))
                if proposal.opens_chain() =>
            {
                self.rules.entry(*rules).and_modify(|version| version.what += 1);
            }
            Fact::Chain(..) => drop(self.add_money(fact, state)),
            Fact::Exchange(_) => {}
        }

        if let Some(operator) =
            recorded.event.cause.authority().filter(|authority| authority.has(Scope::Operate))
        {
            *self.action_counts.entry(recorded.kind.clone()).or_default() += 1;
            let is_routine =
                ["participant.enrolled", "offering.registered", "need.registered", "clock.moved"]
                    .contains(&&*recorded.kind);
            if !is_routine && self.actions.len() < MAX_ROWS {
                let what = Action {
                    agent: operator.agent_id.clone(),
                    kind: recorded.kind.clone(),
                    subject: fact.subject(),
                };
                self.actions.push(At { sequence, time, what });
            }
        }
    }

    fn add_money(&mut self, fact: &Fact, state: &State) -> Option<()> {
        let Fact::Chain(chain, ChainFact::Payment(key, fact)) = fact else { return None };
        let payment = state.chain(chain)?.edge(&key.edge_id)?.payment.as_deref()?;
        let before = self.refunded.remove(&key.payment_id).unwrap_or(Amount::ZERO);
        self.refunded.extend((payment.refunded > Amount::ZERO).then_some((key.payment_id, payment.refunded)));

        let (name, is_to_payee, money) = movement(fact, payment, before)?;
        let totals = self.money.entry(money.currency.to_string()).or_default();
        let total = totals.entry(name).or_insert(Total { is_to_payee, count: 0, amount: Amount::ZERO });
        (total.count, total.amount) = (total.count + 1, total.amount.plus(money.value));
        Some(())
    }
}
