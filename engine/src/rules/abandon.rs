//! `ProposalWithdrawal`: a broker withdraws a proposal that nobody has confirmed.

use sep_events::event::{ChainFact, LifecycleFact};
use sep_events::refusal::Refusal;

use super::turn::{Turn, invalid_transition};
use crate::chain::ChainStatus;

pub(super) fn decide(turn: &Turn<'_>) -> Result<ChainFact, Refusal> {
    turn.require_broker()?;
    match turn.chain.status {
        ChainStatus::Proposed => Ok(LifecycleFact::Abandoned {}.into()),
        status => Err(invalid_transition(format_args!(
            "the chain is {status}; a proposal can be withdrawn only before anyone confirms it"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::refusal::Code;

    use crate::testing::{Given, bare, confirm, enrol_agent};

    #[test]
    fn a_broker_withdraws_until_someone_confirms() {
        let given =
            Given::a_proposed_ring().when("broker", bare("ProposalWithdrawal")).then(&["chain.abandoned"]);
        given.when("a", confirm("a")).then_refused(Code::InvalidStateTransition, "abandoned");
        Given::a_proposed_ring()
            .and("a", confirm("a"))
            .when("broker", bare("ProposalWithdrawal"))
            .then_refused(Code::InvalidStateTransition, "confirming");
    }

    #[test]
    fn a_party_does_not() {
        let given =
            Given::a_proposed_ring().and_operator(enrol_agent("agent:desk@a", &[Scope::Propose], &[]));
        given
            .when("agent:desk@a", bare("ProposalWithdrawal"))
            .then_refused(Code::InvalidParticipant, "broker");
    }
}
