//! The given/when/then harness: given a history, when a command arrives, then these events
//! follow or it is refused.
//!
//! Each step goes through the writer's own batch, and each event is written and read back. So every test of a
//! rule also tests the event format, forwarding and snapshots, and that an auditor would accept the events.

use std::num::NonZeroU64;
use std::sync::{Arc, LazyLock};

use sep_events::authority::Scope;
use sep_events::event::{
    ApprovalFact, Cause, ChainFact, Draft, Event, Fact, FailureReason, Origin, PaymentFact, Recorded,
};
use sep_events::id::AgentId;
use sep_events::payment::{Capabilities, Operation, PaymentRequest};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use serde_json::{Value, json};

use super::cast::{CAST, PARTY, enrol_adapter, enrol_in_tier};
use super::{
    CHAIN, Patch as _, START, adapter_of, admit, approver_of, authority, complete, confirm, enrol_agent,
    exchange_key, founding, hybrid, ring, signal, start, successor_key, verdict,
};
use crate::chain::{Chain, Edge, Payment};
use crate::command::{Command, Founding, Listing, PaymentAction, Request};
use crate::replay::Replay;
use crate::rules::{self, PAYMENT_TRIGGERS, UNDO_TRIGGERS, has_forward_step_due, has_undo_due};
use crate::state::{Receipt, State};
use crate::writer::Keyring;
use crate::writer::batch::{Batch, Decision};

#[derive(Clone, Debug)]
pub struct Given {
    state: State,
    log: Vec<Recorded>,
    real_time: Timestamp,
    limit_scale: NonZeroU64,
    auditor: Replay,
}

#[derive(Debug)]
#[must_use = "a test must say what follows"]
pub struct When {
    after: Given,
    first_new: usize,
    answer: Decision,
}

static KEYRING: LazyLock<Keyring> = LazyLock::new(|| Keyring {
    current: Arc::new(successor_key()),
    previous: Some(Arc::new(exchange_key())),
});
static EXCHANGE: LazyLock<Given> = LazyLock::new(|| Given::founded(founding(true)));
static EXCHANGE_ON_VERSION_1: LazyLock<Given> =
    LazyLock::new(|| Given::founded(Box::new(Founding { rules: RulesVersion::FIRST, ..*founding(true) })));

/// Builders for the history that a test starts from.
impl Given {
    pub fn nothing() -> Self {
        Self {
            state: State::default(),
            log: Vec::new(),
            real_time: START.parse().unwrap(),
            limit_scale: NonZeroU64::MAX,
            auditor: Replay::default(),
        }
    }

    /// Turns on the usual rate limits. Until this is called, they are too high to reach.
    pub fn with_rate_limits(self) -> Self {
        Self { limit_scale: NonZeroU64::MIN, ..self }
    }

    /// Returns an exchange with the whole cast enrolled.
    pub fn founded(founding: Box<Founding>) -> Self {
        Self::founded_with_tier(founding, "established")
    }

    fn founded_with_tier(founding: Box<Founding>, tier: &str) -> Self {
        let mut given = Self::nothing().when_commanded(&Command::Create(founding)).accepted();
        for (name, scopes) in CAST {
            let rails: &[_] = if name == "adapter" { &["acme"] } else { &[] };
            given =
                given.and_operator(enrol_in_tier(name, tier)).and_operator(enrol_agent(name, scopes, rails));
            if scopes.contains(&Scope::Confirm) {
                given = given.and_operator(enrol_agent(&approver_of(name), &[Scope::Approve], &[]));
            }
        }
        let bank = Capabilities { hold: false, refund: false, status: false };
        let audited = Capabilities { status: true, ..Capabilities::default() };
        given.and_operator(enrol_adapter("bank", bank)).and_operator(enrol_adapter("audited", audited))
    }

    /// Returns a sandbox with the whole cast enrolled.
    pub fn an_exchange() -> Self {
        EXCHANGE.clone()
    }

    pub fn an_exchange_on_version_1() -> Self {
        EXCHANGE_ON_VERSION_1.clone()
    }

    pub fn an_exchange_of_anchors() -> Self {
        Self::founded_with_tier(founding(true), "anchor")
    }

    /// Gives a new participant the agents that the cast's parties have.
    pub fn and_agents_of(self, party: &str) -> Self {
        self.and_operator(enrol_agent(party, PARTY, &[])).and_operator(enrol_agent(
            &approver_of(party),
            &[Scope::Approve],
            &[],
        ))
    }

    /// Returns an exchange on which `proposal` has committed, and the money on the edge `pay` is held.
    pub fn paid_for(proposal: Value) -> Self {
        Self::committed(proposal).and_the_saga_ran().and_answered("pay", "succeeded")
    }

