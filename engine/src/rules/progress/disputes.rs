//! The deadlines of a dispute. A party gains nothing by raising one and then staying silent.

use std::collections::BTreeSet;

use sep_events::event::{EdgeFact, Resolution};
use sep_events::id::ParticipantId;
use sep_events::time::{TimeDelta, Timestamp};

use super::horizon::cutoff_of;
use super::schedule::after;
use super::silence::TIME_TO_JUDGE;
use crate::chain::{Chain, Dispute, DisputeOrigin, Edge};

pub(in crate::rules) const TIME_TO_SETTLE: TimeDelta = TimeDelta::days(60);
/// An arbiter has this long to rule after an escalation, even if `TIME_TO_SETTLE` ends sooner.
const TIME_TO_RULE: TimeDelta = TimeDelta::days(30);
pub(super) const LONGEST_DISPUTE: TimeDelta =
    TimeDelta::days(TIME_TO_SETTLE.num_days() + TIME_TO_RULE.num_days());
/// How long before a dispute's deadline the parties are warned. It leaves time for an escalation, which waits
/// up to seven days for an approver.
const NOTICE: TimeDelta = TimeDelta::days(14);

pub(in crate::rules) fn step(chain: &Chain, edge: &Edge, dispute: &Dispute) -> (Timestamp, EdgeFact) {
    let deadline = deadline(chain, edge, dispute);
    if !dispute.warned {
        return (deadline.plus(-NOTICE), EdgeFact::DisputeWarned { deadline });
    }
    let resolution = match party_to_escalate(edge, dispute) {
        None => Resolution::Lapsed,
        Some(_) if !dispute.follows_delivery() => Resolution::Withdrawn,
        Some(loser) if *loser == edge.terms.provider_id => Resolution::DeliveryFails,
        Some(_) => Resolution::DeliveryStands,
    };
    (deadline, EdgeFact::DisputeClosed { resolution, redeliver_by: None })
}

fn deadline(chain: &Chain, edge: &Edge, dispute: &Dispute) -> Timestamp {
    let unescalated = after(chain, dispute.raised_at, TIME_TO_SETTLE);
    let deadline =
        dispute.escalated_at.map_or(unescalated, |then| unescalated.max(after(chain, then, TIME_TO_RULE)));
    // A failed check can open a second dispute after one that ended late. `latest_end` allows for only
    // one, so cap the deadline.
    let last = after(chain, cutoff_of(&chain.terms, chain), TIME_TO_JUDGE + LONGEST_DISPUTE);
    if edge.terms.is_work() { deadline.min(last) } else { deadline }
}

/// Returns the party that loses the dispute unless it is escalated. Returns `None` if the dispute is with an
/// arbiter, or was opened because a checker gave no verdict.
pub fn party_to_escalate<'a>(edge: &'a Edge, dispute: &Dispute) -> Option<&'a ParticipantId> {
    raiser(edge, dispute).filter(|_| !dispute.is_escalated())
}

/// Returns the party that counts as having raised the dispute. For a failed check that is the provider, since
/// it is the provider who wants the verdict overturned.
fn raiser<'a>(edge: &'a Edge, dispute: &Dispute) -> Option<&'a ParticipantId> {
    match dispute.origin {
        DisputeOrigin::Provider | DisputeOrigin::FailedCheck => Some(&edge.terms.provider_id),
        DisputeOrigin::Recipient => Some(&edge.terms.recipient_id),
        DisputeOrigin::MissingVerdict => None,
    }
}

