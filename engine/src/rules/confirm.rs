//! `ParticipantConfirmation`. Nobody is bound to terms that they did not sign.

use sep_events::event::{ChainFact, DeclineReason, LifecycleFact};
use sep_events::message::{Confirmation, Decision};
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;

use super::turn::{Turn, check_room_for_suggestion, invalid_transition};

const MAX_CONDITIONS: usize = 100;

pub(super) fn decide(turn: &Turn<'_>, confirmation: &Confirmation) -> Result<ChainFact, Refusal> {
    // Ignore conditions that the party has already set. If they made new terms, two agents that each repeat
    // their conditions would never agree.
    let is_set = |text: &Text<2000>| {
        turn.chain.conditions.iter().any(|set| set.participant_id == *turn.sender() && set.text == *text)
    };
    answer(turn, confirmation, confirmation.conditions.iter().filter(|text| !is_set(text)).cloned().collect())
}

/// Decides a party's answer to the terms. `conditions` are those that the answer adds to them.
pub(super) fn answer(
    turn: &Turn<'_>,
    confirmation: &Confirmation,
    conditions: Vec<Text<2000>>,
) -> Result<ChainFact, Refusal> {
    check_may_answer(turn, confirmation)?;
    let participant_id = turn.sender().clone();
    // A decline or a counter binds nobody, so it need not name the current terms.
    let fact = match (confirmation.decision, &confirmation.counter_proposal) {
        (Decision::Confirm, None) => confirm(turn, confirmation, conditions)?,
        (Decision::Decline, _) => LifecycleFact::Declined {
            reason: DeclineReason::ParticipantDeclined,
            participant_id: Some(participant_id),
        },
        (Decision::Counter, Some(_)) => {
            check_room_for_suggestion(turn.chain, &participant_id)?;
            LifecycleFact::Countered { participant_id }
        }
        (Decision::Counter, None) => {
            return Err(Code::InvalidFormat.because("counter_proposal: a counter needs one"));
        }
        (Decision::Confirm, Some(_)) => {
            return Err(Code::InvalidFormat.because("counter_proposal: a confirmation takes the terms as they are; send the decision counter instead"));
        }
    };
    Ok(fact.into())
}

fn check_may_answer(turn: &Turn<'_>, confirmation: &Confirmation) -> Result<(), Refusal> {
    let (chain, sender) = (turn.chain, turn.sender());
    if confirmation.participant_id != *sender {
        return Err(
            Code::InvalidParticipant.because(format_args!("participant_id: you act for {sender} alone"))
        );
    }
    turn.require_party()?;
    if chain.decline_reason == Some(DeclineReason::DeadlinePassed) {
        let deadline = super::progress::schedule::confirm_by(chain);
        return Err(Code::Expired.because(format_args!("the confirmation deadline passed at {deadline}")));
    }
    if !chain.status.is_negotiating() {
        return Err(invalid_transition(format_args!(
            "the chain is {}, and takes no more answers",
            chain.status
        )));
    }
    // Nobody is bound before everyone is, so a party may decline until then.
    if confirmation.decision == Decision::Decline { Ok(()) } else { require_unconfirmed(turn) }
}

pub(super) fn require_unconfirmed(turn: &Turn<'_>) -> Result<(), Refusal> {
    if turn.chain.confirmations.contains_key(turn.sender()) {
        return Err(invalid_transition(format_args!(
            "{} has already confirmed the current terms",
            turn.sender()
        )));
    }
    Ok(())
}

