//! What version 1 refuses. The golden logs pin what it accepts.

use sep_events::refusal::Code;
use serde_json::json;

use crate::testing::{
    Given, Patch as _, bare, complete, confirm, dispute, edge, offer, paid, prepaid, purchase, replaceable,
    ring, start,
};

fn held(proposal: serde_json::Value) -> Given {
    Given::an_exchange_on_version_1()
        .and_committed(proposal)
        .and_the_saga_ran()
        .and_answered("pay", "succeeded")
}

#[test]
fn it_refuses_what_only_the_current_version_allows() {
    let prepaid = || held(prepaid()).and_the_saga_ran().and_answered("pay", "succeeded");
    let failed = prepaid().and("a", bare("ParticipantWithdrawal")).at("2026-02-13T00:00:00Z");
    let confirmed = Given::an_exchange_on_version_1().and("broker", ring()).and("a", confirm("a"));
    let started = || held(purchase()).and("a", start("ab"));
    let cases = vec![
        (confirmed, "a", confirm("a").with("/decision", "decline"), "already confirmed"),
        (started().and("a", dispute("ab")), "a", complete("ab"), "disputed"),
        (started().and("b", bare("ParticipantWithdrawal")), "a", complete("ab"), "failed"),
        (prepaid(), "a", start("ab"), "depends on pay"),
        (failed, "b", dispute("pay"), "failed"),
    ];
    for (given, who, message, cause) in cases {
        given.when(who, message).then_refused(Code::InvalidStateTransition, cause);
    }
    let moving = json!([{"edge_id": "ab", "provider_id": "e"}, {"edge_id": "pay", "provider_id": "e"}]);
    held(replaceable(purchase()))
        .at("2026-02-13T00:00:00Z")
        .when("broker", offer("restructure").with("/replacements", moving))
        .then_refused(Code::InvalidFormat, "move no payment");
}

#[test]
fn it_ignores_the_fields_that_it_does_not_know_whatever_they_hold() {
    let edges = [
        edge("ab").with("/sep:quantity", "many").with("/sep:capture", 7),
        paid("ab").with("/edge_id", "pay").with("/sep:capture", "on_satisfaction"),
    ];
    let given =
        Given::an_exchange_on_version_1().and_committed(ring().with("/edges", edges)).and_the_saga_ran();
    assert!(!given.edge("pay").terms.is_work());
    let result = given.result("pay", "succeeded").with("/failed_side", [1]).with("/permanent", "yes");
    given.when("adapter", result).then(&["payment.authorized", "chain.executing"]);
}
