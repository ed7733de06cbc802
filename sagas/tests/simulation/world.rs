//! One seed's run: the real writer and saga, and everything around them that can go wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock, Mutex};

use fastrand::Rng;
use futures_util::future::join_all;
use sep_engine::chain::{Chain, Payment};
use sep_engine::log::{Corruption, Log as _};
use sep_engine::replay::Replay;
use sep_engine::rules::{self, Awaited, Involvement as _, Wait, waits};
use sep_engine::testing::{
    Fault, Given, MemoryArchive, MemoryLog, Patch as _, START, adapter_of, admit, audit, authority, founding,
    is_trigger, settings, suspend,
};
use sep_engine::writer::{Engine, Failure, Settings, Writer};
use sep_engine::{Command, PaymentAction, Receipt, Request, State};
use sep_events::authority::Scope;
use sep_events::event::{ApprovalFact, AttentionReason, Head, PaymentFact, Recorded};
use sep_events::id::{AgentId, ChainId, MessageId};
use sep_events::payment::PaymentRequest;
use sep_events::time::{TimeDelta, Timestamp};
use sep_events::version::RulesVersion;
use sep_sagas::SAGAS;
use serde_json::Value;
use tokio::task::JoinHandle;

use crate::parties::{self, Said, pick};
use crate::provider::Provider;
use crate::referee::Referee;
use crate::{hostile, invariants, proposals};

pub(crate) const CHAINS: usize = 4;
const PARTIES: [&str; 4] = ["a", "b", "c", "d"];
const STORMY_STEPS: usize = 280;
/// Closing every chain takes far fewer steps than this, so reaching the limit means that a chain is stuck.
const MAX_CALM_STEPS: usize = 500;

/// Returns a new exchange: a sandbox whose clock also runs, so that it can both jump and suffer outages.
fn enrolled(rules: RulesVersion) -> &'static Given {
    fn found(rules: RulesVersion) -> Given {
        let mut founding = founding(true);
        (founding.genesis.clock, founding.rules) = (None, rules);
        Given::founded(founding)
    }
    static ON_FIRST: LazyLock<Given> = LazyLock::new(|| found(RulesVersion::FIRST));
    static ON_NEWEST: LazyLock<Given> = LazyLock::new(|| found(RulesVersion::NEWEST));
    if rules.is_first() { &ON_FIRST } else { &ON_NEWEST }
}

pub(crate) struct World {
    rng: Rng,
    log: MemoryLog,
    archive: MemoryArchive,
    real_time: Arc<Mutex<Timestamp>>,
    engine: Engine,
    writer: JoinHandle<Result<(), Corruption>>,
    provider: Provider,
    /// The percentage chance of each fault.
    trouble: u8,
    hostile: Vec<&'static str>,

    chains: Vec<ChainId>,
    replayed: State,
    auditor: Replay,
    referee: Referee,
    kinds: Vec<String>,
    messages_made: u64,
    receipts: BTreeMap<MessageId, Head>,
    /// What is in transit, in any order: events for the sagas, requests for the provider, and
    /// messages for the exchange.
    to_saga: Vec<Recorded>,
    to_provider: Vec<(ChainId, PaymentRequest)>,
    to_exchange: Vec<Command>,
}

impl World {
    pub(crate) async fn play(seed: u64, rules: RulesVersion) -> (Vec<String>, Head) {
        let mut world = Self::new(seed, rules).await;
        world.hostile = PARTIES.into_iter().filter(|_| world.rng.u8(..4) == 0).collect();
        // Some random terms cannot be played, and are refused.
        while let Some(id) = world.chains.iter().find(|id| world.replayed.chain(id).is_none()).cloned() {
            let now = world.now();
            let proposal = proposals::random(&mut world.rng, now);
            world.say(&id, ("broker".to_owned(), proposal));
            world.deliver_messages(1).await;
            world.observe().await;
        }

        world.trouble = *pick(&mut world.rng, &[0, 5, 10, 25]);
        for _ in 0..STORMY_STEPS {
            world.stormy_step().await;
            world.observe().await;
        }
        world.trouble = 0;
        world.log.fail([]);
        world.calm_down().await;
        world.reverse_after_the_end().await;
        (world.kinds, world.replayed.head())
    }

