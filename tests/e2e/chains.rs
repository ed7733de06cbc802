//! Whole chains through each front door, and what can be read of them.

use async_nats::HeaderMap;
use async_nats::jetstream::consumer::pull;
use futures_util::StreamExt as _;
use sep_engine::testing::{Patch as _, confirm, hybrid, ring, signal, twice_paid};
use sep_events::crypto::PublicKey;
use sep_events::json::Canonical;
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::harness::{Exchange, PATIENCE};

/// An outside adapter for the rail `acme`.
struct Adapter(pull::Stream);

impl Adapter {
    async fn subscribe(exchange: &Exchange) -> Self {
        let filter_subject = "sep.events.payment.requested.acme".to_owned();
        let config =
            pull::Config { durable_name: Some("acme".to_owned()), filter_subject, ..pull::Config::default() };
        let consumer =
            exchange.nats.jetstream().await.create_consumer_on_stream(config, "SEP_EVENTS").await.unwrap();
        Self(consumer.messages().await.unwrap())
    }

    async fn next_request(&mut self) -> Value {
        let message = timeout(PATIENCE, self.0.next()).await.expect("a request comes").unwrap().unwrap();
        message.double_ack().await.unwrap();
        serde_json::from_slice::<Value>(&message.payload).unwrap()["data"].take()
    }
}

async fn answer(exchange: &Exchange, request: &Value, outcome: &str) {
    let result = json!({
        "message_type": "PaymentResult",
        "payment_id": request["payment_id"],
        "operation_id": request["operation_id"],
        "outcome": outcome,
        "provider_reference": format!("hold-{}", request["edge_id"].as_str().unwrap()),
    });
    exchange["adapter"].send(result).await.ok();
}

fn is_signed_by(document: &Value, key: &Value) -> bool {
    let mut fields = document.as_object().unwrap().clone();
    let signature = serde_json::from_value(fields.remove("signature").unwrap()).unwrap();
    serde_json::from_value::<PublicKey>(key.clone())
        .unwrap()
        .verifies(Canonical::of(&fields).as_str().as_bytes(), &signature)
}

#[tokio::test]
async fn an_outside_adapter_holds_and_captures_a_hybrid_chains_payment() {
    let exchange = Exchange::start().await;
    let mut adapter = Adapter::subscribe(&exchange).await;
    exchange.commit(hybrid(), "abcd").await;

    let hold = adapter.next_request().await;
    assert_eq!(
        [&hold["operation"], &hold["payer_id"], &hold["payee_id"], &hold["amount"]["value"]],
        ["authorize", "c", "d", "299.00"]
    );
    answer(&exchange, &hold, "succeeded").await;
    for edge in ["ab", "bc", "da"] {
        exchange.satisfy(edge).await;
    }
    let capture = adapter.next_request().await;
    assert_eq!([&capture["operation"], &capture["provider_reference"]], ["capture", "hold-pay"]);
    answer(&exchange, &capture, "succeeded").await;
    let acknowledgment = exchange["c"].send(signal("pay", "satisfied")).await.ok();

    assert_eq!(exchange.chain().await["status"], "completed");
    assert_eq!(
        exchange["d"].get("/payments?status=captured").await.ok()["items"][0]["amount"]["value"],
        "299.00"
    );
    let key = &exchange.log().await[0]["data"]["public_key"];
    let inbox = exchange["d"].get("/inbox").await.ok();
    assert!(inbox["items"].as_array().unwrap().iter().all(|item| is_signed_by(&item["message"], key)));
    assert!(inbox.to_string().contains("monetary_settlement") && is_signed_by(&acknowledgment, key));
}

#[tokio::test]
async fn a_declined_authorisation_voids_the_other_hold_even_across_a_crash() {
    let mut exchange = Exchange::start().await;
    let mut adapter = Adapter::subscribe(&exchange).await;
    exchange.commit(twice_paid(), "abc").await;
    let (first, second) = (adapter.next_request().await, adapter.next_request().await);
    answer(&exchange, &first, "succeeded").await;
    answer(&exchange, &second, "declined").await;

    exchange.node.kill().await;
    for consumer in ["sep-payment-saga", "sep-compensation-saga"] {
        exchange.nats.jetstream().await.delete_consumer_from_stream(consumer, "SEP_EVENTS").await.unwrap();
    }
    exchange.restart().await.unwrap();

    let void = adapter.next_request().await;
    assert_eq!([&void["operation"], &void["provider_reference"]], ["void", "hold-ab"]);
    answer(&exchange, &void, "succeeded").await;
    let chain = exchange.chain().await;
    assert_eq!([&chain["status"], &chain["edges"][0]["payment"]["status"]], ["cancelled", "voided"]);
    assert_eq!(exchange.log().await.iter().filter(|event| event["type"] == "payment.requested").count(), 3);
}

