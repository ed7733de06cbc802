//! `ExecutionStart`: a provider reports that it has started an edge.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::message::ExecutionStart;
use sep_events::refusal::Refusal;

use super::progress::schedule::{pay_held_since, waits_for};
use super::turn::{Role, Turn, invalid_transition};
use crate::chain::Stage;

pub(super) fn decide(turn: &Turn<'_>, start: &ExecutionStart) -> Result<ChainFact, Refusal> {
    let id = &start.edge_id;
    let edge = turn.running_edge(id, Role::Provider)?;
    if !edge.terms.is_work() {
        return Err(invalid_transition(format_args!(
            "{id} is monetary: the capture of its payment delivers it"
        )));
    }
    if edge.stage != Stage::NotStarted {
        return Err(turn.wrong_stage(edge, "not yet started"));
    }
    // An edge that continues after a halt does not wait for its dependencies.
    if let Some(dependency) = waits_for(turn.chain, edge).filter(|_| turn.chain.is_on_course()) {
        return Err(invalid_transition(format_args!("{id} depends on {dependency}, which is not satisfied")));
    }
    if turn.chain.is_on_course() && pay_held_since(turn.chain, edge).is_none() {
        return Err(invalid_transition("your payment is not held yet, and your time starts when it is"));
    }
    let earliest = turn.chain.terms.timing.window_of(id).start;
    if turn.now < earliest.start() {
        return Err(invalid_transition(format_args!("{id} may not start before {earliest}")));
    }
    Ok(ChainFact::Edge(id.clone(), EdgeFact::Started {}))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, dispute, hybrid, prepaid, ring, start};

    #[test]
    fn the_provider_starts_an_edge_once() {
        let given = Given::an_executing_ring().when("a", start("ab")).then(&["edge.started"]);
        given.when("a", start("ab")).then_refused(Code::InvalidStateTransition, "in_progress");
    }

    #[test]
    fn nobody_else_starts_it() {
        Given::an_executing_ring().when("b", start("ab")).then_refused(Code::InvalidParticipant, "provider");
    }

    #[test]
    fn nothing_starts_before_the_window_opens() {
        let given = Given::committed(ring().with("/timing/execution_window/start", "2026-02-12"));
        given.when("a", start("ab")).then_refused(Code::InvalidStateTransition, "opens on 2026-02-12");
    }

    #[test]
    fn nothing_starts_before_the_money_is_held() {
        Given::committed(hybrid()).when("a", start("ab")).then_refused(Code::InvalidStateTransition, "held");
    }

    #[test]
    fn an_edge_keeps_to_its_own_schedule() {
        let schedule = json!([{"edge_id": "ab", "earliest_start": "2026-02-07"}]);
        let given =
            Given::committed(ring().with("/timing/edge_schedules", schedule)).at("2026-02-06T23:59:59Z");
        given.clone().when("a", start("ab")).then_refused(Code::InvalidStateTransition, "2026-02-07");
        given.at("2026-02-07T00:00:00Z").when("a", start("ab")).then(&["edge.started"]);
    }

    #[test]
    fn an_edge_waits_until_its_dependencies_are_satisfied() {
        let given = Given::committed(ring().with("/edges/1/dependencies", ["ab"]));
        given
            .clone()
            .and_delivered("ab")
            .when("b", start("bc"))
            .then_refused(Code::InvalidStateTransition, "depends on ab");
        given.and_satisfied("ab").when("b", start("bc")).then(&["edge.started"]);
    }

    #[test]
    fn a_monetary_edge_is_not_started_by_hand() {
        Given::an_executing_hybrid()
            .when("d", start("pay"))
            .then_refused(Code::InvalidStateTransition, "monetary");
    }

    #[test]
    fn work_that_waits_for_a_payment_starts_at_the_capture_unless_the_payer_disputes_it() {
        let paid = Given::paid_for(prepaid()).and_the_saga_ran().and_answered("pay", "succeeded");
        paid.clone().when("a", start("ab")).then(&["edge.started"]);
        paid.and("b", dispute("pay"))
            .when("a", start("ab"))
            .then_refused(Code::InvalidStateTransition, "depends on pay");
    }
}
