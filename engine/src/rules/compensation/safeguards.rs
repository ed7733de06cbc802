//! Safeguards on a restructure, for payments and for parties whose consent is not asked.

use sep_events::authority::Authority;
use sep_events::enrolment::Agent;
use sep_events::id::ParticipantId;
use sep_events::message::Replacement;
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;

use super::TIME_TO_REPLACE;
use super::restructure::{Offer, is_earned};
use crate::chain::{Chain, Edge};
use crate::rules::limits::{self, Limits};
use crate::rules::payment::protection::awaited;
use crate::rules::progress::horizon::last_due_date;
use crate::rules::turn::{Turn, invalid_transition};
use crate::state::State;

/// Adds to the parties that must consent to `offer`. If the new work would pass the chain's cutoff, this
/// extends the window and adds everyone. It also adds each party for which the chain has grown past the size
/// that its agent may agree to without approval.
pub(super) fn widen_consent(state: &State, turn: &Turn<'_>, replacements: &[Replacement], offer: &mut Offer) {
    let (chain, timing) = (turn.chain, &mut offer.terms.timing);
    let dates = replacements.iter().map(|replacement| timing.window_of(&replacement.edge_id).end);
    let last_day = dates.fold(turn.now.plus(TIME_TO_REPLACE).date(), Ord::max);
    let is_later = last_due_date(chain).is_some_and(|agreed| agreed < last_day);
    if is_later {
        timing.execution_window.end = last_day;
    }
    let parties = offer.terms.participants();
    let is_too_large = |party: &ParticipantId| {
        let threshold = agreement(state, chain, party)
            .map(|(token, agent)| Limits::of(token, agent).size_without_approval());
        parties.len() > chain.terms.participants().len()
            && threshold.is_some_and(|most| parties.len() > most as usize)
    };
    offer
        .needs_consent_of
        .extend(parties.iter().copied().filter(|party| is_later || is_too_large(party)).cloned());
}

/// Refuses `terms` if they misdirect a payment, or break the limits of a party that is not asked. The `asked`
/// parties have their limits checked when they answer.
pub(super) fn check(
    state: &State,
    chain: &Chain,
    terms: &Terms,
    asked: &[ParticipantId],
) -> Result<(), Refusal> {
    check_payments(chain, terms)?;
    for party in terms.participants().into_iter().filter(|party| !asked.contains(party)) {
        let Some((token, agent)) = agreement(state, chain, party) else { continue };
        // The original reason would reveal one of the party's private limits to the broker. Its tier is public.
        limits::check_party(state, token, agent, chain, terms).map_err(|refusal| {
            let (size, days) = (terms.participants().len(), terms.timing.span().days());
            let cause = limits::is_beyond_tier(state, Some(chain), terms, party).then(|| {
                format!(", whose tier allows no chain of {size} businesses and {days} days; a party that still receives work counts")
            });
            refusal.code.because(format_args!("replacements: the new terms are beyond the limits of {party}{}", cause.unwrap_or_default()))
        })?;
    }
    Ok(())
}

/// Returns the token and the grant under which `party` agreed to the chain.
fn agreement<'a>(
    state: &'a State,
    chain: &Chain,
    party: &ParticipantId,
) -> Option<(&'a Authority, &'a Agent)> {
    let token = state.agreements().authority(&chain.id, party)?;
    Some((token, state.registry().agent(&token.agent_id)?))
}

/// Refuses `terms` if they move an earned payment, or still pay a provider for work given to another.
fn check_payments(chain: &Chain, terms: &Terms) -> Result<(), Refusal> {
    let edges = || chain.edges.iter().zip(&terms.edges);
    let replaced: Vec<_> = edges()
        .filter(|(edge, new)| edge.terms.provider_id != new.provider_id)
        .map(|(edge, _)| edge)
        .collect();
    for (paid, new) in edges().filter(|(edge, _)| edge.payment.is_some()) {
        let (id, payee) = (paid.id(), &paid.terms.provider_id);
        if *payee != new.provider_id {
            if is_earned(paid) {
                return Err(invalid_transition(format_args!(
                    "the payment on {id} has been earned, and cannot move"
                )));
            }
            continue;
        }
        let was_refunded =
            paid.payment.as_ref().is_some_and(|payment| payment.captured && payment.kept().is_none());
        if let Some(work) = replaced.iter().find(|work| !was_refunded && pays_for(chain, paid, work)) {
            return Err(Code::InvalidFormat.because(format_args!(
                "replacements: {id} would still pay {payee} for {}, which another provider is to deliver; \
                 give {id} that provider_id too, unless it has been paid",
                work.id()
            )));
        }
    }
    Ok(())
}