    /// Appends `facts` as signed events, bypassing the rules.
    pub fn and_forged(mut self, facts: impl IntoIterator<Item = ChainFact>) -> Self {
        let genesis = self.state.genesis().unwrap();
        let origin = Origin::new(genesis.exchange_id, genesis.public_key);
        for fact in facts {
            let fact = Fact::Chain(CHAIN.parse().unwrap(), fact);
            let event = Event { time: self.now(), cause: Cause::Deadline, fact, warnings: Vec::new() };
            let recorded =
                Recorded::read(KEYRING.sign(Draft::link(&event, &origin, self.state.head())).body).unwrap();
            rules::apply(&mut self.state, &event, recorded.head).unwrap();
            self.auditor.take_unchecked(&event, recorded.head).unwrap();
            self.log.push(recorded);
        }
        self
    }

    pub fn an_exchange_with_a_checker() -> Self {
        Self::an_exchange().and_operator(enrol_agent(super::CHECKER, &[Scope::Verify], &[]))
    }

    pub fn a_proposed_ring() -> Self {
        Self::an_exchange().and("broker", ring())
    }

    pub fn committed(proposal: Value) -> Self {
        Self::an_exchange().and_committed(proposal)
    }

    pub fn and_committed(self, proposal: Value) -> Self {
        let given = self.and("broker", proposal);
        let terms = given.chain().terms.clone();
        terms
            .participants()
            .iter()
            .fold(given, |given, party| given.and(party.as_str(), confirm(party.as_str())))
    }

    pub fn an_executing_ring() -> Self {
        Self::committed(ring())
    }

    pub fn an_executing_hybrid() -> Self {
        Self::paid_for(hybrid())
    }

    #[track_caller]
    pub fn and(self, who: &str, message: Value) -> Self {
        self.when(who, message).accepted()
    }

    #[track_caller]
    pub fn and_operator(self, request: Request) -> Self {
        self.when_operator(request).accepted()
    }

    #[track_caller]
    pub fn and_listed(self, who: &str, document: Value) -> Self {
        self.when_listing(who, super::listed(document)).accepted()
    }

    #[track_caller]
    pub fn and_delivered(self, edge: &str) -> Self {
        let provider = self.edge(edge).terms.provider_id.clone();
        self.and(provider.as_str(), start(edge)).and(provider.as_str(), complete(edge))
    }

    #[track_caller]
    pub fn and_satisfied(self, edge: &str) -> Self {
        let recipient = self.edge(edge).terms.recipient_id.clone();
        self.and_delivered(edge).and(recipient.as_str(), signal(edge, "satisfied"))
    }

    /// Satisfies all that the hybrid chain's payment depends on.
    #[track_caller]
    pub fn and_earned(self) -> Self {
        self.and_satisfied("ab").and_satisfied("bc").and_satisfied("da")
    }

    /// The saga asks for a hold, and gets one that lapses at `expiry`.
    #[track_caller]
    pub fn and_held_until(self, edge: &str, expiry: &str) -> Self {
        let given = self.and_the_saga_ran();
        let hold = given.result(edge, "succeeded").with("/expires_at", expiry);
        given.when_adapter_says(edge, hold).accepted()
    }

    #[track_caller]
    pub fn and_the_saga_ran(self) -> Self {
        self.when_the_saga_runs().accepted()
    }

    #[track_caller]
    pub fn and_answered(self, edge: &str, outcome: &str) -> Self {
        self.when_answered(edge, outcome).accepted()
    }

    #[track_caller]
    pub fn at(self, time: &str) -> Self {
        self.when_the_clock_reaches(time).accepted()
    }
}

/// The actions that a test can take.
impl Given {
    /// Sends `message` as `who`. If it is held, it is approved at once, and the result
    /// omits the approval events.
    #[track_caller]
    pub fn when(self, who: &str, message: Value) -> When {
        let sent = self.when_unapproved(who, message);
        let Some(Event {
            fact: Fact::Chain(chain, ChainFact::Approval(ApprovalFact::Requested(held))), ..
        }) = sent.new_events().last().map(|last| last.event.clone())
        else {
            return sent;
        };
        let approval = verdict(held.approval_id, "approve").with("/chain_id", chain);
        let approved =
            sent.after.when_unapproved(&approver_of(held.agent_id.participant().as_str()), approval);
        When {
            first_new: approved.first_new + 1,
            answer: approved.answer.and(sent.answer),
            after: approved.after,
        }
    }

    #[track_caller]
    pub fn when_unapproved(self, who: &str, message: Value) -> When {
        match admit(who, self.state.head().sequence, message) {
            Ok(command) => self.when_commanded(&command),
            Err(refusal) => When { first_new: self.log.len(), after: self, answer: Err(refusal) },
        }
    }

