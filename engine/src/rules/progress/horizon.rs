//! The two dates by which a chain is over, whatever its parties do.
//!
//! No work is delivered after the *cutoff*, and from then on a withdrawn dispute gives the recipient no more
//! time. Each remaining stage has a maximum length, and adding those to the cutoff gives the *latest end*.

use sep_events::terms::Terms;
use sep_events::time::{Date, TimeDelta, Timestamp};

use super::disputes::LONGEST_DISPUTE;
use super::silence::TIME_TO_JUDGE;
use crate::chain::Chain;
use crate::rules::rulebook::ChainRules;

/// The time for a payer to act when asked, and then to fix a declined payment.
const TIME_TO_PAY: TimeDelta = TimeDelta::days(6);
/// The time for a restructure that fails, three rounds of plans, and an arbiter who never rules.
const TIME_TO_WIND_UP: TimeDelta = TimeDelta::days(60);

/// Returns the cutoff under `terms`. After the execution window, it allows each edge on the longest path of
/// dependencies time to be late and to be judged, and the chain time for one whole dispute.
pub(in crate::rules) fn cutoff_of(terms: &Terms, chain: &Chain) -> Timestamp {
    let each_edge = terms.timing.grace().num_days() + TIME_TO_JUDGE.num_days();
    let allowance = TimeDelta::days(each_edge * i64::from(chain.graph.depth)) + LONGEST_DISPUTE;
    chain.extended(chain.terms_set_at, terms.timing.execution_window.end.end().plus(allowance))
}

/// Returns the chain's cutoff, or `None` if its version of the rules has none.
pub fn cutoff(chain: &Chain) -> Option<Timestamp> {
    (ChainRules::of(chain).cutoff)(chain, &chain.terms)
}

/// Returns the time by which a chain that runs on `terms` will have ended, with all its payments settled.
pub fn latest_end(chain: &Chain, terms: &Terms) -> Option<Timestamp> {
    let cutoff = (ChainRules::of(chain).cutoff)(chain, terms)?;
    let judging = TIME_TO_JUDGE + LONGEST_DISPUTE;
    let each_payment = (terms.timing.grace() + TIME_TO_PAY + judging).num_days();
    let paying = TimeDelta::days(each_payment * i64::from(chain.graph.payment_depth));
    Some(super::schedule::after(chain, cutoff, judging + paying + TIME_TO_WIND_UP))
}

/// Returns the last day on which work can be due and still have its grace period before the cutoff.
pub(in crate::rules) fn last_due_date(chain: &Chain) -> Option<Date> {
    Some(cutoff(chain)?.plus(-chain.terms.timing.grace() - TimeDelta::days(1)).date())
}

pub(in crate::rules) fn is_past_cutoff(chain: &Chain, now: Timestamp) -> bool {
    cutoff(chain).is_some_and(|cutoff| cutoff <= now)
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason;
    use sep_events::refusal::Code;

    use super::*;
    use crate::testing::{
        Given, Patch as _, complete, dispute, escalate, purchase, respond, ring, rule, start,
    };

    #[test]
    fn both_dates_follow_from_the_terms() {
        for (proposal, dates) in [
            (ring(), ["2026-06-25T00:00:00Z", "2026-12-06T00:00:00Z"]),
            (purchase(), ["2026-07-16T00:00:00Z", "2027-04-23T00:00:00Z"]),
        ] {
            let given = Given::an_exchange().and("broker", proposal);
            let chain = given.chain();
            assert_eq!(
                [cutoff(chain), latest_end(chain, &chain.terms)].map(|date| date.unwrap().to_string()),
                dates
            );
        }
    }

    #[test]
    fn two_parties_cannot_agree_a_redelivery_that_holds_the_third_past_the_cutoff() {
        let disputed = Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab"));
        let by = |date| respond("ab", "redeliver").with("/redeliver_by", date);
        disputed.clone().when("a", by("2026-06-17")).then(&["dispute.answered"]);
        disputed.when("a", by("2026-06-18")).then_refused(Code::InvalidFormat, "2026-06-17");
    }

    #[test]
    fn work_that_disputes_have_held_up_until_the_cutoff_halts_the_chain_at_nobodys_fault() {
        let given = Given::an_executing_ring().and_satisfied("bc").and_satisfied("ca").and("a", start("ab"));
        let given =
            ["2026-04-01T00:00:00Z", "2026-05-25T00:00:00Z"].into_iter().fold(given, |given, time| {
                given
                    .and("b", dispute("ab"))
                    .and("a", escalate("ab"))
                    .at(time)
                    .and("arbiter", rule("ab", "dismissed"))
            });
        let given = given.and("b", dispute("ab")).at("2026-06-25T00:00:00Z");
        given.assert_halted(FailureReason::Cutoff, &["ab"], &[]);
        given.when("a", complete("ab")).then_refused(Code::InvalidStateTransition, "halted");
    }
}