#[tokio::test]
async fn the_saga_shows_a_hold_being_placed_and_then_undone() {
    let exchange = Exchange::start().await;
    let mut adapter = Adapter::subscribe(&exchange).await;
    let steps = async |query: &str| {
        let saga = exchange["a"].get(&format!("/chains/chain-1/saga{query}")).await.ok();
        let line = |step: &Value| {
            ["step", "edge_id", "state"].map(|field| step[field].as_str().unwrap_or("-")).join(" ")
        };
        saga["steps"].as_array().unwrap().iter().map(line).collect::<Vec<_>>()
    };
    exchange.commit(twice_paid(), "abc").await;
    let (first, second) = (adapter.next_request().await, adapter.next_request().await);
    answer(&exchange, &first, "succeeded").await;
    let (held, then) = (steps("").await, exchange.log().await.len());
    assert_eq!(held[..3], ["commit - done", "hold ab done", "hold bc waiting"]);

    answer(&exchange, &second, "declined").await;
    let void = adapter.next_request().await;
    assert_eq!(steps("").await, ["commit - undone", "hold ab being_undone"]);
    answer(&exchange, &void, "succeeded").await;
    assert_eq!(steps("").await, ["commit - undone", "hold ab undone"]);
    assert_eq!(steps(&format!("?as_of={then}")).await, held);
    exchange["d"].get("/chains/chain-1/saga").await.refused(404, "invalid_chain_id", "no chain");
}

#[tokio::test]
async fn the_sandbox_clock_fires_deadlines_before_it_answers_and_survives_a_restart() {
    let mut exchange = Exchange::start().await;
    let later = hybrid()
        .with("/timing/execution_window/start", "2026-02-12")
        .with("/edges/2/settlement/protocol", "agent-payment/1.0");
    exchange.commit(later, "abcd").await;
    exchange.until("/edges/2/payment/status", "authorized").await;
    assert_eq!(exchange.chain().await["status"], "committed");

    exchange.move_clock("2026-02-13T00:00:00Z").await;
    let chain = exchange.chain().await;
    assert_eq!([&chain["status"], &chain["updated_at"]], ["executing", "2026-02-12T00:00:00Z"]);

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    let back = exchange.operator.post("/sandbox/clock", r#"{"now": "2026-02-12T00:00:00Z"}"#).await;
    back.refused(409, "invalid_state_transition", "reads 2026-02-13T00:00:00Z");
}

#[tokio::test]
async fn a_nats_request_gets_the_same_answers_as_http() {
    let exchange = Exchange::start().await;
    let nats = exchange.nats.client().await;
    let request = async |token: &str, message: &str| {
        let mut headers = HeaderMap::new();
        headers.insert("Authorization", format!("Bearer {token}"));
        let reply =
            nats.request_with_headers("sep.messages", headers, message.to_owned().into()).await.unwrap();
        (
            reply.headers.unwrap().get("Sep-Status").unwrap().to_string(),
            serde_json::from_slice::<Value>(&reply.payload).unwrap(),
        )
    };
    let (broker, message) = (&exchange["broker"], exchange["broker"].sign(ring()));

    let (status, refusal) = request("wrong", &message).await;
    assert_eq!((&*status, &refusal["error"]), ("401", &json!("auth_invalid_token")));
    let (status, accepted) = request(&broker.token, &message).await;
    assert_eq!((&*status, accepted), ("200", broker.post("/messages", message).await.ok()));
}

#[tokio::test]
async fn a_reply_is_never_sent_into_the_log() {
    let exchange = Exchange::start().await;
    let (nats, mut headers) = (exchange.nats.client().await, HeaderMap::new());
    headers.insert("Authorization", format!("Bearer {}", exchange["broker"].token));
    let message = exchange["broker"].sign(ring());
    nats.publish_with_reply_and_headers("sep.messages", "sep.events.chain.proposed", headers, message.into())
        .await
        .unwrap();

    crate::harness::eventually("the message is taken", async || {
        exchange["a"].send(confirm("a")).await.status == 200
    })
    .await;
    assert_eq!(exchange.log().await.last().unwrap()["type"], "chain.confirmed");
}

#[tokio::test]
async fn the_export_is_the_streams_own_bytes_and_can_be_read_in_parts() {
    let exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    let export = exchange.operator.get("/events").await.text;
    let stream = exchange.nats.jetstream().await.get_stream("SEP_EVENTS").await.unwrap();
    for (sequence, line) in (1..).zip(export.lines()) {
        let stored = stream.get_raw_message(sequence).await.unwrap();
        assert_eq!(stored.payload, line.as_bytes());
        assert_eq!(
            stored.subject.strip_prefix("sep.events."),
            serde_json::from_str::<Value>(line).unwrap()["type"].as_str()
        );
    }
    let part = exchange.operator.get("/events?after=3&limit=2").await.text;
    assert!(part.lines().eq(export.lines().skip(3).take(2)));
    assert_eq!(exchange.operator.get("/events?after=18446744073709551615").await.text, "");
}

#[tokio::test]
async fn deleted_projections_are_rebuilt_with_no_side_effect() {
    let mut exchange = Exchange::start().await;
    let proposal = exchange["broker"].sign(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"));
    let first_answer = exchange["broker"].post("/messages", proposal.clone()).await.ok();
    for party in ["a", "b", "c", "d"] {
        exchange[party].send(confirm(party)).await.ok();
    }
    exchange.until("/status", "executing").await;
    let everything = async |exchange: &Exchange| {
        let mut seen = vec![exchange["c"].get("/inbox").await.text];
        for path in ["/chains", "/payments", "/participants", "/events"] {
            seen.push(exchange.operator.get(path).await.text);
        }
        seen
    };
    let before = everything(&exchange).await;

    exchange.node.kill().await;
    std::fs::remove_file(exchange.data("projections.sqlite")).unwrap();
    exchange.restart().await.unwrap();
    assert_eq!(exchange["broker"].post("/messages", proposal).await.ok(), first_answer);
    assert_eq!(everything(&exchange).await, before);
}
