//! Everything the rules may look at, folded from the log.

pub(crate) mod agreements;
pub(crate) mod allowances;
pub(crate) mod catalogue;
pub(crate) mod consents;
pub(crate) mod rails;
pub(crate) mod registry;
pub(crate) mod standing;
pub(crate) mod webhooks;

mod clock;
mod index_rules;
mod probation;
mod proposals;
mod receipt;
mod snapshot;
mod track_record;

use std::sync::Arc;

use sep_events::event::{
    ChainFact, Event, ExchangeFact, Fact, Genesis, Head, LifecycleFact, Outage, Succession,
};
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use serde::{Deserialize, Serialize};

use self::agreements::Agreements;
use self::allowances::Allowances;
use self::catalogue::Catalogue;
use self::clock::Clock;
pub(crate) use self::index_rules::IndexRules;
use self::probation::Probation;
use self::proposals::Proposals;
use self::rails::Rails;
pub use self::receipt::{Receipt, Remembered};
use self::registry::Registry;
pub use self::snapshot::UnfitSnapshot;
use self::standing::Standing;
pub use self::track_record::{Mark, Measure};
use self::webhooks::Webhooks;
use crate::chain::{Chain, Inconsistent};

/// The exchange's state at one position in the log. Its collections are persistent, so a clone is
/// cheap. The writer decides on a clone and keeps it only if the log stores the events; other tasks
/// read clones without a lock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    head: Head,
    genesis: Option<Arc<Genesis>>,
    keys: Arc<Succession>,
    rules: RulesVersion,
    clock: Clock,
    registry: Registry,
    standing: Standing,
    agreements: Agreements,
    probation: Probation,
    allowances: Allowances,
    catalogue: Catalogue,
    webhooks: Webhooks,
    rails: Rails,
    #[serde(skip)]
    chains: imbl::HashMap<ChainId, Tracked>,
    /// Each chain's next deadline, soonest first.
    #[serde(skip)]
    deadlines: imbl::OrdSet<(Timestamp, ChainId)>,
    /// Chains whose deadlines are yet to be moved for the last outage.
    unextended: imbl::OrdMap<ChainId, Outage>,
    /// Chains that are yet to be brought back, since the clock was set back.
    unrewound: imbl::OrdSet<ChainId>,
    /// Chains that have yet to record the last suspension, each with the participant that it concerned.
    unalerted: imbl::OrdMap<ChainId, ParticipantId>,
    /// Chains whose obstacle or missing accounts are yet to be brought up to date.
    unreviewed: imbl::OrdSet<ChainId>,
    #[serde(skip)]
    proposals: Proposals,
    #[serde(skip)]
    set_aside: imbl::OrdSet<ChainId>,
    #[serde(skip)]
    payments_due: imbl::OrdSet<ChainId>,
    #[serde(skip)]
    checks_due: imbl::OrdSet<ChainId>,
    messages: imbl::HashMap<MessageId, Remembered>,
    /// Messages and closed chains, each with the sequence that the archive must reach
    /// before it may leave memory.
    leaving: imbl::Vector<(u64, Leaving)>,
    forgotten: u64,
}

/// A chain in memory, with its entry in the index of deadlines.
#[derive(Clone, Debug, PartialEq)]
struct Tracked {
    chain: Arc<Chain>,
    deadline: Option<Timestamp>,
    /// The sequence of the chain's last event.
    sequence: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Leaving {
    Message(MessageId),
    Chain(ChainId),
}

impl Default for State {
    fn default() -> Self {
        Self {
            head: Head::EMPTY,
            genesis: None,
            keys: Arc::default(),
            rules: RulesVersion::FIRST,
            clock: Clock::new(None),
            registry: Registry::default(),
            standing: Standing::default(),
            agreements: Agreements::default(),
            probation: Probation::default(),
            allowances: Allowances::default(),
            catalogue: Catalogue::default(),
            webhooks: Webhooks::default(),
            rails: Rails::default(),
            chains: imbl::HashMap::new(),
            deadlines: imbl::OrdSet::new(),
            unextended: imbl::OrdMap::new(),
            unrewound: imbl::OrdSet::new(),
            unalerted: imbl::OrdMap::new(),
            unreviewed: imbl::OrdSet::new(),
            proposals: Proposals::default(),
            set_aside: imbl::OrdSet::new(),
            payments_due: imbl::OrdSet::new(),
            checks_due: imbl::OrdSet::new(),
            messages: imbl::HashMap::new(),
            leaving: imbl::Vector::new(),
            forgotten: 0,
        }
    }
}

impl State {
    pub fn head(&self) -> Head {
        self.head
    }

