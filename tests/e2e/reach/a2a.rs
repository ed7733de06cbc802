//! The A2A bridge.

use sep_engine::testing::{Patch as _, complete, confirm, offering, ring, start};
use sep_events::id::MessageId;
use serde_json::{Value, json};

use super::{Endpoint, assistant, signer_of_confirmation, take_part};
use crate::harness::{Agent, Exchange, Reply, eventually, http, python, run};

const SDK: [&str; 1] = ["a2a-sdk[signing]==1.4.1"];
/// Refuses any field that the protocol does not have.
const PARSE: &str = "
import sys, a2a.types
from google.protobuf.json_format import Parse
Parse(sys.argv[2], getattr(a2a.types, sys.argv[1])())";

pub(crate) async fn rpc(agent: &Agent, method: &str, params: Value) -> Value {
    let call = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
    Reply::to(
        http()
            .post(format!("{}/a2a", agent.url))
            .bearer_auth(&agent.token)
            .header("a2a-version", "1.0")
            .json(&call),
    )
    .await
    .ok()
}

pub(crate) fn message(task: &str, data: &Value) -> Value {
    let message = json!({"messageId": MessageId::random(), "role": "ROLE_USER", "taskId": task, "parts": [{"data": data}]});
    json!({"message": message, "configuration": {"returnImmediately": true}})
}

pub(crate) async fn state_after(agent: &Agent, params: Value) -> String {
    let answer = rpc(agent, "SendMessage", params).await;
    answer["result"]["task"]["status"]["state"]
        .as_str()
        .unwrap_or_else(|| panic!("{answer}"))
        .replace("TASK_STATE_", "")
}

#[tokio::test]
async fn the_official_client_checks_the_card_and_takes_part_and_is_pushed_to() {
    let (exchange, endpoint) = (Exchange::start_with(&["--call-loopback"]).await, Endpoint::start(&[]).await);
    let agent = assistant(&exchange, "outside", &["a2a"]).await;
    let settings = json!({"url": agent.url, "token": agent.token, "push": endpoint.url});
    let states = ["SUBMITTED", "INPUT_REQUIRED", "AUTH_REQUIRED", "WORKING"]
        .map(|state| format!("TASK_STATE_{state}"));
    assert_eq!(
        take_part(&exchange, python(&SDK).args(["-c", include_str!("a2a_client.py"), &settings.to_string()]))
            .await,
        json!({"found": "a-hours", "states": states, "tasks": ["chain/chain-1"]})
    );
    assert_eq!(signer_of_confirmation(&exchange).await, "a2a");

    exchange.satisfy("ab").await;
    exchange.until_logged("webhook.removed", 1).await;
    let (headers, last) = endpoint.post(endpoint.count() - 1).await;
    assert_eq!(
        [&last["task"]["status"]["state"], &json!(headers["x-a2a-notification-token"].to_str().unwrap())],
        ["TASK_STATE_COMPLETED", "ours"]
    );
    run(python(&SDK).args(["-c", PARSE, "StreamResponse", &last.to_string()])).await.succeeded();
}

#[tokio::test]
async fn a_proposal_becomes_a_call_to_an_outside_agent_which_answers_with_its_own_signature() {
    let (exchange, endpoint) = (Exchange::start_with(&["--call-loopback"]).await, Endpoint::start(&[]).await);
    let webhook = json!({"url": endpoint.url, "format": "a2a", "authorization": "Bearer theirs"});
    exchange["a"].post("/webhooks", webhook.to_string()).await.ok();
    let signed = |agent: &Agent, message| serde_json::from_str::<Value>(&agent.sign(message)).unwrap();
    assert_eq!(
        state_after(&exchange["broker"], message("", &signed(&exchange["broker"], ring()))).await,
        "SUBMITTED"
    );

    let (headers, call) = endpoint.post(0).await;
    assert_eq!([&headers["authorization"], &headers["a2a-version"]], ["Bearer theirs", "1.0"]);
    run(python(&SDK).args(["-c", PARSE, "SendMessageRequest", &call["params"].to_string()]))
        .await
        .succeeded();
    let task = call["params"]["message"]["metadata"]["sep"]["task_id"].as_str().unwrap();
    assert_eq!(
        state_after(&exchange["a"], message(task, &signed(&exchange["a"], confirm("a")))).await,
        "AUTH_REQUIRED"
    );
}

