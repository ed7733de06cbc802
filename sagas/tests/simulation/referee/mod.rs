//! Watches a log for a breach of the five guarantees in docs/guarantees.md. The referee works out from the
//! events who has been honest, so it can judge any history, and each party in it.
//!
//! The referee is written from that page, not from the rules. It asks the rules only who is being waited for,
//! and whether they would accept a dispute.

mod blame;
mod ending;
mod grants;
mod pay;
mod recourse;

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};

use sep_engine::State;
use sep_engine::rules::is_deadline_due;
use sep_events::event::{Event, Fact};
use sep_events::id::ChainId;
use sep_events::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Guarantee {
    WorkIsPaidFor,
    PaymentHasRecourse,
    EverythingEnds,
    NobodyIsBoundBeyondAGrant,
    BlameIsTrue,
}

#[derive(Clone, Debug)]
pub(crate) struct Breach {
    pub guarantee: Guarantee,
    pub chain: ChainId,
    pub what: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is broken in {}: {}", self.guarantee, self.chain, self.what)
    }
}

/// What went wrong, if anything did.
type Finding = Result<(), String>;

#[derive(Clone, Default)]
pub(crate) struct Referee {
    cases: BTreeMap<ChainId, Case>,
    precedents: grants::Precedents,
    /// The chain and the time of the last decision, until `review` has seen the state after it.
    unreviewed: Option<(ChainId, Timestamp)>,
    breaches: Vec<Breach>,
}

/// What is remembered of one chain.
#[derive(Clone, Default, Hash)]
struct Case {
    pay: pay::Record,
    ending: ending::Record,
    grants: grants::Record,
    blame: blame::Record,
}

impl Referee {
    /// Records an event and any breach in it. `before` is the state that `event` is about to be applied to.
    pub(crate) fn note(&mut self, before: &State, event: &Event) {
        if !event.cause.continues() {
            self.review(before);
        }
        let Fact::Chain(id, fact) = &event.fact else { return };
        self.unreviewed = Some((id.clone(), event.time));
        let case = self.cases.entry(id.clone()).or_default();
        let Some(chain) = before.chain(id) else { return };
        case.ending.note(chain, fact);
        let findings = [
            (Guarantee::WorkIsPaidFor, case.pay.note(chain, fact)),
            (
                Guarantee::NobodyIsBoundBeyondAGrant,
                case.grants.note(before, chain, event, fact, &mut self.precedents),
            ),
            (Guarantee::BlameIsTrue, case.blame.note(chain, event, fact)),
        ];
        self.record(id, findings);
    }

    /// Returns the breaches found since the last call. `state` must be the state after a whole decision.
    pub(crate) fn verdict(&mut self, state: &State, now: Timestamp) -> Vec<Breach> {
        self.review(state);
        // While a deadline is due but has not fired, it is too early to say that the exchange has failed.
        if !is_deadline_due(state, now) {
            for id in self.cases.keys().cloned().collect::<Vec<_>>() {
                let (chain, case) = (state.chain(&id).unwrap(), self.cases.get_mut(&id).unwrap());
                let findings = [
                    (Guarantee::BlameIsTrue, case.blame.check(chain, now)),
                    (Guarantee::WorkIsPaidFor, case.pay.check(chain, &case.blame)),
                    (Guarantee::PaymentHasRecourse, recourse::check(state, chain, now)),
                    (Guarantee::EverythingEnds, case.ending.check(chain, now)),
                ];
                self.record(&id, findings);
            }
        }
        std::mem::take(&mut self.breaches)
    }

    /// Forgets the chains so far, but not what people have approved in them.
    pub(crate) fn close_cases(&mut self) {
        (self.cases, self.unreviewed, self.breaches) = Default::default();
    }

    /// Hashes what the referee remembers. Two histories with equal chains may still be judged differently.
    pub(crate) fn hash_cases(&self, hasher: &mut impl Hasher) {
        self.cases.hash(hasher);
    }

    fn review(&mut self, state: &State) {
        if let Some((id, time)) = self.unreviewed.take() {
            self.cases.get_mut(&id).unwrap().blame.review(state.chain(&id).unwrap(), time);
        }
    }

    fn record(&mut self, chain: &ChainId, findings: impl IntoIterator<Item = (Guarantee, Finding)>) {
        let breach = |(guarantee, finding): (_, Finding)| {
            Some(Breach { guarantee, chain: chain.clone(), what: finding.err()? })
        };
        self.breaches.extend(findings.into_iter().filter_map(breach));
    }
}