fn pays_for(chain: &Chain, paid: &Edge, work: &Edge) -> bool {
    let awaited = awaited(chain, paid);
    let is_own = |edge: &&&Edge| edge.terms.is_work() && edge.terms.provider_id == paid.terms.provider_id;
    let mut own = awaited.iter().filter(is_own).peekable();
    // A payment that waits for none of its payee's work is an advance for the work that waits for it.
    let is_in_advance = own.peek().is_none() && chain.upstream(work).any(|edge| edge.id() == paid.id());
    work.terms.provider_id == paid.terms.provider_id
        && (is_in_advance || own.any(|edge| edge.id() == work.id()))
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{Confirm, Execute};
    use sep_events::payment::Operation::{Authorize, Capture, Void};
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::rules::{latest_end, marks};
    use crate::state::Measure;
    use crate::testing::{
        Given, Patch as _, bare, confirm, edge, enrol_limited, offer, prepaid, purchase, replaceable, ring,
        signal, start,
    };

    fn replacing(replacements: &Value) -> Value {
        offer("restructure").with("/replacements", replacements)
    }

    fn both_to_e() -> Value {
        replacing(&json!([{"edge_id": "ab", "provider_id": "e"}, {"edge_id": "pay", "provider_id": "e"}]))
    }

    fn accepted_by(parties: &[&str], given: Given) -> Given {
        let response = given.response("accept");
        parties.iter().fold(given, |given, party| given.and(party, response.clone()))
    }

    fn given_a_no_show() -> Given {
        Given::paid_for(replaceable(purchase())).at("2026-02-13T00:00:00Z")
    }

    #[test]
    fn the_payment_moves_with_the_work_and_the_no_show_has_completed_nothing() {
        let work_alone = replacing(&json!([{"edge_id": "ab", "provider_id": "e"}]));
        given_a_no_show()
            .when("broker", work_alone)
            .then_refused(Code::InvalidFormat, "pay would still pay a");

        let given = accepted_by(&["b", "e"], given_a_no_show().and("broker", both_to_e()));
        given.clone().when("e", start("ab")).then_refused(Code::InvalidStateTransition, "not held yet");
        let given = (0..2).fold(given, |given, _| given.and_the_saga_ran().and_answered("pay", "succeeded"));
        let given = given.and_satisfied("ab").and_the_saga_ran().and_answered("pay", "succeeded");
        let requests: Vec<_> = given
            .requests()
            .into_iter()
            .map(|request| (request.operation, request.payee_id.to_string()))
            .collect();
        assert_eq!(
            requests,
            [(Authorize, "a"), (Authorize, "e"), (Void, "a"), (Capture, "e")]
                .map(|(step, payee)| (step, payee.to_owned()))
        );
        given.when("b", signal("pay", "satisfied")).then(&["edge.satisfied", "chain.completed"]);
    }

    #[test]
    fn a_stand_in_whose_hold_comes_late_has_its_whole_grace_from_then() {
        let restructured = accepted_by(&["b", "e"], given_a_no_show().and("broker", both_to_e()));
        let held =
            restructured.at("2026-03-14T00:00:00Z").and_the_saga_ran().and_answered("pay", "succeeded");
        let working = held.when("e", start("ab")).then(&["edge.started"]).at("2026-03-20T23:59:59Z");
        assert!(working.chain().is_on_course());
        assert!(working.at("2026-03-21T00:00:00Z").chain().is_at_fault(&"e".parse().unwrap()));
    }

    #[test]
    fn a_hold_that_lands_for_the_former_payee_is_voided_and_never_captured() {
        let requested = Given::committed(replaceable(purchase())).and_the_saga_ran();
        let offered = requested.and("a", bare("ParticipantWithdrawal")).and("broker", both_to_e());
        let given =
            accepted_by(&["b", "e"], offered).when_answered("pay", "succeeded").then(&["payment.authorized"]);
        let given =
            given.when_the_saga_runs().then_requests(&[("pay", Authorize)]).and_answered("pay", "succeeded");
        assert_eq!(given.when_the_saga_runs().then_requests(&[("pay", Void)]).last()["payee_id"], "a");
    }

    #[test]
    fn work_that_was_paid_for_in_advance_is_not_given_to_another() {
        let paid =
            Given::paid_for(replaceable(prepaid())).and_the_saga_ran().and_answered("pay", "succeeded");
        let halted = paid.at("2026-02-13T00:00:00Z");
        halted.clone().when("broker", both_to_e()).then_refused(Code::InvalidFormat, "earned");
        halted
            .when("broker", replacing(&json!([{"edge_id": "ab", "provider_id": "e"}])))
            .then_refused(Code::InvalidFormat, "would still pay a");
    }

    /// `c` shares no edge with `ab`, whose provider has withdrawn. It confirmed under `limits`.
    fn given_a_bystander_with(limits: Value) -> Given {
        let given =
            Given::an_exchange().and_operator(enrol_limited("agent:careful@c", &[Confirm, Execute], limits));
        let given = given.and("broker", replaceable(ring().with("/edges", ["ab", "bc", "ca"].map(edge))));
        let committed =
            given.and("a", confirm("a")).and("b", confirm("b")).and("agent:careful@c", confirm("c"));
        committed.and_satisfied("ca").and("a", bare("ParticipantWithdrawal"))
    }

    fn e_by(date: &str) -> Value {
        replacing(&json!([{"edge_id": "ab", "provider_id": "e", "latest_completion": date}]))
    }

    #[test]
    fn a_party_that_is_not_asked_is_held_to_its_limits_which_stay_private() {
        for limits in [json!({"max_chain_size": 3}), json!({"max_execution_window_days": 30})] {
            let refusal = given_a_bystander_with(limits)
                .when("broker", e_by("2026-03-20"))
                .then_refused(Code::DelegationExceeded, "limits of c");
            assert!(!refusal.reason.contains("max_"));
        }
        let asked =
            given_a_bystander_with(json!({"require_human_approval": 3})).and("broker", e_by("2026-03-20"));
        assert_eq!(asked.last()["needs_consent_of"], json!(["b", "c", "e"]));
    }

    #[test]
    fn a_replaced_party_that_stays_to_receive_has_not_completed_the_chain() {
        let given =
            accepted_by(&["b", "e"], given_a_bystander_with(json!({})).and("broker", e_by("2026-03-20")));
        let given = given.and_satisfied("ab").and_satisfied("bc");
        let mut counted = marks(&sep_events::event::LifecycleFact::Completed {}.into(), given.chain());
        counted.retain(|mark| mark.measure == Measure::ChainsCompleted);
        assert_eq!(counted.iter().map(|mark| mark.participant.as_str()).collect::<Vec<_>>(), ["e", "b", "c"]);
    }

    #[test]
    fn only_everyones_consent_moves_the_latest_end() {
        let anchors = || {
            Given::an_exchange_of_anchors()
                .and_committed(replaceable(ring()))
                .and("a", bare("ParticipantWithdrawal"))
        };
        let end = |given: &Given| latest_end(given.chain(), &given.chain().terms);
        let in_time = accepted_by(&["b", "e"], anchors().and("broker", e_by("2026-06-17")));
        assert!(in_time.chain().is_on_course() && end(&in_time) == end(&anchors()));

        let later = anchors().and("broker", e_by("2026-06-18"));
        assert_eq!(later.last()["needs_consent_of"], json!(["a", "b", "c", "e"]));
        assert!(end(&accepted_by(&["a", "b", "c", "e"], later)) > end(&anchors()));
    }
}