    #[track_caller]
    pub fn when_operator(self, request: Request) -> When {
        self.when_requested_by(&AgentId::operator().to_string(), request)
    }

    #[track_caller]
    pub fn when_requested_by(self, who: &str, request: Request) -> When {
        self.when_commanded(&Command::request(authority(who, Scope::Operate), request))
    }

    #[track_caller]
    pub fn when_listing(self, who: &str, listing: Listing) -> When {
        self.when_commanded(&Command::request(authority(who, Scope::Confirm), Request::List(listing)))
    }

    #[track_caller]
    pub fn when_the_saga_runs(self) -> When {
        self.when_commanded(&Command::AdvancePayments(CHAIN.parse().unwrap()))
    }

    #[track_caller]
    pub fn when_answered(self, edge: &str, outcome: &str) -> When {
        let result = self.result(edge, outcome);
        self.when_adapter_says(edge, result)
    }

    #[track_caller]
    pub fn when_adapter_says(self, edge: &str, result: Value) -> When {
        let adapter = adapter_of(self.payment(edge).settlement.protocol.rail.as_str());
        self.when(&adapter, result)
    }

    /// Asks for `action` on the payment on `edge`, as `who` with a token that has `scope`.
    #[track_caller]
    pub fn when_asked_to(self, action: PaymentAction, edge: &str, who: &str, scope: Scope) -> When {
        let request = Request::Payment {
            chain_id: CHAIN.parse().unwrap(),
            edge_id: edge.parse().unwrap(),
            action,
            statement: None,
        };
        self.when_commanded(&Command::request(authority(who, scope), request))
    }

    #[track_caller]
    pub fn when_the_operator_states(self, action: PaymentAction, edge: &str, statement: &str) -> When {
        let (chain_id, edge_id, statement) = (
            CHAIN.parse().unwrap(),
            edge.parse().unwrap(),
            Some(sep_events::text::Text::shortened(statement)),
        );
        self.when_operator(Request::Payment { chain_id, edge_id, action, statement })
    }

    #[track_caller]
    pub fn when_the_operator_asks_to(self, action: PaymentAction, edge: &str) -> When {
        self.when_asked_to(action, edge, &AgentId::operator().to_string(), Scope::Operate)
    }

    /// Runs the writer at the real time `time`, as if it had not run since its last event.
    #[track_caller]
    pub fn when_real_time_is(self, time: &str) -> When {
        Self { real_time: time.parse().unwrap(), ..self }.when_commanded(&Command::Tick)
    }

    #[track_caller]
    pub fn when_the_clock_reaches(self, time: &str) -> When {
        self.and_operator(Request::MoveClock(time.parse().unwrap())).when_commanded(&Command::Tick)
    }

    #[track_caller]
    pub fn when_commanded(mut self, command: &Command) -> When {
        let (first_new, was_due) = (self.log.len(), self.sagas_due());
        let mut batch = Batch::new(self.state.clone(), self.real_time, self.limit_scale);
        let forwarded = serde_json::from_slice(&serde_json::to_vec(command).unwrap()).unwrap();
        let answer = batch.decide(&forwarded).unwrap().unwrap();
        for draft in batch.drafts {
            let bytes = draft.signed_bytes();
            let signed = KEYRING.sign(draft);
            let recorded = Recorded::read(signed.body).unwrap();
            assert_eq!(signed.recorded.as_deref(), Some(&recorded), "the event reads back as another");
            assert_eq!(recorded.body.len(), bytes);
            rules::apply(&mut self.state, &recorded.event, recorded.head).unwrap();
            super::audit(&mut self.auditor, &recorded);
            self.log.push(recorded);
        }
        assert_eq!(self.state, batch.overlay, "replay gives another state than the writer had");

        let sagas = [PAYMENT_TRIGGERS, UNDO_TRIGGERS].into_iter().zip(was_due).zip(self.sagas_due());
        for ((triggers, was_due), is_due) in sagas {
            let wakes_the_saga = self.log[first_new..].iter().any(|event| is_trigger(triggers, event));
            assert!(was_due || wakes_the_saga || !is_due, "a payment fell due and the saga would not hear");
        }
        When { after: self, first_new, answer }
    }

    /// Returns whether the payment saga has work, and whether the compensation saga has.
    fn sagas_due(&self) -> [bool; 2] {
        let chain = self.state.chain(&CHAIN.parse().unwrap());
        [chain.is_some_and(has_forward_step_due), chain.is_some_and(has_undo_due)]
    }
}

/// Accessors and assertions.
impl Given {
    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn now(&self) -> Timestamp {
        self.state.now(self.real_time)
    }

    pub fn auditor(&self) -> &Replay {
        &self.auditor
    }

