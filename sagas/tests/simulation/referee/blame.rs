//! Checks the guarantee "blame is true".

use std::collections::{BTreeMap, BTreeSet};

use sep_engine::chain::{Chain, DisputeOrigin, Edge, Stage};
use sep_engine::rules::waits;
use sep_events::event::{
    ChainFact, CompensationFact, EdgeFact, Event, FailureReason, LifecycleFact, PaymentFact, Resolution,
};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::payment::{FailedSide, Operation};
use sep_events::time::{TimeDelta, Timestamp};

use super::Finding;

#[derive(Clone, Default, Hash)]
pub(super) struct Record {
    /// For each undelivered edge, the time since which its provider has been free to work on it.
    duties: BTreeMap<EdgeId, Timestamp>,
    /// For each troubled payment operation, the time since which a party has had to put it right.
    troubles: BTreeMap<(EdgeId, Operation, ParticipantId), Timestamp>,
    dishonest: BTreeSet<ParticipantId>,
    /// The dishonest parties that must be found at fault, each with what it did.
    guilty: BTreeMap<ParticipantId, &'static str>,
    blamed: BTreeSet<ParticipantId>,
}

impl Record {
    pub(super) fn is_honest(&self, party: &ParticipantId) -> bool {
        !self.dishonest.contains(party)
    }

    pub(super) fn note(&mut self, chain: &Chain, event: &Event, fact: &ChainFact) -> Finding {
        // Skip an outage's event: it is recorded late, and moves the deadlines that passed in the outage.
        if !matches!(fact, ChainFact::Lifecycle(LifecycleFact::Extended(_))) {
            self.note_time(chain, event.time);
        }
        match fact {
            ChainFact::Edge(id, EdgeFact::DisputeClosed { resolution: Resolution::DeliveryFails, .. }) => {
                let edge = chain.edge(id).unwrap();
                let provider = &edge.terms.provider_id;
                let origin = edge.dispute.as_ref().unwrap().origin;
                if !event.cause.is_from_message()
                    && !matches!(origin, DisputeOrigin::Provider | DisputeOrigin::FailedCheck)
                {
                    return Err(format!("{provider} lost the dispute on {id} by another's silence"));
                }
                self.convict(provider, "lost a dispute as provider");
            }
            ChainFact::Payment(key, fact) => {
                self.note_payment(chain.edge(&key.edge_id).unwrap(), fact, event.time);
            }
            ChainFact::Lifecycle(LifecycleFact::Halted(failure)) => {
                if failure.reason == FailureReason::ParticipantWithdrawal {
                    self.convict(event.cause.authority().unwrap().participant(), "withdrew");
                }
                self.duties.clear();
                return failure.at_fault.iter().try_for_each(|party| self.blame(party));
            }
            ChainFact::Lifecycle(LifecycleFact::Blamed { participant_id, .. }) => {
                return self.blame(participant_id);
            }
            ChainFact::Lifecycle(LifecycleFact::Restructured { .. }) => {
                let outcome = self.check_guilty();
                (self.duties, self.guilty, self.blamed) = Default::default();
                return outcome;
            }
            ChainFact::Compensation(CompensationFact::Adopted { .. }) => {
                self.duties.retain(|id, _| !chain.compensation.as_ref().unwrap().continuing.contains(id));
            }
            _ => {}
        }
        Ok(())
    }

    /// Updates which providers owe work. `chain` is the state after a decision at `time`.
    pub(super) fn review(&mut self, chain: &Chain, time: Timestamp) {
        let asked = waits(chain).into_iter().filter(|wait| matches!(wait.to, "start" | "deliver"));
        let asked: BTreeSet<_> = asked.filter_map(|wait| wait.edge_id).collect();
        let is_stalling = |edge: &Edge| {
            let is_own = edge.open_dispute().is_some_and(|dispute| dispute.origin == DisputeOrigin::Provider);
            is_own && edge.owes_work() && edge.terms.dependencies.is_empty() && chain.is_on_course()
        };
        self.duties.retain(|id, _| asked.contains(id) || is_stalling(chain.edge(id).unwrap()));
        for id in asked {
            let opens = chain.terms.timing.window_of(&id).start.start();
            self.duties.entry(id).or_insert(time.max(opens));
        }
    }

    pub(super) fn check(&mut self, chain: &Chain, now: Timestamp) -> Finding {
        self.note_time(chain, now);
        self.check_guilty()
    }

    fn check_guilty(&self) -> Finding {
        let unblamed = self.guilty.iter().find(|(party, _)| !self.blamed.contains(party));
        unblamed.map_or(Ok(()), |(party, deed)| Err(format!("{party} {deed}, and is not at fault")))
    }

    fn note_time(&mut self, chain: &Chain, now: Timestamp) {
        let has_passed = |since: Timestamp, span: TimeDelta| chain.extended(since, since.plus(span)) <= now;
        let grace = chain.terms.timing.grace();
        for (id, since) in self.duties.clone() {
            let edge = chain.edge(&id).unwrap();
            let due = edge.redeliver_by.unwrap_or(chain.terms.timing.window_of(&id).end).end();
            let is_unstarted = edge.stage == Stage::NotStarted;
            let is_overdue =
                chain.extended(chain.terms_set_at, due.plus(grace)) <= now && has_passed(since, grace);
            if is_overdue || is_unstarted && has_passed(since, TimeDelta::days(7)) {
                // Finishing after a halt is optional, and a payee may not know that it had to start.
                let is_optional = !chain.is_on_course() && chain.continues_since(edge).is_none()
                    || is_unstarted
                        && edge.terms.settlement.as_ref().is_some_and(|terms| terms.capture_is_implied);
                if is_optional {
                    self.dishonest.insert(edge.terms.provider_id.clone());
                } else {
                    self.convict(&edge.terms.provider_id, "missed a deadline");
                }
            }
        }
        for ((id, _, party), since) in &self.troubles {
            let payment = chain.edge(id).unwrap().payment.as_ref().unwrap();
            let is_with_provider = !payment.awaits_payer()
                && [Operation::Authorize, Operation::Capture]
                    .into_iter()
                    .any(|taking| payment.is_awaiting(taking));
            if has_passed(*since, TimeDelta::hours(72)) && !is_with_provider {
                self.dishonest.insert(party.clone());
            }
        }
    }

    fn note_payment(&mut self, edge: &Edge, fact: &PaymentFact, time: Timestamp) {
        let [payee, payer] = edge.terms.parties();
        match fact {
            PaymentFact::Declined(report) | PaymentFact::RequiresAction(report) => {
                let party = match report.failed_side {
                    None | Some(FailedSide::Payer) => payer,
                    Some(FailedSide::Payee) => payee,
                    Some(FailedSide::Rail) => return,
                };
                self.troubles.entry((edge.id().clone(), report.operation, party.clone())).or_insert(time);
            }
            PaymentFact::Authorized(report) | PaymentFact::Captured(report) => {
                self.troubles
                    .retain(|(id, operation, _), _| (id, *operation) != (edge.id(), report.operation));
            }
            _ => {}
        }
    }

    fn convict(&mut self, party: &ParticipantId, deed: &'static str) {
        self.dishonest.insert(party.clone());
        self.guilty.entry(party.clone()).or_insert(deed);
    }

    fn blame(&mut self, party: &ParticipantId) -> Finding {
        self.blamed.insert(party.clone());
        if self.is_honest(party) { Err(format!("{party} was honest, and is at fault")) } else { Ok(()) }
    }
}