    async fn new(seed: u64, rules: RulesVersion) -> Self {
        let (log, archive) = (MemoryLog::holding(enrolled(rules).log()), MemoryArchive::default());
        let real_time = Arc::new(Mutex::new(START.parse().unwrap()));
        let (engine, writer) = boot(&log, &archive, &real_time).await;
        Self {
            rng: Rng::with_seed(seed),
            log,
            archive,
            real_time,
            engine,
            writer,
            provider: Provider::default(),
            trouble: 0,
            hostile: Vec::new(),
            referee: Referee::default(),
            chains: (0..CHAINS).map(|number| format!("chain-{number}").parse().unwrap()).collect(),
            replayed: enrolled(rules).state().clone(),
            auditor: enrolled(rules).auditor().clone(),
            kinds: Vec::new(),
            messages_made: 0,
            receipts: BTreeMap::new(),
            to_saga: Vec::new(),
            to_provider: Vec::new(),
            to_exchange: Vec::new(),
        }
    }

    async fn stormy_step(&mut self) {
        let id = pick(&mut self.rng, &self.chains).clone();
        let (chain, now) = (self.replayed.chain(&id).unwrap().clone(), self.now());
        match self.rng.u8(..100) {
            0 if self.rng.u8(..6) == 0 => {
                let party = pick(&mut self.rng, &PARTIES);
                let _ = self.operate(suspend(&format!("agent:bot@{party}"))).await;
            }
            // Adopting new rules must change nothing for the chains that are already open.
            1 => drop(self.operate(Request::AdoptRules(RulesVersion::NEWEST)).await),
            2..8 if !self.hostile.is_empty() => {
                let who = *pick(&mut self.rng, &self.hostile);
                if let Some(said) = hostile::act(&mut self.rng, &chain, who, now) {
                    self.say(&id, said);
                }
            }
            0..55 => {
                if let Some(wait) = self.rng.choice(waits(&chain)) {
                    self.attend_to(&chain, &wait).await;
                }
            }
            55..61 => {
                for said in parties::mischief(&mut self.rng, &chain, now) {
                    self.say(&id, said);
                }
            }
            61..70 => {
                let hours = *pick(&mut self.rng, &[1, 1, 1, 3, 7, 13, 25, 49, 200]);
                self.jump(now.plus(TimeDelta::hours(hours))).await;
            }
            70..72 => {
                let edge = pick(&mut self.rng, &chain.edges).id().clone();
                let _ = self
                    .operate(Request::Payment {
                        chain_id: id,
                        edge_id: edge,
                        action: PaymentAction::Reconcile,
                        statement: None,
                    })
                    .await;
            }
            72..74 => self.reverse_a_payment(&chain),
            74..76 => self.archive.catch_up(&self.log),
            76..84 if self.mishap() => self.crash().await,
            84..100 if self.mishap() => {
                let fault = *pick(&mut self.rng, &[Fault::Refused, Fault::RequestLost, Fault::AnswerLost]);
                self.log.fail(vec![fault; *pick(&mut self.rng, &[1, 2, 45])]);
            }
            _ => {}
        }
        let [events, requests, messages] = [4, 2, 4].map(|most| self.rng.usize(..=most));
        self.run_saga(events).await;
        self.run_provider(requests);
        self.deliver_messages(messages).await;
    }

