//! A log and an archive in memory, which fail on demand in the ways that real ones do.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use sep_events::event::{Recorded, SignedEvent};
use sep_events::id::{ChainId, MessageId};
use tokio::sync::watch;

use crate::log::{Append, AppendError, Entry, Log, MAX_APPEND_EVENTS, Unreachable};
use crate::rules::{self, Involvement as _};
use crate::state::State;
use crate::writer::{Archive, Engine, Recalled, Writer};

/// Starts a writer on `log`.
pub async fn running(log: &MemoryLog) -> Engine {
    let (writer, engine) =
        Writer::open(log.clone(), MemoryArchive::default(), super::settings()).await.unwrap();
    tokio::spawn(writer.run());
    engine
}

/// What goes wrong with one append.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The log refuses the append, and says so.
    Refused,
    /// The append never reaches the log, and the writer gets no answer.
    RequestLost,
    /// The log handles the append, but the writer gets no answer.
    AnswerLost,
}

#[derive(Clone, Debug, Default)]
pub struct MemoryLog(Arc<Mutex<Inner>>);

#[derive(Debug, Default)]
struct Inner {
    bodies: Vec<Bytes>,
    faults: VecDeque<Fault>,
    appends: Vec<usize>,
}

impl MemoryLog {
    pub fn holding(events: &[Recorded]) -> Self {
        let log = Self::default();
        log.tamper(|bodies| bodies.extend(events.iter().map(|event| event.body.clone())));
        log
    }

    /// Sets the faults that the next appends will meet, one each, replacing any that are left.
    pub fn fail(&self, faults: impl IntoIterator<Item = Fault>) {
        self.0.lock().unwrap().faults = faults.into_iter().collect();
    }

    pub fn tamper(&self, change: impl FnOnce(&mut Vec<Bytes>)) {
        change(&mut self.0.lock().unwrap().bodies);
    }

    pub fn events(&self) -> Vec<Recorded> {
        self.0.lock().unwrap().bodies.iter().map(|body| Recorded::read(body.clone()).unwrap()).collect()
    }

    /// Returns the number of events in each append that was stored.
    pub fn appends(&self) -> Vec<usize> {
        self.0.lock().unwrap().appends.clone()
    }
}

#[derive(Debug)]
pub struct MemoryAppend(MemoryLog, u64);

impl Append for MemoryAppend {
    async fn send_ahead(&mut self, _: &[SignedEvent]) {}

    /// Yields, so that other tasks' commands can join the batch.
    async fn opened(&mut self) {
        tokio::task::yield_now().await;
    }

    /// A request that is lost is lost only after its first event.
    async fn commit_each(self, events: &[SignedEvent]) -> Result<(), AppendError> {
        let (Self(log, after), (first, rest)) = (self, events.split_at(1));
        if !matches!(log.0.lock().unwrap().faults.front(), Some(Fault::RequestLost)) {
            return Self(log, after).commit(events).await;
        }
        log.0.lock().unwrap().faults.push_front(Fault::AnswerLost);
        let _ = Self(log.clone(), after).commit(first).await;
        // The fault is still waiting, and loses the rest.
        Self(log, after + 1).commit(rest).await
    }

    async fn commit(self, events: &[SignedEvent]) -> Result<(), AppendError> {
        let Self(log, after) = self;
        assert!((1..=MAX_APPEND_EVENTS).contains(&events.len()));
        let mut log = log.0.lock().unwrap();
        let fault = log.faults.pop_front();
        let fenced = log.bodies.len() as u64 != after;
        if !fenced && matches!(fault, None | Some(Fault::AnswerLost)) {
            log.bodies.extend(events.iter().map(|event| event.body.clone()));
            log.appends.push(events.len());
        }
        let cause = Unreachable::new("appending", "a planted fault");
        match fault {
            Some(Fault::Refused) => Err(AppendError::NotStored(cause)),
            Some(Fault::RequestLost | Fault::AnswerLost) => Err(AppendError::Unknown(cause)),
            None if fenced => Err(AppendError::Conflict),
            None => Ok(()),
        }
    }
}

impl Log for MemoryLog {
    type Append = MemoryAppend;

    fn begin(&self, after: u64) -> MemoryAppend {
        MemoryAppend(self.clone(), after)
    }

    fn few_events(&self) -> usize {
        4
    }

    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        Ok(self.0.lock().unwrap().bodies.len() as u64)
    }

    async fn read(&self, after: u64) -> Result<Vec<Entry>, Unreachable> {
        let log = self.0.lock().unwrap();
        let page = (after + 1..).zip(log.bodies.iter().skip(usize::try_from(after).unwrap())).take(64);
        Ok(page.map(|(sequence, body)| Entry { sequence, body: body.clone(), recorded: None }).collect())
    }
}

/// An archive that reads the log only when `catch_up` is called.
#[derive(Clone, Debug, Default)]
pub struct MemoryArchive {
    everything: Arc<Mutex<State>>,
    position: watch::Sender<u64>,
}

impl MemoryArchive {
    /// Empties the archive but keeps its published position, like a database that loses its last commits.
    pub fn lose_everything(&self) {
        *self.everything.lock().unwrap() = State::default();
    }

    pub fn catch_up(&self, log: &MemoryLog) {
        let mut state = self.everything.lock().unwrap();
        let unread = log.0.lock().unwrap().bodies[usize::try_from(state.head().sequence).unwrap()..].to_vec();
        for recorded in unread.into_iter().map(|body| Recorded::read(body).unwrap()) {
            rules::apply(&mut state, &recorded.event, recorded.head).unwrap();
        }
        self.position.send_replace(state.head().sequence);
    }
}

impl Archive for MemoryArchive {
    fn position(&self) -> watch::Receiver<u64> {
        self.position.subscribe()
    }

    async fn recall(&self, messages: &[MessageId], chains: &[ChainId]) -> Result<Recalled, Unreachable> {
        let state = self.everything.lock().unwrap();
        Ok(Recalled {
            position: state.head().sequence,
            messages: messages.iter().filter_map(|id| Some((*id, state.message(*id)?.clone()))).collect(),
            chains: chains
                .iter()
                .filter_map(|id| state.chain(id).filter(|chain| chain.is_closed()).cloned())
                .collect(),
        })
    }
}
