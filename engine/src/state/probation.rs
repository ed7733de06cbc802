//! The records of participants on probation, and who has earned promotion. The criteria are those of
//! section 3.1 of the protocol's trust model.

use std::collections::BTreeMap;

use sep_events::authority::TrustTier;
use sep_events::event::{ChainFact, ExchangeFact};
use sep_events::id::ParticipantId;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::{IndexRules, Mark, Measure};
use crate::chain::Chain;

const TIME_IN_NETWORK: TimeDelta = TimeDelta::days(90);
const CHAINS_COMPLETED: i64 = 5;
const SATISFIED_PERCENT: i64 = 80;
const ON_TIME_PERCENT: i64 = 75;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Probation {
    records: imbl::HashMap<ParticipantId, Record>,
    /// Participants whose records are good enough, ordered by when they will have been enrolled long enough.
    candidates: imbl::OrdSet<(Timestamp, ParticipantId)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Record {
    joined_at: Timestamp,
    counts: BTreeMap<Measure, i64>,
}

impl Probation {
    pub(crate) fn next_promotion(&self) -> Option<&(Timestamp, ParticipantId)> {
        self.candidates.get_min()
    }

    pub(crate) fn apply(&mut self, fact: &ExchangeFact, time: Timestamp) {
        match fact {
            ExchangeFact::ParticipantEnrolled(new) if new.trust_tier == TrustTier::Probationary => {
                self.records.insert(new.id.clone(), Record { joined_at: time, counts: BTreeMap::new() });
            }
            ExchangeFact::ParticipantPromoted { participant_id, .. } => self.end(participant_id),
            // Probation that the operator imposes begins with an empty record.
            ExchangeFact::ParticipantChanged { participant_id, change } => match change.trust_tier {
                Some(TrustTier::Probationary) => {
                    self.records
                        .entry(participant_id.clone())
                        .or_insert(Record { joined_at: time, counts: BTreeMap::new() });
                }
                Some(_) => self.end(participant_id),
                None => {}
            },
            &ExchangeFact::ClockSetBack { now } => {
                for (id, record) in self.records.iter_mut() {
                    let was_candidate = self.candidates.remove(&(record.due(), id.clone())).is_some();
                    record.joined_at = now.min(record.joined_at);
                    self.candidates.extend(was_candidate.then(|| (record.due(), id.clone())));
                }
            }
            _ => {}
        }
    }

    fn end(&mut self, participant: &ParticipantId) {
        if let Some(record) = self.records.remove(participant) {
            self.candidates.remove(&(record.due(), participant.clone()));
        }
    }

    /// Updates the records for `fact`. `chain` must already have the fact applied.
    pub(crate) fn note<R: IndexRules>(&mut self, fact: &ChainFact, chain: &Chain) {
        if self.records.is_empty() {
            return;
        }
        for Mark { participant, measure, change } in R::marks(fact, chain) {
            let Some(record) = self.records.get_mut(&participant) else { continue };
            *record.counts.entry(measure).or_default() += change;
            let candidate = (record.due(), participant);
            if record.is_good() {
                self.candidates.insert(candidate);
            } else {
                self.candidates.remove(&candidate);
            }
        }
    }
}

impl Record {
    fn due(&self) -> Timestamp {
        self.joined_at.plus(TIME_IN_NETWORK)
    }

    /// Returns whether the record is good enough for promotion. In the satisfaction rate, partial
    /// satisfaction scores half and a lost dispute scores zero.
    fn is_good(&self) -> bool {
        use Measure::{DeliveredLate, DeliveredOnTime, DisputesLost, PartiallySatisfied, Satisfied};
        let count = |measure| self.counts.get(&measure).copied().unwrap_or_default();
        let judged = count(Satisfied) + count(PartiallySatisfied) + count(DisputesLost);
        count(Measure::ChainsCompleted) >= CHAINS_COMPLETED
            && count(Measure::ChainsAtFault) == 0
            && 100 * count(Satisfied) + 50 * count(PartiallySatisfied) >= SATISFIED_PERCENT * judged
            && 100 * count(DeliveredOnTime)
                >= ON_TIME_PERCENT * (count(DeliveredOnTime) + count(DeliveredLate))
    }
}

#[cfg(test)]
mod tests {
    use sep_events::version::RulesVersion;
    use serde_json::Value;

    use crate::Request;
    use crate::testing::{
        Given, Patch as _, bare, complete, confirm, edge, enrol_probationer, ring, signal, start,
    };

    const DAY_90: &str = "2026-05-06T14:30:00Z";

    /// `p` has bartered with `a` once for each of the signals that it got.
    fn given_a_record(exchange: Given, signals: &[&str]) -> Given {
        let given = exchange.and_operator(enrol_probationer("p")).and_agents_of("p");
        signals.iter().enumerate().fold(given, |given, (number, level)| {
            let mut steps = agreement();
            steps.extend([("p", start("pa")), ("p", complete("pa")), ("a", signal("pa", level))]);
            steps.extend([("a", start("ap")), ("a", complete("ap")), ("p", signal("ap", "satisfied"))]);
            steps.into_iter().fold(given, |given, (who, step)| {
                given.and(who, step.with("/chain_id", format!("c{number}")))
            })
        })
    }

    fn agreement() -> Vec<(&'static str, Value)> {
        vec![
            ("broker", ring().with("/edges", ["pa", "ap"].map(edge))),
            ("a", confirm("a")),
            ("p", confirm("p")),
        ]
    }

    fn abandoned_by(who: &str, given: Given) -> Given {
        agreement()
            .into_iter()
            .fold(given, |given, (who, step)| given.and(who, step))
            .and(who, bare("ParticipantWithdrawal"))
    }

    fn tier_at(given: &Given, time: &str) -> &'static str {
        let given = given.clone().when_the_clock_reaches(time).accepted();
        given.state().registry().tier(&"p".parse().unwrap()).as_str()
    }

    #[test]
    fn five_good_chains_and_ninety_days_end_probation_and_anothers_fault_does_not_count() {
        let signals = ["satisfied", "satisfied", "satisfied", "partially_satisfied", "partially_satisfied"];
        let given = abandoned_by("a", given_a_record(Given::an_exchange(), &signals));
        assert_eq!(
            ["2026-05-06T14:29:59Z", DAY_90].map(|time| tier_at(&given, time)),
            ["probationary", "established"]
        );
    }

    #[test]
    fn too_few_chains_too_little_satisfaction_or_one_fault_do_not() {
        let record = |signals: &[&str]| given_a_record(Given::an_exchange(), signals);
        for given in [
            record(&["satisfied"; 4]),
            record(&["partially_satisfied"; 5]),
            abandoned_by("p", record(&["satisfied"; 5])),
        ] {
            assert_eq!(tier_at(&given, DAY_90), "probationary");
        }
    }

    #[test]
    fn a_tier_that_the_operator_sets_is_not_undone_by_an_old_record() {
        let set = |given: Given, tier| {
            given.and_operator(crate::testing::change_participant(
                "p",
                &serde_json::json!({"trust_tier": tier}),
            ))
        };
        let anchor = set(given_a_record(Given::an_exchange(), &["satisfied"; 5]), "anchor");
        assert_eq!(tier_at(&anchor, DAY_90), "anchor");
        assert_eq!(tier_at(&set(anchor, "probationary"), DAY_90), "probationary");
    }

    #[test]
    fn a_record_from_before_adoption_counts_from_then() {
        let given = given_a_record(Given::an_exchange_on_version_1(), &["satisfied"; 5]);
        let given = given.when_the_clock_reaches(DAY_90).then(&[]);
        given
            .when_operator(Request::AdoptRules(RulesVersion::NEWEST))
            .then(&["rules.adopted", "participant.promoted"]);
    }
}
