//! Logs for the tests of what events look like.

use sep_engine::Listing::{NoNeed, NoOffering};
use sep_engine::PaymentAction::{Dismiss, Reconcile, Refund, Retry};
use sep_engine::testing::{
    CHAIN, CHECKER, Given, Patch as _, a_promotion, approver_of, authority, bare, booking,
    change_participant, checked, confirm, consent, deliver, dispute, enrol_agent, entity_manifest, escalate,
    founding, handshake, hybrid, impose, judge, logged_in, manifest, need, offer, offering, purchase,
    register_application, regrant, respond, ring, rotate_key, rule, signal, start, successor_key, suspend,
    twice_paid, verdict,
};
use sep_engine::{Command, Request};
use sep_events::authority::Scope;
use sep_events::event::{LifecycleFact, RevocationReason};
use sep_events::id::MessageId;
use sep_events::time::Timestamp;
use serde_json::json;

/// Between them, these have an event of every type.
pub(crate) fn histories() -> Vec<Given> {
    let requested = || Given::committed(hybrid()).and_the_saga_ran();
    let lapsing = requested().result("pay", "succeeded").with("/expires_at", "2026-02-06T00:00:00Z");
    let delivered = Given::an_executing_hybrid().and_satisfied("ab").and_satisfied("bc").and_satisfied("da");
    let declined = Given::committed(twice_paid())
        .and_the_saga_ran()
        .and_answered("ab", "succeeded")
        .and_answered("bc", "declined");
    let negotiated = Given::a_proposed_ring()
        .and("a", confirm("a").with("/decision", "counter").with("/counter_proposal", json!({})));
    let outage = Given::founded(founding(false)).and("broker", ring());
    let (failures, restructured) = (a_refund_after_arbitration(), a_restructure());
    vec![
        delivered.and_the_saga_ran().and_answered("pay", "succeeded").and("c", signal("pay", "satisfied")),
        declined.and_the_saga_ran().and_answered("ab", "succeeded"),
        Given::a_proposed_ring()
            .and("a", confirm("a").with("/conditions", ["Weekdays only"]))
            .at("2026-03-01T00:00:00Z"),
        Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab")),
        requested()
            .and_answered("pay", "pending")
            .and_answered("pay", "requires_action")
            .and_answered("pay", "failed"),
        failures,
        an_approval_that_ends(|given, id| given.and(&approver_of("a"), verdict(id, "reject"))),
        an_approval_that_ends(|given, _| given.and("broker", hybrid())),
        restructured,
        negotiated.and("broker", ring()).and("broker", hybrid()).and("broker", bare("ProposalWithdrawal")),
        Given::an_executing_ring()
            .and("a", bare("CancellationRequest"))
            .and_operator(suspend("agent:bot@b"))
            .and_operator(suspend("c")),
        outage
            .when_real_time_is("2026-02-05T14:33:00Z")
            .accepted()
            .when_real_time_is("2026-02-06T00:00:00Z")
            .accepted()
            .when_real_time_is("2026-02-05T15:00:00Z")
            .accepted()
            .and_operator(Request::SetClockBack("2026-02-05T15:00:00Z".parse().unwrap())),
        requested().and("adapter", lapsing).at("2026-02-07T00:00:00Z"),
        credentials_that_change(),
        a_catalogue(),
        a_checked_delivery(),
        a_manifest(),
        a_proposal_in_trouble(),
        a_payment_that_outlasts_a_halt(),
        a_promotion(),
        an_account_that_is_awaited(),
        a_chargeback_that_is_lost_and_then_won(),
        a_recovery(),
        a_credit_that_waits_for_a_ruling(),
        Given::an_executing_ring()
            .and_forged([LifecycleFact::SetAside { reason: "the rules cannot go on".to_owned() }.into()])
            .and_operator(Request::ResumeChain(CHAIN.parse().unwrap())),
        an_erasure(),
    ]
}

fn an_erasure() -> Given {
    let declined = Given::a_proposed_ring()
        .and("a", confirm("a").with("/decision", "decline"))
        .and_operator(suspend("a"));
    declined
        .and_operator(Request::EraseChain(CHAIN.parse().unwrap(), "a".parse().ok()))
        .and_operator(Request::EraseParticipant("a".parse().unwrap()))
}

fn a_refund_after_arbitration() -> Given {
    let settle = |given: Given, outcome| given.and_the_saga_ran().and_answered("pay", outcome);
    let proposal = hybrid()
        .with("/edges/2/dependencies", ["ab"])
        .with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}));
    let paid = settle(settle(Given::committed(proposal), "succeeded").and_satisfied("ab"), "succeeded");
    let disputed =
        paid.and("c", dispute("pay")).and("d", respond("pay", "statement")).and("c", escalate("pay"));
    let halted = disputed.and("arbiter", rule("pay", "delivery_stands")).at("2026-02-16T00:00:00Z");
    let referred = (0..3).fold(halted, |given, _| given.clone().and("c", given.response("reject")));

    let refunded = settle(referred.and("arbiter", impose("full_unwind")), "declined")
        .when_the_operator_asks_to(Retry, "pay")
        .accepted();
    let checking = refunded.when_the_operator_asks_to(Reconcile, "pay").accepted();
    let checking = settle(checking, "succeeded").and_the_saga_ran();
    let differs = checking.result("pay", "succeeded").with("/provider_status", "released");
    checking.and("adapter", differs).when_the_operator_asks_to(Dismiss, "pay").accepted()
}

fn an_approval_that_ends(by: impl Fn(Given, MessageId) -> Given) -> Given {
    let given = Given::a_proposed_ring().when_unapproved("a", confirm("a")).accepted();
    let id = given.chain().approvals[0].0.approval_id;
    by(given, id)
}