#[tokio::test]
async fn an_edges_task_is_worked_by_actions_and_a_retry_does_nothing_twice() {
    let exchange = Exchange::start().await;
    let agent = assistant(&exchange, "outside", &["a2a"]).await;
    exchange.commit(ring(), "abc").await;
    let starting = message("chain/chain-1/bc", &json!({"action": "start"}));
    for params in [starting.clone(), starting, message("chain/chain-1/bc", &json!({"action": "complete"}))] {
        assert_eq!(state_after(&agent, params).await, "WORKING");
    }
    for step in [start("ab"), complete("ab")] {
        exchange["a"].send(step).await.ok();
    }
    assert_eq!(state_after(&agent, message("chain/chain-1/ab", &json!({}))).await, "INPUT_REQUIRED");
    assert_eq!(
        state_after(&agent, message("chain/chain-1/ab", &json!({"action": "satisfied"}))).await,
        "COMPLETED"
    );
    assert_eq!(exchange.chain().await["edges"][1]["status"], "delivered");
}

#[tokio::test]
async fn cancelling_withdraws_a_need_declines_a_proposal_or_leaves_a_chain() {
    let exchange = Exchange::start().await;
    let agent = assistant(&exchange, "outside", &["a2a"]).await;
    let cancel = async |id: &Value| rpc(&agent, "CancelTask", json!({"id": id})).await;
    let need = rpc(&agent, "SendMessage", message("", &json!({"capability": "design"}))).await["result"]["task"]["id"].take();
    assert_eq!(cancel(&need).await["result"]["status"]["state"], "TASK_STATE_CANCELED");
    assert_eq!(cancel(&need).await["error"]["code"], -32002);

    exchange["broker"].send(ring().with("/chain_id", "other")).await.ok();
    assert_eq!(cancel(&json!("chain/other")).await["result"]["status"]["state"], "TASK_STATE_REJECTED");

    exchange.commit(ring(), "abc").await;
    assert_eq!(cancel(&json!("chain/chain-1")).await["result"]["status"]["state"], "TASK_STATE_WORKING");
    exchange["a"].send(start("ab")).await.ok();
    assert_eq!(cancel(&json!("chain/chain-1")).await["result"]["status"]["state"], "TASK_STATE_FAILED");
}

