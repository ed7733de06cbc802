//! The ways in which brokers and agents reach the exchange, most of them with other people's clients.

pub(crate) mod a2a;
mod assistants;
mod catalogue;
mod examples;
pub(crate) mod mcp;
mod mcp_conformance;
mod reference;
mod webhooks;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use sep_engine::testing::{Patch as _, booking, confirm, offering};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt as _, AsyncWriteExt as _, BufReader};

use crate::harness::{Agent, Exchange, PATIENCE, eventually};

/// An agent of `b` for which the exchange signs at `bridges`.
async fn assistant(exchange: &Exchange, name: &str, bridges: &[&str]) -> Agent {
    let agent =
        exchange.enrol("b", name, json!({"scopes": ["sep:discover", "sep:confirm", "sep:execute"]})).await;
    exchange
        .operator
        .post(&format!("/agents/{}/rotate", agent.id), json!({"bridges": bridges}).to_string())
        .await
        .ok();
    Agent::log_in(&agent.url, &json!({"client_id": agent.id, "client_secret": agent.secret}), agent.key).await
}

/// Plays everyone else while `client` takes `b` through a chain. The client prints its need's id,
/// then `confirmed`, then its findings, and waits for a line after each of the first two.
async fn take_part(exchange: &Exchange, client: &mut tokio::process::Command) -> Value {
    use std::process::Stdio;
    exchange["a"].post("/offerings", offering("a", 20).to_string()).await.ok();
    let mut client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut output) =
        (client.stdin.take().unwrap(), BufReader::new(client.stdout.take().unwrap()).lines());
    let mut hear = async || {
        tokio::time::timeout(PATIENCE, output.next_line())
            .await
            .unwrap()
            .unwrap()
            .expect("the client goes on")
    };

    exchange["broker"].send(booking(8).with("/edges/0/sep:need_id", hear().await)).await.ok();
    input.write_all(b"proposed\n").await.unwrap();
    assert_eq!(hear().await, "confirmed");
    let approver = exchange["b"].approver.as_ref().unwrap();
    let held = approver.get("/approvals").await.ok()["items"][0]["approval_id"].take();
    approver.send(sep_engine::testing::verdict(held, "approve")).await.ok();
    for party in ["a", "c"] {
        exchange[party].send(confirm(party)).await.ok();
    }
    input.write_all(b"committed\n").await.unwrap();
    serde_json::from_str(&hear().await).unwrap()
}

/// The bridge named in the event that holds `b`'s confirmation.
async fn signer_of_confirmation(exchange: &Exchange) -> Value {
    let mut log = exchange.log().await.into_iter();
    log.find(|event| event["data"]["message"]["participant_id"] == "b").unwrap()["data"]["authority"]["signed_by"].take()
}

/// A server that keeps what is posted to it.
#[derive(Clone, Default)]
struct Endpoint {
    url: String,
    posts: Arc<Mutex<Vec<(HeaderMap, String)>>>,
}

impl Endpoint {
    /// It answers with `statuses`, and then with 200.
    async fn start(statuses: &[u16]) -> Self {
        let statuses = Arc::new(Mutex::new(VecDeque::from(statuses.to_vec())));
        let mut endpoint = Self::default();
        let posts = Arc::clone(&endpoint.posts);
        let take = async move |headers: HeaderMap, body: String| {
            posts.lock().unwrap().push((headers, body));
            let status = StatusCode::from_u16(statuses.lock().unwrap().pop_front().unwrap_or(200)).unwrap();
            (status, [("location", "/elsewhere")], r#"{"jsonrpc": "2.0", "id": 1, "result": {}}"#)
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        endpoint.url = format!("http://{}/hook", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, Router::new().fallback(take)).into_future());
        endpoint
    }

    fn count(&self) -> usize {
        self.posts.lock().unwrap().len()
    }

    /// Waits for the post with this index.
    async fn post(&self, index: usize) -> (HeaderMap, Value) {
        eventually(&format!("post {index} arrives"), async || self.count() > index).await;
        let (headers, body) = self.posts.lock().unwrap()[index].clone();
        (headers, serde_json::from_str(&body).unwrap())
    }
}
