//! `CancellationRequest`: until an edge starts, all the parties together may call a chain off.

use sep_events::event::{ChainFact, LifecycleFact};
use sep_events::payment::Operation;
use sep_events::refusal::Refusal;

use super::turn::{Turn, invalid_transition};
use crate::chain::{Chain, Stage};

pub(super) fn decide(turn: &Turn<'_>) -> Result<ChainFact, Refusal> {
    let (chain, sender) = (turn.chain, turn.require_party()?);
    turn.require_on_course()?;
    if has_begun(chain) {
        return Err(invalid_transition("an edge has started, so the chain can no longer be cancelled"));
    }
    if chain.cancellation_requests.contains(sender) {
        return Err(invalid_transition(format_args!("{sender} has already asked to cancel")));
    }
    Ok(LifecycleFact::CancellationRequested { participant_id: sender.clone() }.into())
}

/// Returns whether any edge has started. A monetary edge starts when its capture is requested.
pub(super) fn has_begun(chain: &Chain) -> bool {
    chain.edges.iter().any(|edge| edge.stage != Stage::NotStarted)
        || chain.payments().any(|(_, payment)| payment.is_awaiting(Operation::Capture))
}

#[cfg(test)]
mod tests {
    use sep_events::payment::Operation::Void;
    use sep_events::refusal::Code;

    use crate::testing::{Given, Patch as _, bare, hybrid, start};

    fn all_but_d_ask(given: Given) -> Given {
        ["a", "b", "c"].into_iter().fold(given, |given, party| {
            given.when(party, bare("CancellationRequest")).then(&["chain.cancellation_requested"])
        })
    }

    #[test]
    fn the_last_request_cancels_the_chain_and_its_holds_are_voided() {
        let given = all_but_d_ask(Given::an_executing_hybrid());
        given
            .clone()
            .when("a", bare("CancellationRequest"))
            .then_refused(Code::InvalidStateTransition, "already");
        given
            .clone()
            .when("broker", bare("CancellationRequest"))
            .then_refused(Code::InvalidParticipant, "no edge");

        let given = given
            .when("d", bare("CancellationRequest"))
            .then(&["chain.cancellation_requested", "chain.cancelled"]);
        given.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }

    #[test]
    fn it_is_too_late_once_work_or_a_capture_has_begun() {
        let working = all_but_d_ask(Given::an_executing_hybrid()).and("a", start("ab"));
        let held = Given::committed(hybrid().with("/edges/2/dependencies", [""; 0]))
            .and_the_saga_ran()
            .and_answered("pay", "succeeded");
        for given in [working, all_but_d_ask(held).and_the_saga_ran()] {
            given
                .when("d", bare("CancellationRequest"))
                .then_refused(Code::InvalidStateTransition, "started");
        }
    }

    #[test]
    fn a_proposal_is_declined_not_cancelled() {
        Given::a_proposed_ring()
            .when("a", bare("CancellationRequest"))
            .then_refused(Code::InvalidStateTransition, "proposed");
    }
}
