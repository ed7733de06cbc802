//! Credentials end and are replaced, and what they signed still verifies.

use sep_engine::testing::{Patch as _, hybrid, ring, start};
use sep_events::crypto::SigningKey;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::{holding, log_in, signed_request};
use crate::harness::{Agent, Exchange, PASSWORD, Person, Reply, http, run, sep};

#[tokio::test]
async fn a_revoked_token_ends_at_once_on_every_node_and_others_go_on() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let broker = &exchange["broker"];
    let spare = holding(broker, &log_in(broker, &broker.secret).await.ok());
    for token in [&*broker.token, &broker.token, "nonsense"] {
        Reply::to(http().post(format!("{}/oauth/revoke", broker.url)).form(&[("token", token)])).await.ok();
    }
    broker.at(&other.url).get("/chains").await.refused(401, "auth_invalid_token", "revoked");
    broker.send(ring()).await.refused(401, "auth_invalid_token", "revoked");
    spare.send(ring()).await.ok();
}

#[tokio::test]
async fn an_agents_old_secret_and_key_stop_working_and_its_old_messages_verify() {
    let exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    let (old, key) = (&exchange["a"], SigningKey::generate());
    let rotate =
        async |new: Value| exchange.operator.post("/agents/agent:bot@a/rotate", new.to_string()).await;
    let weak = "ed25519:AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";
    rotate(json!({"public_key": weak})).await.refused(400, "invalid_format", "weak");
    rotate(json!({"secrett": true})).await.refused(400, "invalid_format", "secrett");
    let rotated = rotate(json!({"secret": true, "public_key": key.public_key()})).await.ok();

    old.get("/chains").await.refused(401, "auth_invalid_token", "rotated");
    log_in(old, &old.secret).await.refused(401, "invalid_client", "wrong");
    let new = Agent::log_in(&old.url, &rotated, key).await;
    Agent { key: old.key.clone(), ..new.clone() }.send(start("ab")).await.refused(
        400,
        "auth_signature_invalid",
        "key",
    );
    new.send(start("ab")).await.ok();
    assert_eq!(exchange.log().await.last().unwrap()["data"]["authority"]["rotations"], 1);
}

#[tokio::test]
async fn the_command_line_rotates_its_own_credentials_in_place() {
    let exchange = Exchange::start().await;
    let command = async |line: &str| exchange.command(line).await;
    command("enrol agent broker second --scopes propose").await.succeeded();
    for rotation in [
        "rotate agent:second@broker --new-key",
        "rotate agent:second@broker --secret",
        "rotate agent:operator@sep-exchange --secret",
    ] {
        command(rotation).await.succeeded();
    }
    command("rotate agent:second@broker --secret --out sep-data/operator.json")
        .await
        .failed_with("holds the credentials of");
    log_in(&exchange.operator, &exchange.operator.secret).await.refused(401, "invalid_client", "wrong");

    std::fs::write(exchange.folder().join("ring.json"), ring().with("/chain_id", "c").to_string()).unwrap();
    command("send ring.json --as second@broker.json").await.succeeded();
    assert!(
        command("invite agent:second@broker")
            .await
            .succeeded()
            .contains("/login/setup?agent=agent:second@broker")
    );
    command("applications register app --scopes audit --redirect-uri https://app.example/").await.succeeded();
    command("applications remove app").await.succeeded();
    command("suspend agent:second@broker --reason Leaked").await.succeeded();
    command("chains list --as second@broker.json").await.failed_with("invalid_client");
    assert!(command("security-log --type login.failed").await.succeeded().contains("agent:second@broker"));
}

#[tokio::test]
async fn the_exchange_hands_its_log_to_a_new_key_and_loses_nothing() {
    let mut exchange = Exchange::start().await;
    let (mut other, _folder) = exchange.another_node(&[]).await;
    let person = Person::invited(&exchange, "agent:bot@broker").await;
    let thief = Agent { key: SigningKey::generate(), ..exchange.operator.clone() };
    exchange
        .command(&format!("rotate {} --public-key {}", thief.id, thief.key.public_key()))
        .await
        .succeeded();
    exchange.log_everyone_in().await;
    let old_key = exchange.log().await[0]["data"]["public_key"].take();
    exchange.node.terminate().await.succeeded();

    let new_key: Value = serde_json::from_str(
        &run(sep(exchange.folder()).args(["key", "rotate", "--json"])).await.succeeded(),
    )
    .unwrap();
    run(sep(exchange.folder()).args(["key", "rotate"])).await.failed_with("waiting");
    exchange.restart().await.unwrap();
    other.ended().await.failed_with("exchange.key holds");

    exchange["a"].get("/chains").await.refused(401, "auth_invalid_token", "not from this exchange");
    log_in(&exchange.operator, &exchange.operator.secret).await.refused(401, "invalid_client", "wrong");
    let planted = signed_request(&thief, reqwest::Method::GET, "/api/v1/events", "", Timestamp::now());
    Reply::to(planted).await.refused(401, "auth_invalid_token", "does not match");
    assert_eq!(person.log_in(PASSWORD, &person.code(1)).await.status, 303);

    exchange.node.kill().await;
    // As after a crash between the two writes of another rotation.
    std::fs::copy(exchange.data("exchange.key"), exchange.data("exchange.key.previous")).unwrap();
    std::fs::remove_file(exchange.data("projections.sqlite")).unwrap();
    exchange.restart().await.unwrap();
    exchange.log_everyone_in().await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abcd").await;
    exchange.until("/edges/2/payment/status", "authorized").await;

    assert_eq!(
        exchange.command("key show sep-data/exchange.key.retired-1").await.succeeded().trim(),
        old_key
    );
    assert_eq!(exchange.log().await.last().unwrap()["keyid"], new_key["public_key"]);
    std::fs::write(exchange.folder().join("log"), exchange.operator.get("/events").await.text).unwrap();
    for key in [&old_key, &new_key["public_key"]] {
        run(sep(exchange.folder()).args(["audit", "verify", "log", "--key", key.as_str().unwrap()]))
            .await
            .succeeded();
    }
    let security = exchange.operator.get("/security/log").await.ok();
    assert!(security["items"].as_array().unwrap().iter().all(|item| item["genuine"] == true));
}