fn confirm(
    turn: &Turn<'_>,
    confirmation: &Confirmation,
    conditions: Vec<Text<2000>>,
) -> Result<LifecycleFact, Refusal> {
    let (chain, participant_id) = (turn.chain, turn.sender().clone());
    let current = chain.terms_message_id;
    if !chain.has_terms_of(turn.message.reply_to.unwrap_or(chain.proposal_id)) {
        let stale =
            invalid_transition(format_args!("reply_to: the current terms are those of message {current}"));
        return Err(Refusal { terms_message_id: Some(current), ..stale });
    }
    if confirmation.terms_hash.is_some_and(|hash| hash != chain.terms_hash()) {
        // The refusal leaves out the right hash, or a caller could confirm with it and never read the terms.
        let other = invalid_transition("sep:terms_hash: the terms are not those; read them again");
        return Err(Refusal { terms_message_id: Some(current), ..other });
    }
    if conditions.is_empty() {
        return Ok(LifecycleFact::Confirmed { participant_id, terms_message_id: current });
    }
    let earlier = chain.conditions.iter().filter(|condition| condition.participant_id == participant_id);
    if earlier.count() + conditions.len() > MAX_CONDITIONS {
        return Err(Code::InvalidFormat
            .because(format_args!("conditions: a party may set {MAX_CONDITIONS} in a chain")));
    }
    Ok(LifecycleFact::Amended { participant_id, terms_message_id: turn.message.id, conditions })
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::chain::{ChainStatus, EdgeStatus};
    use crate::testing::{Given, Patch as _, confirm, hybrid};

    #[test]
    fn commitment_needs_every_participant() {
        let given = Given::a_proposed_ring().when("a", confirm("a")).then(&["chain.confirmed"]);
        assert_eq!(given.chain().status, ChainStatus::Confirming);
        assert_eq!(
            ["ab", "bc", "ca"].map(|id| given.edge(id).status(given.chain())),
            [EdgeStatus::ProviderConfirmed, EdgeStatus::Proposed, EdgeStatus::RecipientConfirmed]
        );
        let given = given.when("b", confirm("b")).then(&["chain.confirmed"]);
        given.when("c", confirm("c")).then(&["chain.confirmed", "chain.committed", "chain.executing"]);
    }

    #[test]
    fn a_terms_hash_holds_for_no_other_terms_under_the_same_message_id() {
        let given = Given::a_proposed_ring();
        let bound = confirm("a").with("/sep:terms_hash", given.chain().terms_hash());
        let swapped = hybrid().with("/message_id", given.chain().proposal_id);
        given.when("a", bound.clone()).then(&["chain.confirmed"]);
        Given::an_exchange()
            .and("broker", swapped)
            .when("a", bound)
            .then_refused(Code::InvalidStateTransition, "terms_hash");
    }

    #[test]
    fn one_decline_ends_the_chain() {
        let given = Given::a_proposed_ring().and("a", confirm("a"));
        let given = given.when("b", confirm("b").with("/decision", "decline")).then(&["chain.declined"]);
        given.when("c", confirm("c")).then_refused(Code::InvalidStateTransition, "declined");
    }

    #[test]
    fn conditions_make_new_terms_that_everyone_else_must_sign() {
        let given = Given::a_proposed_ring().and("a", confirm("a")).and("b", confirm("b"));
        let given =
            given.when("c", confirm("c").with("/conditions", ["Weekdays only"])).then(&["chain.amended"]);
        let terms = given.chain().terms_message_id;

        let stale =
            given.clone().when("a", confirm("a")).then_refused(Code::InvalidStateTransition, "reply_to");
        assert_eq!(stale.terms_message_id, Some(terms));

        let given = given.when("a", confirm("a").with("/reply_to", terms)).then(&["chain.confirmed"]);
        given.when("b", confirm("b").with("/reply_to", terms)).then(&[
            "chain.confirmed",
            "chain.committed",
            "chain.executing",
        ]);
    }

    #[test]
    fn each_partys_conditions_add_up_to_a_limit_of_its_own() {
        let amend = |given: Given, who, count: usize| {
            let terms = given.chain().terms_message_id;
            given.when(
                who,
                confirm(who).with("/reply_to", terms).with("/conditions", vec![count.to_string(); count]),
            )
        };
        let given = amend(amend(Given::a_proposed_ring(), "a", 99).accepted(), "b", 100).accepted();
        amend(given.clone(), "a", 2).then_refused(Code::InvalidFormat, "conditions");
        assert_eq!(amend(given, "a", 1).accepted().chain().conditions.len(), 200);
    }

    #[test]
    fn a_confirmation_is_not_repeated_but_can_be_taken_back_until_commitment() {
        let (given, decline) =
            (Given::a_proposed_ring().and("a", confirm("a")), confirm("a").with("/decision", "decline"));
        given.clone().when("a", confirm("a")).then_refused(Code::InvalidStateTransition, "already confirmed");
        given.when("a", decline.clone()).then(&["chain.declined"]);
        Given::an_executing_ring().when("a", decline).then_refused(Code::InvalidStateTransition, "executing");
    }

    #[test]
    fn a_party_that_repeats_its_conditions_only_confirms() {
        let answer = |given: &Given, who| {
            confirm(who)
                .with("/reply_to", given.chain().terms_message_id)
                .with("/conditions", ["Weekdays only"])
        };
        let given = ["a", "b"]
            .into_iter()
            .fold(Given::a_proposed_ring(), |given, who| given.clone().and(who, answer(&given, who)));
        given.clone().when("a", answer(&given, "a")).then(&["chain.confirmed"]);
    }

    #[test]
    fn a_counter_changes_no_terms_and_is_never_mistaken_for_a_confirmation() {
        let counter = confirm("a").with(
            "/counter_proposal",
            serde_json::json!({"edge_modifications": [{"edge_id": "ab", "modification": "Half"}]}),
        );
        Given::a_proposed_ring()
            .when("a", counter.clone())
            .then_refused(Code::InvalidFormat, "counter_proposal");
        Given::a_proposed_ring()
            .when("a", confirm("a").with("/decision", "counter"))
            .then_refused(Code::InvalidFormat, "counter_proposal");

        let given = Given::a_proposed_ring().and("b", confirm("b")).and("c", confirm("c"));
        let given = given.when("a", counter.with("/decision", "counter")).then(&["chain.countered"]);
        given.when("a", confirm("a")).then(&["chain.confirmed", "chain.committed", "chain.executing"]);
    }

    #[test]
    fn nobody_confirms_for_another() {
        Given::a_proposed_ring()
            .when("a", confirm("b"))
            .then_refused(Code::InvalidParticipant, "participant_id");
        Given::a_proposed_ring()
            .when("broker", confirm("broker"))
            .then_refused(Code::InvalidParticipant, "no edge");
    }

    #[test]
    fn a_confirmation_at_the_deadline_is_too_late() {
        Given::a_proposed_ring()
            .at("2026-02-08T18:00:00Z")
            .when("a", confirm("a"))
            .then_refused(Code::Expired, "deadline");
    }
}
