//! What chains and inboxes say.

use super::*;

on_both_databases! {
    a_promoted_participant_is_told_and_is_shown_in_its_new_tier,
    a_broker_is_told_when_its_proposal_cannot_commit,
    a_chain_and_an_inbox_keep_their_form,
    a_broker_cannot_put_words_in_the_exchanges_mouth,
    everyone_hears_of_new_terms_and_can_check_the_commitment,
    everyone_hears_when_a_chain_ends_early,
    a_no_show_is_warned_of_compensated_and_remembered,
    the_payer_is_told_of_trouble_and_everyone_of_money_that_is_not_reserved,
}

async fn a_chain_and_an_inbox_keep_their_form(on: On) {
    let database = Database::of(on, &completed_hybrid()).await;
    insta::assert_json_snapshot!("chain", database.chain("a").await);
    insta::assert_json_snapshot!("payers_inbox", database.inbox("c").await);
}

async fn a_broker_cannot_put_words_in_the_exchanges_mouth(on: On) {
    let lies =
        json!({"includes_monetary_edges": false, "total_monetary_values": [], "proposed_by": "broker"});
    let proposal = hybrid()
        .with("/metadata", lies)
        .with("/specversion", "1.0")
        .with("/relayed_by", "me")
        .with("/extra", 1);
    let inbox = Database::of(on, &Given::an_exchange().and("broker", proposal)).await.inbox("a").await;

    let expected = json!({
        "includes_monetary_edges": true,
        "monetary_edge_count": 1,
        "monetary_edges_involve_you": false,
        "total_monetary_value": {"value": "299.00", "currency": "GBP"},
        "proposed_by": "broker",
    });
    assert_eq!(inbox[0]["metadata"], expected);
    assert_eq!(
        [&inbox[0]["specversion"], &inbox[0]["relayed_by"], &inbox[0]["extra"]],
        [&Value::Null, &json!("sep-exchange"), &json!(1)]
    );
}

async fn everyone_hears_of_new_terms_and_can_check_the_commitment(on: On) {
    let given = Given::a_proposed_ring().and("a", confirm("a").with("/conditions", ["Weekdays only"]));
    let terms = given.chain().terms_message_id;
    let given = ["b", "c"]
        .into_iter()
        .fold(given, |given, who| given.and(who, confirm(who).with("/reply_to", terms)));
    let inbox = Database::of(on, &given).await.inbox("b").await;

    assert_eq!(types(&inbox), ["ChainProposal", "ParticipantConfirmation", "ChainCommitment"]);
    assert_eq!(inbox[1]["message_id"], json!(terms));
    assert_eq!(
        inbox[2]["commitment_hash"],
        json!(Digest::of(Canonical::of(&inbox[2]["agreement"]).as_str()))
    );
}

async fn everyone_hears_when_a_chain_ends_early(on: On) {
    let expired = Given::a_proposed_ring().at("2026-03-01T00:00:00Z");
    let cancelled = Given::committed(hybrid()).and_the_saga_ran().and_answered("pay", "declined");
    for (given, status) in [(expired, "declined"), (cancelled, "cancelled")] {
        let last = Database::of(on, &given).await.inbox("b").await.pop().unwrap();
        assert_eq!([&last["message_type"], &last["chain_status"]], ["ChainFailure", status]);
    }
}

async fn a_no_show_is_warned_of_compensated_and_remembered(on: On) {
    let given =
        Given::an_executing_hybrid().and_satisfied("ab").and("d", start("da")).at("2026-02-13T00:00:00Z");
    let plan_id = given.chain().vote().unwrap().plan.plan_id;
    let database = Database::of(
        on,
        &given.and_the_saga_ran().and_answered("pay", "succeeded").at("2026-03-01T00:00:00Z"),
    )
    .await;

    let inbox = database.inbox("c").await;
    assert_eq!(types(&inbox[2..]), ["HealthCheck", "HealthCheck", "ChainFailure", "ChainFailure"]);
    assert_eq!(inbox[4]["message_id"], json!(plan_id));
    insta::assert_json_snapshot!("no_show_inbox", inbox[2..]);
    let chain = database.chain("a").await;
    insta::assert_json_snapshot!("no_show_plan", [&chain["failure_info"], &chain["compensation_plan"]]);

    assert_eq!(
        database.record("a").await,
        json!({"chains_failed": 1, "priority_credits": 1, "delivered_on_time": 1, "satisfied": 1})
    );
    assert_eq!(database.record("b").await, json!({"chains_failed": 1, "chains_at_fault": 1}));
}

async fn the_payer_is_told_of_trouble_and_everyone_of_money_that_is_not_reserved(on: On) {
    let given = Given::committed(hybrid().with("/edges/2/settlement/protocol", "bank/1.0"))
        .and_earned()
        .and_the_saga_ran();
    let database = Database::of(
        on,
        &given
            .and_answered("pay", "requires_action")
            .and_answered("pay", "requires_action")
            .and_answered("pay", "declined"),
    )
    .await;
    let issues: Vec<_> = database
        .inbox("c")
        .await
        .into_iter()
        .filter_map(|message| message.pointer("/issues/0/issue_type").cloned())
        .collect();
    assert_eq!(issues, ["payment_requires_action", "payment_declined"]);
    assert_eq!(database.inbox("a").await[0]["metadata"]["unreserved_monetary_edges"], json!(["pay"]));
}

async fn a_promoted_participant_is_told_and_is_shown_in_its_new_tier(on: On) {
    let given = sep_engine::testing::a_promotion();
    let in_one_run = Database::of(on, &given).await;
    let in_two_runs =
        Database::of(on, &Given::an_exchange().and_operator(sep_engine::testing::enrol_probationer("p")))
            .await;
    in_two_runs.follow(given.log()).await.unwrap();
    for database in [in_one_run, in_two_runs] {
        let (inbox, shown) = (
            database.inbox("p").await,
            json!(database.store.participant(&"p".parse().unwrap()).await.unwrap().unwrap()),
        );
        assert_eq!(types(&inbox).last(), Some(&"TrustTierChange"));
        assert_eq!([&inbox.last().unwrap()["trust_tier"], &shown["trust_tier"]], ["established"; 2]);
    }
}

async fn a_broker_is_told_when_its_proposal_cannot_commit(on: On) {
    use sep_engine::testing::{booking, offering};
    let proposed = Given::an_exchange().and_listed("a", offering("a", 20)).and("broker", booking(8));
    let database =
        Database::of(on, &proposed.and_listed("a", offering("a", 5)).at("2026-02-06T00:00:00Z")).await;
    assert_eq!(database.inbox("broker").await.last().unwrap()["issues"][0]["issue_type"], "proposal_blocked");
    assert_eq!(types(&database.inbox("b").await), ["ChainProposal"]);
}
