//! Erasure of what is stored outside the log. It waits for as long as the texts may be needed as evidence.

use sep_events::event::{ChainFact, ExchangeFact, LifecycleFact};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};

use super::involvement::Involvement as _;
use super::rulebook::ExchangeRules;
use super::turn::invalid_transition;
use crate::chain::Chain;
use crate::state::State;

/// Card networks usually allow 120 days from the payment or the delivery, and the provider's notice can come later.
const CHARGEBACK_WINDOW: TimeDelta = TimeDelta::days(180);

/// Why a chain cannot be erased yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ErasureWait {
    #[error("it has not closed, so a dispute is still possible")]
    Open,
    #[error("a chargeback is open")]
    OpenReversal,
    #[error("a chargeback is possible until {0}")]
    Chargebacks(Timestamp),
}

/// Returns whether the exchange's version of the rules has erasure. An older release could not read the texts.
pub fn has_erasure(state: &State) -> bool {
    ExchangeRules::of(state).erases
}

pub fn require_erasure(state: &State) -> Result<(), Refusal> {
    if has_erasure(state) {
        return Ok(());
    }
    Err(invalid_transition("texts can be stored and erased only under newer rules; run `sep rules adopt`"))
}

/// Returns what the chain's erasure waits for, if anything. `departed` says that only the texts of a participant that has
/// left are to go.
pub fn erasure_wait(chain: &Chain, departed: bool, now: Timestamp) -> Option<ErasureWait> {
    let window_ends = chain.changed_at.plus(CHARGEBACK_WINDOW);
    if departed && !may_bind_the_departed(chain) {
        None
    } else if !chain.is_closed() {
        Some(ErasureWait::Open)
    } else if chain.payments().any(|(_, payment)| payment.has_open_reversal()) {
        Some(ErasureWait::OpenReversal)
    } else {
        let is_paid = chain.payments().any(|(_, payment)| payment.captured);
        (is_paid && now < window_ends).then_some(ErasureWait::Chargebacks(window_ends))
    }
}

/// A suspension drops a participant's confirmations, so a proposal can no longer bind one that has left. If proposals
/// counted, anyone could hold up an erasure for years by making one.
fn may_bind_the_departed(chain: &Chain) -> bool {
    !chain.status.is_negotiating()
}

pub(super) fn chain(
    state: &State,
    id: &ChainId,
    author: Option<&ParticipantId>,
    now: Timestamp,
) -> Result<ChainFact, Refusal> {
    require_erasure(state)?;
    let chain = state
        .chain(id)
        .ok_or_else(|| Code::InvalidChainId.because(format_args!("there is no chain {id}")))?;
    let departed = author.is_some_and(|author| require_departed(state, author).is_ok());
    match erasure_wait(chain, departed, now) {
        Some(wait) => Err(invalid_transition(format_args!("{id} cannot be erased yet: {wait}"))),
        None => Ok(LifecycleFact::Erased { participant_id: author.cloned() }.into()),
    }
}

/// Checks that a participant has left, because one that still trades needs its accounts and listings.
pub fn require_departed(state: &State, id: &ParticipantId) -> Result<(), Refusal> {
    if state.registry().participant(id).is_none() || *id == ParticipantId::exchange() {
        return Err(Code::NotFound.because(format_args!("no participant {id} is enrolled")));
    }
    if state.registry().active_agents(id).next().is_some() {
        return Err(invalid_transition(format_args!("{id} still has agents; run `sep suspend {id}` first")));
    }
    Ok(())
}