    /// Has the provider give some of a capture back, or decide a chargeback. Version 1 cannot record either.
    fn reverse_a_payment(&mut self, chain: &Chain) {
        let captured = chain.payments().filter(|(_, payment)| payment.captured).collect::<Vec<_>>();
        let Some((_, payment)) = self.rng.choice(captured).filter(|_| !self.replayed.rules().is_first())
        else {
            return;
        };
        let books = self.provider.books.get_mut(&payment.settlement.payment_id).unwrap();
        let notice = books.decide_chargeback(&mut self.rng);
        let notice = notice.or_else(|| books.reverse(&mut self.rng, payment.settlement.capabilities.hold));
        self.send_notice(chain, payment, notice);
    }

    fn decide_chargebacks(&mut self, chain: &Chain) {
        for (_, payment) in chain.payments() {
            let books = self.provider.books.get_mut(&payment.settlement.payment_id);
            let notice = books.and_then(|books| books.decide_chargeback(&mut self.rng));
            self.send_notice(chain, payment, notice);
        }
    }

    fn send_notice(&mut self, chain: &Chain, payment: &Payment, notice: Option<Value>) {
        let adapter = adapter_of(payment.settlement.protocol.rail.as_str());
        if let Some(notice) = notice {
            self.say(&chain.id, (adapter, notice.with("/payment_id", payment.settlement.payment_id)));
        }
    }

    async fn reverse_after_the_end(&mut self) {
        self.archive.catch_up(&self.log);
        self.jump(self.now().plus(TimeDelta::days(100))).await;
        for id in self.chains.clone() {
            let chain = self.replayed.chain(&id).unwrap().clone();
            self.reverse_a_payment(&chain);
            self.decide_chargebacks(&chain);
        }
        self.deliver_messages(usize::MAX).await;
        self.observe().await;
        for id in &self.chains {
            invariants::of_reversals(self.replayed.chain(id).unwrap(), &self.provider);
        }
    }

    /// Runs until every chain has closed. The parties are silent, and only the clock, the provider, the
    /// operator and perhaps the arbiter act.
    async fn calm_down(&mut self) {
        let has_guarantees = |id| !self.replayed.chain(id).unwrap().rules.is_first();
        let is_arbiter_away = self.chains.iter().all(has_guarantees) && self.rng.u8(..4) == 0;
        for _ in 0..MAX_CALM_STEPS {
            self.run_saga(usize::MAX).await;
            self.run_provider(usize::MAX);
            self.deliver_messages(usize::MAX).await;
            self.engine.submit(Command::Tick).await.unwrap();
            self.observe().await;
            if !(self.to_saga.is_empty() && self.to_provider.is_empty()) {
                continue;
            }

            let open: Vec<_> = self
                .chains
                .iter()
                .map(|id| self.replayed.chain(id).unwrap().clone())
                .filter(|chain| !chain.is_closed())
                .collect();
            if open.is_empty() {
                return;
            }
            let is_needed = |wait: &&Wait| {
                wait.on == Awaited::Operator || wait.on == Awaited::Arbiter && !is_arbiter_away
            };
            for chain in &open {
                self.decide_chargebacks(chain);
                for wait in waits(chain).iter().filter(is_needed) {
                    self.attend_to(chain, wait).await;
                }
            }
            self.jump(self.now().plus(TimeDelta::days(3))).await;
        }
        panic!(
            "a chain never closed: {:#?}",
            self.chains.iter().map(|id| waits(self.replayed.chain(id).unwrap())).collect::<Vec<_>>()
        );
    }

    async fn attend_to(&mut self, chain: &Chain, wait: &Wait) {
        let now = self.now();
        let is_hostile = matches!(&wait.on, Awaited::Participant { participant_id } if self.hostile.contains(&participant_id.as_str()));
        if is_hostile && wait.to != "confirm" && self.rng.bool() {
            return;
        }
        if let ("attend_to_payment", Some(edge_id)) = (wait.to, wait.edge_id.clone()) {
            let payment = chain.edge(&edge_id).unwrap().payment.as_ref().unwrap();
            let is_paid_outside =
                payment.attention.values().any(|reason| *reason == AttentionReason::Unsupported);
            let action = if is_paid_outside { PaymentAction::Dismiss } else { PaymentAction::Retry };
            let _ = self
                .operate(Request::Payment { chain_id: chain.id.clone(), edge_id, action, statement: None })
                .await;
        } else if let Some(said) = parties::answer(&mut self.rng, chain, wait, now) {
            self.say(&chain.id, said);
        }
    }

