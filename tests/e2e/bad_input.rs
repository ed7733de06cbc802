//! Bad input gets an error that names its cause, and changes nothing.

use sep_engine::testing::{Patch as _, confirm, edge, ring};
use sep_events::json::Canonical;
use serde_json::{Value, json};

use crate::harness::Exchange;

#[tokio::test]
async fn a_bad_message_is_refused_by_its_cause_and_changes_nothing() {
    let exchange = Exchange::start().await;
    let (broker, before) = (&exchange["broker"], exchange.log().await);
    let with = |pointer: &str, value: Value| broker.sign(ring().with(pointer, value));
    let adding = |member: &str| broker.sign(ring()).replacen('{', &format!("{{{member},"), 1);

    for (body, cause) in [
        (String::new(), "not JSON"),
        ("<xml/>".to_owned(), "not JSON"),
        ("[]".to_owned(), "expected a JSON object"),
        ("{}".to_owned(), "message_id"),
        (adding(&format!(r#""x":{}{}"#, "[".repeat(50_000), "]".repeat(50_000))), "deeper than 32"),
        (adding(r#""chain_id":"other""#), "chain_id: duplicate key"),
        (adding(r#""x":"\u0000""#), "x: a string contains NUL"),
        (adding(r#""x":9007199254740993"#), "x: an integer is beyond 2^53"),
        (with("/message_type", json!("Gossip")), "message_type"),
        (with("/protocol_version", json!("2.0")), "protocol_version"),
        (with("/message_id", json!("1")), "message_id"),
        (with("/timestamp", json!("yesterday")), "timestamp"),
        (with("/chain_id", json!("a.*.>\r\n")), "chain_id"),
        (with("/chain_id", json!("é".repeat(5000))), "chain_id"),
        (with("/edges/1/edge_id", json!("../x")), "edges[1].edge_id"),
        (with("/edges/0/offering_summary", json!("x".repeat(501))), "edges[0].offering_summary"),
        (with("/edges", json!([edge("ab"), edge("bc")])), "not closed"),
        (with("/timing", json!({})), "confirmation_deadline"),
        (with("/match_rationale/match_score", json!(7)), "match_rationale.match_score"),
    ] {
        let answer = broker.post("/messages", body).await;
        answer.refused(400, "invalid_format", cause);
        assert!(answer.json["rejection_reason"].as_str().unwrap().chars().count() <= 500);
    }
    for bytes in [(1 << 20) - 2000, 1 << 20, 5 << 20] {
        broker.post("/messages", with("/x", json!("x".repeat(bytes)))).await.refused(
            413,
            "invalid_format",
            "1 MiB",
        );
    }
    broker.post("/messages", &b"{\"a\": \"\xe9\"}"[..]).await.refused(400, "invalid_format", "UTF-8");

    assert_eq!(exchange.log().await, before);
}

#[tokio::test]
async fn a_message_needs_its_own_senders_scope_name_and_signature() {
    let exchange = Exchange::start().await;
    let (broker, a) = (&exchange["broker"], &exchange["a"]);
    broker.send(ring()).await.ok();
    let before = exchange.log().await;

    let changed = a.sign(confirm("a")).replace("\"confirm\"", "\"decline\"");
    a.post("/messages", changed).await.refused(400, "auth_signature_invalid", "signature");
    let under_anothers_key = exchange["b"].sign(confirm("a").with("/sender_id", "a"));
    a.post("/messages", under_anothers_key).await.refused(400, "auth_signature_invalid", "signature");
    exchange["b"].post("/messages", a.sign(confirm("a"))).await.refused(
        403,
        "invalid_participant",
        "sender_id",
    );
    a.send(ring()).await.refused(403, "auth_insufficient_scope", "sep:propose");
    broker.send(json!({"message_type": "ChainCompletion"})).await.refused(
        403,
        "auth_insufficient_scope",
        "only the exchange",
    );
    exchange["d"].send(confirm("d")).await.refused(404, "invalid_chain_id", "chain_id");

    assert_eq!(exchange.log().await, before);
}

#[tokio::test]
async fn a_refused_message_is_not_remembered() {
    let exchange = Exchange::start().await;
    let early = exchange["a"].sign(confirm("a"));
    let refusal = exchange["a"].post("/messages", early.clone()).await.json;
    exchange["broker"].send(ring()).await.ok();
    assert_eq!(
        exchange["a"].post("/messages", early).await.ok()["original_message_id"],
        refusal["original_message_id"]
    );
}

#[tokio::test]
async fn the_largest_deepest_and_oddest_valid_messages_are_kept_whole_and_replay() {
    let mut exchange = Exchange::start().await;
    let deep = (0..31).fold(json!(1e-7), |inner, _| json!([inner]));
    let odd = json!({"signature": "x", "source": "\",\"signature\":\"", "😀": "\u{2028}\r\n'; DROP TABLE events; --", "\u{fb33}": 1e21});
    let mut sent = Vec::new();
    for (number, extra) in [json!("x".repeat(1_000_000)), deep, odd].into_iter().enumerate() {
        let message =
            exchange["broker"].sign(ring().with("/chain_id", format!("c{number}")).with("/extra", extra));
        exchange["broker"].post("/messages", message.clone()).await.ok();
        sent.push(message);
    }

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    let log = exchange.log().await;
    assert!(
        log[log.len() - 3..]
            .iter()
            .map(|event| Canonical::of(&event["data"]["message"]).into_string())
            .eq(sent)
    );
    assert_eq!(exchange["a"].get("/inbox").await.ok()["items"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn a_bad_request_is_refused_by_its_cause() {
    let exchange = Exchange::start().await;
    let operator = &exchange.operator;
    let participant = || json!({"id": "new", "display_name": "New", "trust_tier": "anchor"});
    let agent = || json!({"name": "x", "public_key": operator.key.public_key(), "scopes": ["sep:discover"]});
    let weak_key = format!("ed25519:AQ{}=", "A".repeat(41));
    let long_limits = json!({"excluded_sectors": vec!["x".repeat(100); 200]});

    for (path, body, cause) in [
        ("/participants", participant().with("/id", "a b"), "id"),
        ("/participants", participant().with("/trust_tier", "gold"), "trust_tier"),
        ("/participants/a/agents", agent().with("/public_key", weak_key), "weak"),
        ("/participants/a/agents", agent().with("/scopes", ["root"]), "scopes[0]"),
        ("/participants/a/agents", agent().with("/delegation_limits", json!({"max_chain": 1})), "max_chain"),
        ("/participants/a/agents", agent().with("/delegation_limits", long_limits), "delegation_limits"),
        ("/sandbox/clock", json!({"now": "tomorrow"}), "now"),
    ] {
        operator.post(path, body.to_string()).await.refused(400, "invalid_format", cause);
    }
    operator.get("/chains?after=-1").await.refused(400, "invalid_format", "after");
    operator.get("/chains?status=happy").await.refused(400, "invalid_format", "status");
    operator.get("/chains/a%00b").await.refused(404, "not_found", "id");
    operator.get("/nothing").await.refused(404, "not_found", "route");
}