    /// Returns the contents of the log's first event, or `None` while the log is empty.
    pub fn genesis(&self) -> Option<&Genesis> {
        self.genesis.as_deref()
    }

    pub fn keys(&self) -> &Succession {
        &self.keys
    }

    /// Returns the version of the rules that the exchange has adopted.
    pub fn rules(&self) -> RulesVersion {
        self.rules
    }

    pub(crate) fn agreements(&self) -> &Agreements {
        &self.agreements
    }

    pub(crate) fn probation(&self) -> &Probation {
        &self.probation
    }

    pub(crate) fn allowances(&self) -> &Allowances {
        &self.allowances
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub fn webhooks(&self) -> &Webhooks {
        &self.webhooks
    }

    pub(crate) fn standing(&self) -> &Standing {
        &self.standing
    }

    /// Returns a chain that is in memory. Open chains always are; a closed one leaves once it is archived.
    pub fn chain(&self, id: &ChainId) -> Option<&Chain> {
        self.chains.get(id).map(|tracked| &*tracked.chain)
    }

    pub fn last_sequence_in(&self, id: &ChainId) -> Option<u64> {
        self.chains.get(id).map(|tracked| tracked.sequence)
    }

    /// Returns every open chain and some closed ones, in no order, each with its next deadline.
    pub fn chains(&self) -> impl Iterator<Item = (&Arc<Chain>, Option<Timestamp>)> {
        self.chains.values().map(|tracked| (&tracked.chain, tracked.deadline))
    }

    pub fn chains_in_memory(&self) -> usize {
        self.chains.len()
    }

    /// Returns the highest sequence whose message or chain has left memory. The archive must
    /// have every event up to it.
    pub fn forgotten(&self) -> u64 {
        self.forgotten
    }

    pub(crate) fn last_event(&self) -> Timestamp {
        self.clock.last_event()
    }

    /// Returns the exchange's time, given the system's.
    pub fn now(&self, real: Timestamp) -> Timestamp {
        self.clock.now(real)
    }

    /// Returns the chains whose deadlines `now` has reached, earliest first, each with the
    /// time at which it fires.
    pub(crate) fn due(&self, now: Timestamp) -> impl Iterator<Item = (Timestamp, &Chain)> {
        // Usually nothing is due, and reading the minimum is far cheaper than creating an iterator.
        let is_due = move |(deadline, _): &&(Timestamp, ChainId)| *deadline <= now;
        let due = self
            .deadlines
            .get_min()
            .filter(is_due)
            .into_iter()
            .flat_map(move |_| self.deadlines.iter().take_while(is_due));
        due.filter_map(|(deadline, id)| Some(((*deadline).max(self.clock.last_event()), self.chain(id)?)))
    }

    pub(crate) fn chains_set_aside(&self) -> impl Iterator<Item = &Chain> {
        self.set_aside.iter().filter_map(|id| self.chain(id))
    }

    /// Returns the chains in which a saga has an operation to request.
    pub fn payments_due(&self) -> impl Iterator<Item = &ChainId> {
        self.payments_due.iter()
    }

    /// Returns the chains in which a delivery waits for a checker's verdict.
    pub fn checks_due(&self) -> impl Iterator<Item = &Chain> {
        self.checks_due.iter().filter_map(|id| self.chain(id))
    }

    /// Returns when the exchange was last known to be up, or `None` if no deadline is pending.
    pub(crate) fn last_known_up(&self) -> Option<Timestamp> {
        (!self.deadlines.is_empty()).then(|| self.clock.last_alive())
    }

    pub(crate) fn unextended(&self) -> Option<(&Chain, Outage)> {
        let (id, outage) = self.unextended.get_min()?;
        Some((self.chain(id)?, *outage))
    }

    pub(crate) fn unrewound(&self) -> Option<&Chain> {
        self.chain(self.unrewound.get_min()?)
    }

    pub(crate) fn unalerted(&self) -> Option<(&Chain, &ParticipantId)> {
        let (id, participant) = self.unalerted.get_min()?;
        Some((self.chain(id)?, participant))
    }

    pub(crate) fn message(&self, id: MessageId) -> Option<&Remembered> {
        self.messages.get(&id)
    }

    /// Applies the event that the log holds at `head`.
    pub(crate) fn apply<R: IndexRules>(&mut self, event: &Event, head: Head) -> Result<(), Inconsistent> {
        if self.genesis.is_some() == event.fact.genesis().is_some() {
            return Err(Inconsistent("exchange.created must be the first event, and no other"));
        }
        self.allowances.note(event);
        match &event.fact {
            Fact::Exchange(fact) => {
                Arc::make_mut(&mut self.keys).note(&event.fact, head.sequence);
                self.apply_to_exchange(fact, event.time);
                self.catalogue.apply(fact, head.sequence);
                self.webhooks.apply(event);
                self.rails.apply(fact, head.sequence);
                self.probation.apply(fact, event.time);
                self.review_after::<R>(fact);
            }
            Fact::Chain(id, fact) => self.apply_to_chain::<R>(id, fact, event, head.sequence),
        }
        self.head = head;
        self.clock.note_event(event.time);
        if let Fact::Exchange(ExchangeFact::ClockSetBack { now }) = event.fact {
            self.set_back::<R>(now);
        }
        if let Some(evidence) = event.cause.evidence() {
            let receipt = Receipt::of(event, head);
            self.remember_message(
                evidence.message_id,
                Remembered { message_hash: evidence.message_hash, receipt },
            );
        }
        Ok(())
    }

    fn apply_to_exchange(&mut self, fact: &ExchangeFact, time: Timestamp) {
        match fact {
            ExchangeFact::Created(genesis) => {
                self.clock = Clock::new(genesis.clock);
                self.genesis = Some(Arc::clone(genesis));
            }
            ExchangeFact::RulesAdopted { version } => self.rules = *version,
            ExchangeFact::AgentSuspended { agent_id, .. } => self.alert(agent_id.participant()),
            ExchangeFact::ParticipantSuspended { participant_id, .. } => self.alert(participant_id),
            ExchangeFact::TokenRevoked { token_id, .. } => self.standing.revoke(*token_id),
            ExchangeFact::Resumed(outage) => {
                self.unextended = self.deadlines.iter().map(|(_, id)| (id.clone(), *outage)).collect();
            }
            ExchangeFact::ClockMoved { now } => self.clock.jump(time, *now),
            _ => {}
        }
        self.registry.apply(fact);
    }

    fn set_back<R: IndexRules>(&mut self, now: Timestamp) {
        self.clock.set_back(now);
        self.agreements.rewind(now);
        let chains = self.chains.values().map(|tracked| &tracked.chain);
        let ahead = chains.filter(|chain| now < chain.updated_at && !R::is_closed(chain));
        self.unrewound = ahead.map(|chain| chain.id.clone()).collect();
    }

    fn alert(&mut self, participant: &ParticipantId) {
        let chains = self.chains.values().map(|tracked| &tracked.chain);
        let affected = chains.filter(|chain| !chain.status.has_ended() && chain.has_member(participant));
        self.unalerted = affected.map(|chain| (chain.id.clone(), participant.clone())).collect();
    }

    fn apply_to_chain<R: IndexRules>(
        &mut self,
        id: &ChainId,
        fact: &ChainFact,
        event: &Event,
        sequence: u64,
    ) {
        match fact {
            ChainFact::Lifecycle(LifecycleFact::Extended(_)) => drop(self.unextended.remove(id)),
            ChainFact::Lifecycle(LifecycleFact::AccountsAwaited { accounts }) => {
                for account in accounts {
                    self.rails.want(account);
                }
            }
            ChainFact::Lifecycle(LifecycleFact::Rewound {}) => drop(self.unrewound.remove(id)),
            ChainFact::Lifecycle(LifecycleFact::Alerted { .. }) => drop(self.unalerted.remove(id)),
            _ => {}
        }
        let before = self.unindex(id);
        let were_engaged: Vec<_> = before.iter().flat_map(|chain| R::engaged(chain)).cloned().collect();
        let claimed = before.as_deref().map(R::claims).unwrap_or_default();
        let Ok(chain) = Chain::follow(before.map(Arc::unwrap_or_clone), id, fact, event.time) else {
            // A reversal or an erasure has changed a chain that is only in the archive, which must therefore catch up.
            self.forgotten = sequence;
            return;
        };
        self.standing.recount::<R>(&were_engaged, &chain);
        self.standing.note::<R>(fact, &event.cause, &chain);
        self.probation.note::<R>(fact, &chain);
        if R::counts_spending(self) {
            self.agreements.note::<R>(fact, event, &chain);
        }
        let claims = R::claims(&chain);
        self.track::<R>(chain, sequence);
        if claims != claimed {
            self.catalogue.recount(id, &claimed, &claims);
            self.review_claimed::<R>(claimed.iter().chain(&claims));
        }
        if self.unreviewed.contains(id)
            || matches!(
                fact,
                ChainFact::Lifecycle(
                    LifecycleFact::Proposed { .. }
                        | LifecycleFact::Revised { .. }
                        | LifecycleFact::Restructured { .. }
                        | LifecycleFact::Resumed {}
                )
            )
        {
            self.review::<R>([id.clone()]);
        }
    }

    fn unindex(&mut self, id: &ChainId) -> Option<Arc<Chain>> {
        let Tracked { chain, deadline, .. } = self.chains.remove(id)?;
        if let Some(deadline) = deadline {
            self.deadlines.remove(&(deadline, id.clone()));
        }
        for index in [&mut self.payments_due, &mut self.checks_due, &mut self.set_aside] {
            index.remove(id);
        }
        self.proposals.remove(&chain);
        Some(chain)
    }

    fn track<R: IndexRules>(&mut self, chain: Chain, sequence: u64) {
        if R::is_closed(&chain) {
            self.allowances.close(&chain.id);
            self.leaving.push_back((sequence, Leaving::Chain(chain.id.clone())));
        }
        self.index::<R>(Arc::new(chain), sequence);
    }

    fn index<R: IndexRules>(&mut self, chain: Arc<Chain>, sequence: u64) {
        let deadline = R::next_deadline(&chain);
        if let Some(deadline) = deadline {
            self.deadlines.insert((deadline, chain.id.clone()));
        }
        if R::has_payment_due(&chain) {
            self.payments_due.insert(chain.id.clone());
        }
        if chain.set_aside.is_some() {
            self.set_aside.insert(chain.id.clone());
        } else if R::awaits_check(&chain) {
            self.checks_due.insert(chain.id.clone());
        }
        self.proposals.add(&chain);
        self.chains.insert(chain.id.clone(), Tracked { chain, deadline, sequence });
    }

    pub(crate) fn remember_message(&mut self, id: MessageId, message: Remembered) {
        self.leaving.push_back((message.receipt.head.sequence, Leaving::Message(id)));
        self.messages.insert(id, message);
    }

    /// Brings a closed chain back from the archive, until the next [`Self::forget_archived`].
    pub(crate) fn remember_chain<R: IndexRules>(&mut self, chain: Chain) {
        self.track::<R>(chain, 0);
    }

    /// Drops from memory the messages and closed chains that the archive has, up to `sequence`.
    pub(crate) fn forget_archived(&mut self, sequence: u64) {
        // A chain can look closed half-way through a decision. That is certain only once an event about
        // something else has followed, so nothing is dropped on account of the newest event.
        let sequence = sequence.min(self.head.sequence.saturating_sub(1));
        while self.leaving.front().is_some_and(|(needed, _)| *needed <= sequence)
            && let Some((needed, leaving)) = self.leaving.pop_front()
        {
            self.forgotten = self.forgotten.max(needed);
            match leaving {
                Leaving::Message(id) => drop(self.messages.remove(&id)),
                Leaving::Chain(id)
                    if self.chains.get(&id).is_some_and(|tracked| tracked.sequence == needed) =>
                {
                    self.chains.remove(&id);
                }
                Leaving::Chain(_) => {}
            }
        }
    }
}