    fn say(&mut self, chain: &ChainId, (who, message): Said) {
        self.messages_made += 1;
        self.to_exchange.push(admit(&who, self.messages_made, message.with("/chain_id", chain)).unwrap());
    }

    /// Submits up to `most` queued messages. One that gets no answer is sent again later, and so, at random,
    /// is one that was answered.
    async fn deliver_messages(&mut self, most: usize) {
        let commands = take_some(&mut self.rng, &mut self.to_exchange, most);
        let answers = join_all(commands.iter().map(|command| self.engine.submit(command.clone()))).await;
        for (command, answer) in commands.into_iter().zip(answers) {
            let Command::Message(admitted) = &command else { unreachable!() };
            match answer {
                Ok(Receipt { head, .. }) => assert_eq!(
                    *self.receipts.entry(admitted.message.id).or_insert(head),
                    head,
                    "a retry got another answer"
                ),
                Err(Failure::Refused(ref refusal)) => {
                    assert!(
                        !self.receipts.contains_key(&admitted.message.id),
                        "a retry was refused: {refusal}"
                    );
                    assert!(!refusal.reason.contains("cannot be recorded"), "{refusal}");
                }
                Err(Failure::Unavailable(_)) => {}
            }
            if matches!(answer, Err(Failure::Unavailable(_))) || self.mishap() {
                self.to_exchange.push(command);
            }
        }
    }

    async fn run_saga(&mut self, most: usize) {
        for event in take_some(&mut self.rng, &mut self.to_saga, most) {
            let mut has_failed = false;
            for saga in SAGAS.iter().filter(|saga| is_trigger(saga.triggers, &event)) {
                has_failed |= saga.react(&self.engine, event.clone()).await.is_err();
            }
            if has_failed || self.mishap() {
                self.to_saga.push(event);
            }
        }
    }

    fn run_provider(&mut self, most: usize) {
        for (chain, request) in take_some(&mut self.rng, &mut self.to_provider, most) {
            let [request_is_lost, reply_is_lost, comes_again] = [(); 3].map(|()| self.mishap());
            if request_is_lost {
                continue;
            }
            let now = self.now();
            let result = self.provider.perform(&mut self.rng, &request, now, self.trouble);
            if !reply_is_lost {
                self.say(&chain, (adapter_of(request.protocol.rail.as_str()), result));
            }
            if comes_again {
                self.to_provider.push((chain, request));
            }
        }
    }

    /// Kills the writer, perhaps loses the archive, and restarts after a moment or after days.
    async fn crash(&mut self) {
        self.writer.abort();
        if self.rng.bool() {
            self.archive = MemoryArchive::default();
        }
        let down_for = TimeDelta::minutes(*pick(&mut self.rng, &[0, 3, 60, 5000]));
        let back_at = self.real_time.lock().unwrap().plus(down_for);
        *self.real_time.lock().unwrap() = back_at;
        (self.engine, self.writer) = boot(&self.log, &self.archive, &self.real_time).await;
    }

    async fn jump(&self, to: Timestamp) {
        let _ = self.operate(Request::MoveClock(to)).await;
        let _ = self.engine.submit(Command::Tick).await;
    }

    async fn operate(&self, request: Request) -> Result<Receipt, Failure> {
        self.engine
            .submit(Command::request(authority(&AgentId::operator().to_string(), Scope::Operate), request))
            .await
    }