    pub fn log(&self) -> &[Recorded] {
        &self.log
    }

    /// Returns the last event's `data`.
    pub fn last(&self) -> Value {
        serde_json::from_slice::<Value>(&self.log.last().unwrap().body).unwrap()["data"].take()
    }

    #[track_caller]
    pub fn assert_halted(&self, reason: FailureReason, edges: &[&str], at_fault: &[&str]) {
        let failure = &self.chain().compensation.as_ref().unwrap().failure;
        assert_eq!(
            (failure.reason, json!(failure.failed_edges), json!(failure.at_fault)),
            (reason, json!(edges), json!(at_fault))
        );
    }

    /// Returns a `CompensationResponse` to the plan being voted on.
    pub fn response(&self, decision: &str) -> Value {
        json!({"message_type": "CompensationResponse", "decision": decision, "reply_to": self.chain().vote().unwrap().plan.plan_id})
    }

    pub fn chain(&self) -> &Chain {
        self.state.chain(&CHAIN.parse().unwrap()).unwrap()
    }

    pub fn edge(&self, id: &str) -> &Edge {
        self.chain().edge(&id.parse().unwrap()).unwrap()
    }

    pub fn payment(&self, edge: &str) -> &Payment {
        self.edge(edge).payment.as_deref().unwrap()
    }

    /// Returns every payment request so far.
    pub fn requests(&self) -> Vec<PaymentRequest> {
        requests_in(&self.log)
    }

    /// Returns a `PaymentResult` for the latest request on `edge`.
    pub fn result(&self, edge: &str, outcome: &str) -> Value {
        let request = self.requests().into_iter().rfind(|request| request.edge_id.as_str() == edge).unwrap();
        let new_reference = format!("hold-{edge}-{}", self.payment(edge).operations_requested);
        json!({
            "message_type": "PaymentResult",
            "payment_id": request.payment_id,
            "operation_id": request.operation_id,
            "outcome": outcome,
            "provider_reference": request.provider_reference.as_ref().map_or(&*new_reference, |reference| reference.as_str()),
        })
    }
}

/// Returns whether a consumer of `triggers` would be given `event`.
pub fn is_trigger(triggers: &[&str], event: &Recorded) -> bool {
    let matches = |subject: &&str| {
        subject.strip_suffix('*').map_or(*subject == event.kind, |start| event.kind.starts_with(start))
    };
    event.kind != "payment.requested" && triggers.iter().any(matches)
}

fn requests_in(events: &[Recorded]) -> Vec<PaymentRequest> {
    let request = |recorded: &Recorded| match recorded.event.fact.payment()? {
        PaymentFact::Requested(request) => Some(request.clone()),
        _ => None,
    };
    events.iter().filter_map(request).collect()
}

impl When {
    #[track_caller]
    pub fn receipt(&self) -> Receipt {
        match &self.answer {
            Ok(receipt) => receipt.clone(),
            Err(refusal) => panic!("refused: {refusal}"),
        }
    }

    #[track_caller]
    pub fn accepted(self) -> Given {
        self.receipt();
        self.after
    }

    /// Expects events of exactly these types.
    #[track_caller]
    pub fn then(self, expected: &[&str]) -> Given {
        self.receipt();
        let (mut snapshot, key) = (Vec::new(), &KEYRING.current);
        self.after.state.write_snapshot(key, &mut snapshot).unwrap();
        assert_eq!(rules::read_snapshot(&key.public_key(), &snapshot[..]).unwrap(), self.after.state);
        assert_eq!(self.new_events().iter().map(|event| &event.kind).collect::<Vec<_>>(), expected);
        self.after
    }

    /// Expects exactly these operations to be requested, each with its edge.
    #[track_caller]
    pub fn then_requests(self, expected: &[(&str, Operation)]) -> Given {
        let requests = requests_in(self.new_events());
        assert_eq!(
            requests.iter().map(|request| (request.edge_id.as_str(), request.operation)).collect::<Vec<_>>(),
            expected
        );
        self.accepted()
    }

    /// Expects no event, and a refusal whose reason mentions `cause`.
    #[track_caller]
    pub fn then_refused(self, code: Code, cause: &str) -> Refusal {
        assert!(
            self.new_events().is_empty(),
            "events were recorded: {:?}",
            self.new_events().iter().map(|e| &e.kind).collect::<Vec<_>>()
        );
        let refusal = self.answer.unwrap_err();
        assert!(
            refusal.code == code && refusal.reason.contains(cause),
            "expected {code:?} about {cause:?}, got {refusal:?}"
        );
        refusal
    }

    fn new_events(&self) -> &[Recorded] {
        &self.after.log[self.first_new..]
    }
}
