//! `ParticipantWithdrawal`: a party leaves a committed chain, which halts with that party at fault.

use sep_events::event::{ChainFact, FailureReason};
use sep_events::refusal::Refusal;

use super::progress::halt;
use super::turn::{Turn, invalid_transition};
use crate::chain::Edge;

pub(super) fn decide(turn: &Turn<'_>) -> Result<ChainFact, Refusal> {
    let (chain, sender) = (turn.chain, turn.require_party()?);
    turn.require_on_course()?;
    let own_unfinished = || chain.edges.iter().filter(|edge| edge.has_party(sender) && edge.is_unfinished());
    if own_unfinished().next().is_none() {
        return Err(invalid_transition(format_args!("{sender} has no unfinished edge to withdraw from")));
    }
    let is_owed = |edge: &&Edge| edge.terms.provider_id == *sender || edge.payment.is_some();
    Ok(halt(
        chain,
        FailureReason::ParticipantWithdrawal,
        own_unfinished().filter(is_owed).collect(),
        vec![sender.clone()],
    ))
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason::ParticipantWithdrawal;
    use sep_events::refusal::Code;

    use crate::testing::{Given, bare, hybrid};

    #[test]
    fn a_withdrawal_fails_what_the_party_still_owed() {
        let given = Given::an_executing_hybrid().and_satisfied("ab");
        given.clone().and("c", bare("ParticipantWithdrawal")).assert_halted(
            ParticipantWithdrawal,
            &["pay"],
            &["c"],
        );
        let given =
            given.when("b", bare("ParticipantWithdrawal")).then(&["chain.halted", "compensation.proposed"]);
        given.assert_halted(ParticipantWithdrawal, &["bc"], &["b"]);
        given.when("a", bare("ParticipantWithdrawal")).then_refused(Code::InvalidStateTransition, "halted");
    }

    #[test]
    fn it_may_come_before_the_chain_opens() {
        Given::committed(hybrid())
            .when("a", bare("ParticipantWithdrawal"))
            .then(&["chain.halted", "chain.failed"]);
    }

    #[test]
    fn a_party_that_is_done_cannot_spoil_the_chain_for_the_rest() {
        let given = Given::an_executing_ring().and_satisfied("ab").and_delivered("bc");
        given
            .when("b", bare("ParticipantWithdrawal"))
            .then_refused(Code::InvalidStateTransition, "no unfinished edge");
    }
}
