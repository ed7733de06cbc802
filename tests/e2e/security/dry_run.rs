//! A dry run gets the answer that the real call would, and changes nothing.

use reqwest::Method;
use sep_engine::testing::{Patch as _, confirm, exchange_key, hybrid, ring, start};
use serde_json::{Value, json};

use crate::harness::{Agent, Exchange, Reply};

async fn rehearse(agent: &Agent, method: Method, path: &str, body: String) -> Reply {
    let answer =
        Reply::to(agent.request(method, path).header("X-USP-Execution-Mode", "Dry-Run").body(body)).await;
    assert_eq!(answer.headers["x-usp-execution-mode"], "Dry-Run");
    answer
}

#[tokio::test]
async fn a_message_is_judged_and_not_remembered() {
    let exchange = Exchange::start().await;
    let send =
        async |who: &str, message: String| rehearse(&exchange[who], Method::POST, "/messages", message).await;
    let proposal = exchange["broker"].sign(ring());
    let would = send("broker", proposal.clone()).await.ok();
    assert_eq!(
        [&would["processing_status"], &would["dry_run"], &would["receipt"]],
        [&json!("accepted"), &json!(true), &Value::Null]
    );
    assert_eq!(exchange.operator.get("/chains").await.ok()["items"], json!([]));

    exchange["broker"].post("/messages", proposal).await.ok();
    let before = exchange.log().await;
    assert_eq!(send("a", exchange["a"].sign(confirm("a"))).await.status, 202);
    send("a", exchange["a"].sign(start("ab"))).await.refused(409, "invalid_state_transition", "proposed");

    let misspelt = exchange["a"].request(Method::POST, "/messages").header("X-USP-Execution-Mode", "DryRun");
    Reply::to(misspelt.body(exchange["a"].sign(confirm("a")))).await.refused(
        400,
        "invalid_format",
        "Dry-Run",
    );
    assert_eq!(exchange.log().await, before);
}

#[tokio::test]
async fn no_other_route_changes_anything() {
    let exchange = Exchange::start().await;
    let admin = exchange.enrol("c", "admin", json!({"scopes": ["sep:admin"]})).await;
    let account = "/participants/c/accounts/acme";
    admin.put(account, json!({"token": "kept"})).await.ok();
    exchange.commit(hybrid(), "abcd").await;
    exchange.until_logged("payment.requested", 1).await;
    let (before, operator, reason) = (exchange.log().await, &exchange.operator, json!({"reason": "A drill"}));

    let agent = json!({"name": "new", "public_key": exchange_key().public_key(), "scopes": ["sep:execute"]});
    for (caller, method, path, body, status) in [
        (
            operator,
            Method::POST,
            "/participants",
            json!({"id": "new", "display_name": "New", "trust_tier": "anchor"}),
            200,
        ),
        (operator, Method::POST, "/participants/a/agents", agent.clone(), 200),
        (operator, Method::POST, "/participants/a/agents", agent.with("/name", "bot"), 409),
        (operator, Method::POST, "/participants/a/suspend", reason.clone(), 200),
        (operator, Method::POST, "/agents/agent:bot@a/suspend", reason, 200),
        (operator, Method::POST, "/sandbox/clock", json!({"now": "2027-01-01T00:00:00Z"}), 200),
        (operator, Method::POST, "/payments/chain-1/pay/retry", json!({}), 200),
        (&exchange["c"], Method::PUT, "/payments/chain-1/pay/notes/payer", json!({}), 204),
        (&admin, Method::PUT, account, json!({"token": "other"}), 204),
        (&admin, Method::DELETE, account, json!({}), 204),
    ] {
        let answer = rehearse(caller, method, path, body.to_string()).await;
        assert_eq!((answer.status, &answer.json["client_secret"]), (status, &Value::Null), "{path}");
    }
    assert_eq!(exchange.log().await, before);
    assert_eq!(admin.get(account).await.ok()["token"], "kept");
    assert_eq!(exchange["c"].get("/payments/chain-1/pay/notes/payer").await.status, 404);
}

#[tokio::test]
async fn a_message_over_nats_can_be_rehearsed_too() {
    let exchange = Exchange::start().await;
    let (broker, mut headers) = (&exchange["broker"], async_nats::HeaderMap::new());
    headers.insert("Authorization", format!("Bearer {}", broker.token));
    headers.insert("X-USP-Execution-Mode", "Dry-Run");
    let nats = exchange.nats.client().await;
    let reply = nats.request_with_headers("sep.messages", headers, broker.sign(ring()).into()).await.unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&reply.payload).unwrap()["dry_run"], true);
    assert!(reply.headers.unwrap().get("X-RateLimit-Remaining").is_some());
    assert_eq!(exchange.operator.get("/chains").await.ok()["items"], json!([]));
}