/// Counts the parties that have raised an open dispute, so that one party cannot halt the chain by
/// raising several. A dispute that does not pause its edge is left out, or a provider could stop its own
/// clock by halting the chain.
pub(in crate::rules) fn count(chain: &Chain) -> usize {
    let paused = chain.edges.iter().filter(|edge| edge.is_paused());
    paused.filter_map(|edge| raiser(edge, edge.open_dispute()?)).collect::<BTreeSet<_>>().len()
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason::{EdgeTimeout, UnresolvedDispute};
    use sep_events::payment::Operation::{Capture, Refund};
    use serde_json::json;

    use crate::chain::Stage;
    use crate::testing::{
        CHECKER, Given, Patch as _, checked, complete, deliver, dispute, edge, escalate, judge, prepaid,
        purchase, ring, rule, start,
    };

    const DAY_46: &str = "2026-03-23T14:30:00Z";
    const DAY_60: &str = "2026-04-06T14:30:00Z";

    fn given_a_disputed_delivery() -> Given {
        Given::paid_for(purchase()).and_delivered("ab").and("b", dispute("ab"))
    }

    #[test]
    fn a_recipient_that_never_escalates_is_warned_and_then_pays() {
        let given = given_a_disputed_delivery().when_the_clock_reaches(DAY_46).then(&["dispute.warned"]);
        let given = given.when_the_clock_reaches(DAY_60).then(&["dispute.closed"]);
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn losing_does_not_satisfy_what_was_never_delivered() {
        let given = Given::paid_for(purchase()).and("a", start("ab")).and("b", dispute("ab")).at(DAY_60);
        assert_eq!(given.edge("ab").stage, Stage::InProgress);
        given.when_the_saga_runs().then(&[]);
    }

    #[test]
    fn a_delivery_during_a_dispute_is_judged_afresh_when_that_ends() {
        let given = Given::paid_for(purchase()).and("a", start("ab")).and("b", dispute("ab"));
        let given = given.when("a", complete("ab")).then(&["edge.delivered"]).at(DAY_60);
        given.when("b", dispute("ab")).then(&["edge.disputed"]);
    }

    #[test]
    fn an_arbiter_has_thirty_days_from_a_late_escalation_and_then_the_dispute_lapses() {
        let given = given_a_disputed_delivery().at("2026-04-01T00:00:00Z").and("a", escalate("ab"));
        let given = given.when_the_clock_reaches("2026-04-30T23:59:59Z").then(&["dispute.warned"]);
        given.clone().when("arbiter", rule("ab", "delivery_stands")).then(&["dispute.closed"]);
        given.at("2026-05-01T00:00:00Z").assert_halted(UnresolvedDispute, &["ab"], &[]);
    }

    #[test]
    fn a_failed_check_is_the_providers_to_escalate_and_a_missing_verdict_nobodys() {
        let committed = Given::an_exchange_with_a_checker().and_committed(checked()).and_the_saga_ran();
        let delivered =
            committed.and_answered("pay", "succeeded").and("a", start("ab")).and("a", deliver("work"));
        delivered.clone().and(CHECKER, judge("work", false)).at(DAY_60).assert_halted(
            UnresolvedDispute,
            &["ab"],
            &["a"],
        );
        delivered.at("2026-04-09T14:30:00Z").assert_halted(UnresolvedDispute, &["ab"], &[]);
    }

    #[test]
    fn a_providers_own_dispute_stops_no_clock_and_halts_nothing() {
        let strict = purchase().with("/timing/circuit_breaker", json!({"max_disputes_before_failure": 1}));
        let given =
            Given::paid_for(strict).and("a", start("ab")).and("a", dispute("ab")).and("b", escalate("ab"));
        given
            .clone()
            .and("a", complete("ab"))
            .at("2026-03-13T00:00:00Z")
            .when("arbiter", rule("ab", "dismissed"))
            .then(&["dispute.closed"]);
        given.at("2026-03-13T00:00:00Z").assert_halted(EdgeTimeout, &["ab"], &["a"]);
    }

    #[test]
    fn a_payee_that_disputes_its_own_payment_gains_no_time_and_cannot_keep_the_money_by_losing() {
        let paid = Given::paid_for(prepaid()).and_the_saga_ran().and_answered("pay", "succeeded");
        let given = paid.and("a", dispute("pay")).and("a", start("ab")).at("2026-03-13T00:00:00Z");
        given.assert_halted(EdgeTimeout, &["ab"], &["a"]);
        given.at(DAY_60).when_the_saga_runs().then_requests(&[("pay", Refund)]);
    }

    #[test]
    fn one_party_does_not_halt_the_chain_by_disputing_twice() {
        let twice = ring().with("/edges", [edge("ab"), edge("ab").with("/edge_id", "more"), edge("ba")]);
        let given = Given::committed(twice).and_delivered("ab").and_delivered("more").and("b", dispute("ab"));
        given.when("b", dispute("more")).then(&["edge.disputed"]);
    }
}