fn credentials_that_change() -> Given {
    let admins = [Scope::Admin, Scope::Execute];
    let revoke = Request::Revoke { reason: RevocationReason::Requested, at: Timestamp::EPOCH };
    let given = Given::an_executing_ring()
        .and_operator(enrol_agent("agent:admin@a", &admins, &[]))
        .when_commanded(&handshake(&manifest(), &admins, &[Scope::Execute]))
        .accepted()
        .and_operator(register_application())
        .and_operator(Request::RemoveApplication("app".parse().unwrap()))
        .and_operator(rotate_key("b"))
        .and_operator(change_participant(
            "a",
            &json!({"display_name": "A", "trust_tier": "established", "sectors": ["law"], "regions": ["UK"]}),
        ))
        .and_operator(regrant("agent:bot@d", &json!({"scopes": ["sep:execute"]})))
        .and_operator(Request::HandOver(Box::new(successor_key().public_key())))
        .and("agent:new@a", start("ab"));
    let consenting = Command::request(logged_in(given.state(), "c"), Request::GiveConsent(consent(1).into()));
    given.when_commanded(&consenting).accepted().when_requested_by("c", revoke).accepted()
}

fn a_catalogue() -> Given {
    let referral = json!({"referral_type": "capability_match", "referring_agent": "agent:bot@b", "referred_agent": "agent:bot@a", "capability": "a work"});
    let webhook = "00000000-0000-4000-8000-000000000003".parse().unwrap();
    let given = Given::an_exchange()
        .and_listed("a", offering("a", 20))
        .and_listed("b", need("b"))
        .and_listed("b", referral);
    let requests = [
        ("a", Request::List(NoOffering("a-hours".parse().unwrap()))),
        ("b", Request::List(NoNeed("b-need".parse().unwrap()))),
        ("b", Request::RegisterWebhook(webhook)),
        ("b", Request::RemoveWebhook(webhook)),
    ];
    requests.into_iter().fold(
        given.and_committed(booking(8).with("/edges/0/sep:need_id", "b-need")),
        |given, (who, request)| {
            given.when_commanded(&Command::request(authority(who, Scope::Confirm), request)).accepted()
        },
    )
}

fn a_checked_delivery() -> Given {
    let given = Given::an_exchange_with_a_checker()
        .and_committed(checked())
        .and_the_saga_ran()
        .and_answered("pay", "succeeded");
    given.and("a", start("ab")).and("a", deliver("work")).and(CHECKER, judge("work", true))
}

fn a_manifest() -> Given {
    let publish = Request::PublishManifest(entity_manifest("a", 1));
    Given::an_exchange()
        .and_operator(enrol_agent("agent:admin@a", &[Scope::Admin], &[]))
        .when_commanded(&Command::request(authority("agent:admin@a", Scope::Admin), publish))
        .accepted()
}

fn a_restructure() -> Given {
    let halted =
        Given::committed(ring().with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true})))
            .and("b", bare("ParticipantWithdrawal"));
    let offered = halted.and(
        "broker",
        offer("restructure").with("/replacements", json!([{"edge_id": "bc", "provider_id": "e"}])),
    );
    offered.clone().and("c", offered.response("accept")).and("e", offered.response("accept"))
}

fn a_proposal_in_trouble() -> Given {
    let proposed = Given::an_exchange().and_listed("a", offering("a", 20)).and("broker", booking(8));
    let withdrawn = proposed.when_listing("a", NoOffering("a-hours".parse().unwrap())).accepted();
    withdrawn
        .and_listed("a", offering("a", 20))
        .and("b", confirm("b"))
        .and_operator(suspend("agent:bot@b"))
        .at("2026-02-06T00:00:00Z")
}

/// The payee's work is disputed after the halt, and it loses once the chain has failed.
fn a_payment_that_outlasts_a_halt() -> Given {
    let halted = Given::paid_for(purchase()).and_delivered("ab").and("b", bare("ParticipantWithdrawal"));
    let disputed = halted.and("b", dispute("ab")).and("a", escalate("ab")).at("2026-03-30T00:00:00Z");
    disputed.and("arbiter", rule("ab", "delivery_fails")).and_the_saga_ran().and_answered("pay", "succeeded")
}

fn a_credit_that_waits_for_a_ruling() -> Given {
    let disputed =
        Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab")).and("a", escalate("ab"));
    disputed.at("2026-03-01T00:00:00Z").and("arbiter", rule("ab", "delivery_stands"))
}

fn an_account_that_is_awaited() -> Given {
    let terms = json!({"currencies": {"GBP": "0.30"}, "checks_accounts": true, "setup_url": "https://pay.example/setup"});
    let proposed = Given::an_exchange().when_the_rail_declares(&terms).accepted().and("broker", hybrid());
    proposed.when_account_is_registered("c").accepted().when_account_is("c", true, false).accepted()
}

fn a_chargeback_that_is_lost_and_then_won() -> Given {
    let paid = Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded");
    ["open", "final", "undone"].into_iter().fold(paid.and("c", signal("pay", "satisfied")), |given, state| {
        given.clone().and("adapter", given.notice("pay", "chargeback", "299.00", state))
    })
}

/// The payee has captured the hold of a cancelled chain by itself.
fn a_recovery() -> Given {
    let cancel = |given: Given, party| given.and(party, bare("CancellationRequest"));
    let voiding =
        ["a", "b", "c", "d"].into_iter().fold(Given::an_executing_hybrid(), cancel).and_the_saga_ran();
    let taken = voiding.result("pay", "declined").with("/provider_status", "captured");
    voiding.and("adapter", taken).when_the_operator_asks_to(Refund, "pay").accepted()
}