pub(super) fn participant(state: &State, id: &ParticipantId) -> Result<ExchangeFact, Refusal> {
    require_erasure(state)?;
    require_departed(state, id)?;
    let holds_it_up =
        |chain: &Chain| chain.has_member(id) && !chain.is_closed() && may_bind_the_departed(chain);
    match state.chains().find(|(chain, _)| holds_it_up(chain)) {
        Some((open, _)) => {
            Err(invalid_transition(format_args!("{id} is in {}, which has not closed", open.id)))
        }
        None => Ok(ExchangeFact::ParticipantErased { participant_id: id.clone() }),
    }
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use sep_events::text::Text;

    use crate::testing::{CHAIN, Given, Patch as _, confirm, offering, ring, signal};
    use crate::{Request, Suspect};

    fn decline(party: &str) -> serde_json::Value {
        confirm(party).with("/decision", "decline")
    }

    fn erase() -> Request {
        Request::EraseChain(CHAIN.parse().unwrap(), None)
    }

    fn erase_a() -> Request {
        Request::EraseParticipant("a".parse().unwrap())
    }

    fn erase_a_in_chain() -> Request {
        Request::EraseChain(CHAIN.parse().unwrap(), "a".parse().ok())
    }

    fn departed(given: Given) -> Given {
        let suspect = Suspect::Participant("a".parse().unwrap());
        let given = given.and_operator(Request::Suspend { suspect, reason: Text::shortened("left") });
        given.when_commanded(&crate::Command::Tick).accepted()
    }

    fn paid_and_closed() -> Given {
        let given =
            Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded");
        given.and("c", signal("pay", "satisfied"))
    }

    #[test]
    fn only_the_operator_erases_and_only_a_closed_chain_under_version_2() {
        let open = Given::an_exchange().and("broker", ring());
        open.clone().when_operator(erase()).then_refused(Code::InvalidStateTransition, "has not closed");
        let closed = open.and("a", decline("a"));
        closed.clone().when_requested_by("a", erase()).then_refused(Code::InsufficientScope, "sep:operate");
        closed.when_operator(erase()).then(&["chain.erased"]);

        Given::an_exchange().when_operator(erase()).then_refused(Code::InvalidChainId, "no chain");
        let old = Given::an_exchange_on_version_1().and("broker", ring()).and("a", decline("a"));
        old.when_operator(erase()).then_refused(Code::InvalidStateTransition, "sep rules adopt");
    }

    #[test]
    fn a_paid_chain_waits_180_days_and_one_erasure_does_not_delay_the_next() {
        let given = paid_and_closed();
        let day = |days| given.chain().changed_at.plus(super::TimeDelta::days(days)).to_string();
        let early = given.clone().at(&day(179)).when_operator(erase());
        early.then_refused(Code::InvalidStateTransition, "a chargeback is possible until");
        let given = given.clone().at(&day(180)).when_operator(erase_a_in_chain()).then(&["chain.erased"]);
        given.when_operator(erase()).then(&["chain.erased"]);
    }

    #[test]
    fn an_open_chargeback_holds_the_erasure_up_for_as_long_as_it_lasts() {
        let notice = paid_and_closed().notice("pay", "chargeback", "299.00", "open");
        let given = paid_and_closed().and("adapter", notice).at("2029-01-01T00:00:00Z");
        given.when_operator(erase()).then_refused(Code::InvalidStateTransition, "a chargeback is open");
    }

    #[test]
    fn a_committed_chain_holds_up_a_participants_erasure() {
        let given = departed(Given::an_executing_ring());
        given.clone().when_operator(erase_a()).then_refused(Code::InvalidStateTransition, "has not closed");
        given.when_operator(erase_a_in_chain()).then_refused(Code::InvalidStateTransition, "has not closed");
    }

    #[test]
    fn a_participant_is_erased_once_it_has_left_and_no_proposal_holds_that_up() {
        let given = Given::a_proposed_ring().and("a", confirm("a"));
        given.clone().when_operator(erase_a()).then_refused(Code::InvalidStateTransition, "sep suspend a");
        let early = given.clone().when_operator(erase_a_in_chain());
        early.then_refused(Code::InvalidStateTransition, "has not closed");
        let given = departed(given).when_operator(erase_a_in_chain()).then(&["chain.erased"]);

        let listing =
            crate::Listing::Offering(sep_events::json::typed(offering("a", 1).as_object().unwrap()).unwrap());
        let given = given.and_operator(Request::List(listing));
        let given = given.when_operator(erase_a()).then(&["participant.erased"]);
        assert_eq!(given.state().catalogue().offerings.after(0).count(), 0);
    }
}