#[tokio::test]
async fn a_stream_ends_with_the_kill_switch_and_errors_have_the_protocols_codes() {
    let exchange = Exchange::start().await;
    let agent = assistant(&exchange, "outside", &["a2a"]).await;
    exchange["broker"].send(ring()).await.ok();
    let task = json!({"id": "chain/chain-1"});
    for (caller, method, params, code) in [
        (&exchange["d"], "GetTask", task.clone(), -32001),
        (&agent, "GetTask", json!({"id": "chain/chain-1/zz"}), -32001),
        (&agent, "GetTask", json!({}), -32602),
        (&agent, "tasks/get", task.clone(), -32601),
        (&agent, "SendMessage", message("chain/chain-1", &json!({"action": "confirm"})), -32602),
        (&agent, "SendMessage", message("chain/chain-1", &confirm("b")), -32602),
        (&agent, "SendMessage", message("", &ring().with("/chain_id", "mine")), -32050),
    ] {
        assert_eq!(rpc(caller, method, params.clone()).await["error"]["code"], code, "{method} {params}");
    }
    let subscribe = || {
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": "SubscribeToTask", "params": task});
        http().post(format!("{}/a2a", agent.url)).bearer_auth(&agent.token).json(&call)
    };
    assert_eq!(Reply::to(subscribe()).await.ok()["error"]["code"], -32009);

    let stream = subscribe().header("a2a-version", "1.0").send().await.unwrap();
    exchange.operator.post(&format!("/agents/{}/suspend", agent.id), r#"{"reason": "Stolen"}"#).await.ok();
    assert!(stream.text().await.unwrap().contains("is suspended"));
    eventually("the calls are logged", async || {
        exchange.operator.get("/security/log?limit=1000").await.text.contains("SubscribeToTask")
    })
    .await;
}

#[tokio::test]
async fn a_message_that_the_specification_forbids_is_not_acted_on() {
    let exchange = Exchange::start().await;
    let agent = assistant(&exchange, "outside", &["a2a"]).await;
    exchange["broker"].send(ring()).await.ok();
    let (decline, before) = (message("chain/chain-1", &json!({"action": "decline"})), exchange.log().await);
    for (params, code) in [
        (decline.clone().with("/message/contextId", "another"), -32602),
        (message("", &json!({"capability": "design"})).with("/message/contextId", "mine"), -32602),
        (decline.clone().with("/message/parts/0/mediaType", "image/png"), -32005),
        (decline.clone().with("/message/parts", json!([{"url": "https://sep.invalid/terms.pdf"}])), -32005),
    ] {
        assert_eq!(rpc(&agent, "SendMessage", params.clone()).await["error"]["code"], code, "{params}");
    }
    assert_eq!(exchange.log().await, before);
    let search = message("", &json!({})).with("/message/contextId", "mine");
    assert_eq!(rpc(&agent, "SendMessage", search).await["result"]["message"]["contextId"], "mine");
    let early = rpc(&agent, "SendMessage", message("chain/chain-1/bc", &json!({"action": "start"}))).await;
    assert_eq!(early["error"]["data"][0]["reason"], "INVALID_STATE_TRANSITION");

    let decline = decline.with("/message/contextId", "chain-1");
    for _retry in 0..2 {
        assert_eq!(state_after(&agent, decline.clone()).await, "REJECTED");
    }
    assert_eq!(
        rpc(&agent, "SendMessage", message("chain/chain-1", &json!({}))).await["error"]["code"],
        -32004
    );
}

#[tokio::test]
async fn the_endpoint_takes_a_slash_and_a_version_in_the_query_and_a_card_can_be_cached() {
    let exchange = Exchange::start().await;
    let (url, token) = (&exchange.node.url, &exchange["a"].token);
    let list = async |version: &str| {
        let call = json!({"jsonrpc": version, "id": 1, "method": "ListTasks"});
        Reply::to(http().post(format!("{url}/a2a/?A2A-Version=1.0")).bearer_auth(token).json(&call))
            .await
            .ok()
    };
    assert_eq!(list("2.0").await["result"]["totalSize"], 0);
    assert_eq!(list("1.0").await["error"]["code"], -32600);

    let card = async |tag: &str| {
        Reply::to(http().get(format!("{url}/.well-known/agent-card.json")).header("if-none-match", tag)).await
    };
    let first = card(r#""none""#).await;
    assert_eq!((first.status, first.header("cache-control")), (200, "public, max-age=300"));
    assert_eq!(card(first.header("etag")).await.status, 304);
    exchange["a"].post("/offerings", offering("a", 1).to_string()).await.ok();
    assert_eq!(card(first.header("etag")).await.status, 200);
}

#[tokio::test]
async fn tasks_are_listed_by_their_last_change_and_counted_before_paging() {
    let exchange = Exchange::start().await;
    for id in ["one", "two", "three"] {
        exchange["broker"].send(ring().with("/chain_id", id)).await.ok();
    }
    for (day, id, decision) in [(6, "three", "decline"), (7, "one", "confirm")] {
        exchange.move_clock(&format!("2026-02-0{day}T00:00:00Z")).await;
        exchange["a"].send(confirm("a").with("/chain_id", id).with("/decision", decision)).await.ok();
    }
    let list = async |params| {
        let page = rpc(&exchange["b"], "ListTasks", params).await["result"].take();
        let ids: Vec<_> = page["tasks"].as_array().unwrap().iter().map(|task| &task["contextId"]).collect();
        (json!([ids, page["totalSize"]]), page["nextPageToken"].clone())
    };
    let (first, token) = list(json!({"pageSize": 2})).await;
    assert_eq!(first, json!([["one", "three"], 3]));
    assert_eq!(list(json!({"pageSize": 2, "pageToken": token})).await, (json!([["two"], 3]), json!("")));
    assert_eq!(
        list(json!({"pageSize": 1, "status": "TASK_STATE_INPUT_REQUIRED"})).await.0,
        json!([["one"], 2])
    );
    assert_eq!(
        list(json!({"statusTimestampAfter": "2026-02-06T00:00:00Z"})).await.0,
        json!([["one", "three"], 2])
    );
}