    /// Reads the log's new events, passes them on, and checks every invariant.
    async fn observe(&mut self) {
        let mut touched = BTreeSet::new();
        while let page @ [_, ..] = &*self.log.read(self.replayed.head().sequence).await.unwrap() {
            for recorded in page.iter().map(|entry| Recorded::read(entry.body.clone()).unwrap()) {
                touched.extend(recorded.event.fact.chain_id().cloned());
                self.take_in(recorded);
            }
        }
        for breach in self.referee.verdict(&self.replayed, self.now()) {
            let chain = self.replayed.chain(&breach.chain).unwrap();
            assert!(chain.rules.is_first(), "{breach}\n{}", self.story_of(chain).await);
        }
        assert!(!self.writer.is_finished(), "the writer has halted");
        assert!(
            self.receipts.values().all(|head| head.sequence <= self.replayed.head().sequence),
            "an acknowledged message is not in the log"
        );
        for chain in self.chains.iter().filter_map(|id| self.replayed.chain(id)) {
            invariants::of_chain(chain, &self.provider, self.now());
            if touched.contains(&chain.id) && self.engine.inspect(State::head) == self.replayed.head() {
                self.engine.inspect(|live| invariants::of_replay(live, chain));
            }
        }
    }

    fn take_in(&mut self, recorded: Recorded) {
        self.referee.note(&self.replayed, &recorded.event);
        invariants::of_event(&self.replayed, &recorded);
        self.replayed.head().advance(&recorded).unwrap();
        rules::apply(&mut self.replayed, &recorded.event, recorded.head).unwrap();
        audit(&mut self.auditor, &recorded);
        self.kinds.push(recorded.kind.clone());

        let (fact, head) = (&recorded.event.fact, recorded.head);
        if let Some(evidence) = recorded.event.cause.evidence() {
            assert_eq!(
                *self.receipts.entry(evidence.message_id).or_insert(head),
                head,
                "a message is in the log twice, or not at its receipt"
            );
        }
        if let (Some(chain), Some(PaymentFact::Requested(request))) = (fact.chain_id(), fact.payment()) {
            self.to_provider.push((chain.clone(), request.clone()));
        }
        if let (Some(chain), Some(ApprovalFact::Requested(approval))) = (fact.chain_id(), fact.approval())
            && let Some(said) = parties::decide(&mut self.rng, approval)
        {
            self.say(chain, said);
        }
        if SAGAS.iter().any(|saga| is_trigger(saga.triggers, &recorded)) {
            self.to_saga.push(recorded);
        }
    }

    /// Returns the chain's terms and events as text, to help debug a breach.
    async fn story_of(&self, chain: &Chain) -> String {
        let (mut lines, mut read) = (vec![serde_json::to_string(&chain.terms).unwrap()], 0);
        while let page @ [.., last] = &*self.log.read(read).await.unwrap() {
            let events = page.iter().map(|entry| Recorded::read(entry.body.clone()).unwrap().event);
            let own =
                events.filter(|event| event.fact.chain_id() == Some(&chain.id)).skip(usize::from(read == 0));
            lines.extend(own.map(|event| format!("{} {} {:?}", event.time, event.fact.kind(), event.fact)));
            read = last.sequence;
        }
        lines.join("\n")
    }

    fn now(&self) -> Timestamp {
        self.replayed.now(*self.real_time.lock().unwrap())
    }

    fn mishap(&mut self) -> bool {
        self.rng.u8(..100) < self.trouble
    }
}

async fn boot(
    log: &MemoryLog,
    archive: &MemoryArchive,
    time: &Arc<Mutex<Timestamp>>,
) -> (Engine, JoinHandle<Result<(), Corruption>>) {
    let time = Arc::clone(time);
    let settings = Settings { real_time: Arc::new(move || *time.lock().unwrap()), ..settings() };
    let (writer, engine) = Writer::open(log.clone(), archive.clone(), settings).await.unwrap();
    (engine, tokio::spawn(writer.run()))
}

/// Removes and returns up to `most` items of `queue`, in random order.
fn take_some<T>(rng: &mut Rng, queue: &mut Vec<T>, most: usize) -> Vec<T> {
    rng.shuffle(queue);
    queue.split_off(queue.len().saturating_sub(most))
}
