//! The timed steps of one edge: a warning, satisfaction by silence, and the end of a dispute.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::time::Timestamp;

use super::schedule::countdown;
use super::{AT_ONCE, Step};
use crate::chain::{Chain, Edge, Stage};
use crate::rules::acceptance;
use crate::rules::involvement::Involvement as _;
use crate::rules::rulebook::ChainRules;

pub(super) fn step(chain: &Chain, edge: &Edge) -> Option<Step> {
    let rules = ChainRules::of(chain);
    let (due, fact) = match edge.stage {
        Stage::NotStarted if edge.payment.as_ref().is_some_and(|payment| payment.captured) => {
            (AT_ONCE, EdgeFact::Delivered { deliverable_hash: None })
        }
        Stage::NotStarted | Stage::InProgress => warning(chain, edge)?,
        Stage::Delivered if chain.is_judging() => acceptance::step(chain, edge).or_else(|| {
            Some(((rules.silence_ends)(chain, edge)?, EdgeFact::Satisfied { signal: None, by_check: false }))
        })?,
        Stage::Disputed => {
            let of_dispute = edge.open_dispute().map(|dispute| (rules.dispute_step)(chain, edge, dispute));
            of_dispute.into_iter().chain(warning(chain, edge)).min_by_key(|(due, _)| *due)?
        }
        _ => return None,
    };
    Some(Step::at(due, ChainFact::Edge(edge.id().clone(), fact)))
}

fn warning(chain: &Chain, edge: &Edge) -> Option<(Timestamp, EdgeFact)> {
    let countdown = (!edge.warned && chain.is_on_course()).then(|| countdown(chain, edge))??;
    Some((countdown.warn_at, EdgeFact::Warned { warning: countdown.warning, deadline: countdown.deadline }))
}

#[cfg(test)]
mod tests {
    use crate::testing::{Given, start};

    #[test]
    fn fourteen_days_of_silence_satisfy_an_edge() {
        let given = Given::an_executing_ring().and_satisfied("bc").and_satisfied("ca").and_delivered("ab");
        let given = given.when_the_clock_reaches("2026-02-19T14:29:59Z").then(&[]);
        let given =
            given.when_the_clock_reaches("2026-06-01T00:00:00Z").then(&["edge.satisfied", "chain.completed"]);
        assert_eq!(given.chain().updated_at.to_string(), "2026-02-19T14:30:00Z");
    }

    #[test]
    fn a_provider_is_warned_once_when_seventy_percent_of_its_time_has_gone() {
        let others_done = || Given::an_executing_ring().and_satisfied("bc").and_satisfied("ca");

        // An unstarted edge is warned after 70% of its seven days to start.
        let unstarted = others_done().when_the_clock_reaches("2026-02-10T12:05:00Z").then(&[]);
        unstarted.when_the_clock_reaches("2026-02-12T00:00:00Z").then(&["edge.warned"]);

        // A started edge is warned after 70% of the 28.4 days from its start to the end of 5 March.
        let started =
            others_done().and("a", start("ab")).when_the_clock_reaches("2026-02-25T11:32:00Z").then(&[]);
        started.when_the_clock_reaches("2026-03-12T00:00:00Z").then(&["edge.warned"]);
    }
}
