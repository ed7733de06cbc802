//! Erasable text, and `sep erase`.

mod bytes;
mod quoting;
mod waiting;

use sep_engine::testing::{Patch as _, checked, confirm};
use serde_json::{Value, json};

use crate::harness::{Agent, Exchange};

const TEXTS: &str = "/chains/chain-1/texts";
/// More than 180 days after anything that the tests do at the start.
const NEXT_YEAR: &str = "2027-03-01T00:00:00Z";

/// Sends a message through the Rust client's `make_erasable`, and approves it if it is held.
async fn say(agent: &Agent, message: Value) {
    let client = sep_client::Client::new(&agent.url, &agent.id, "").unwrap().with_token(agent.token.clone());
    let chain = message.get("chain_id").cloned().unwrap_or("chain-1".into());
    agent.send(client.make_erasable(message.with("/chain_id", chain)).await.unwrap()).await.ok();
}

async fn store(agent: &Agent, text: &str) -> Value {
    agent.post(TEXTS, json!({"texts": [text]}).to_string()).await.ok()["items"][0]["reference"].take()
}

fn decline(party: &str, reason: impl serde::Serialize) -> Value {
    confirm(party).with("/decision", "decline").with("/decline_reason", reason)
}

/// `a` does checked work for `b`, who pays on the sandbox's rail.
fn checked_purchase() -> Value {
    checked().with("/edges/1/settlement/protocol", "sandbox/1.0")
}

async fn count_logged(exchange: &Exchange, kind: &str) -> usize {
    exchange.log().await.iter().filter(|event| event["type"] == kind).count()
}
