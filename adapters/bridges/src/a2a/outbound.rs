//! The payloads that webhooks send to outside A2A agents: task updates and inbox messages. Each chain is one
//! A2A context.

use std::sync::Arc;

use a2a::{Message, Part, Role};
use async_trait::async_trait;
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_gateway::Gateway;
use sep_webhooks::{A2aPayloads, TaskUpdate};
use serde_json::{Value, json};

use super::task::{TaskId, changed, fingerprint};
use super::{VERSION, VERSION_HEADER};

#[derive(Debug)]
pub struct Payloads(pub Arc<Gateway>);

#[async_trait]
impl A2aPayloads for Payloads {
    fn version_header(&self) -> (&'static str, &'static str) {
        (VERSION_HEADER, VERSION)
    }

    fn wrap_message(&self, message: &Value) -> Value {
        send_message(message)
    }

    async fn next_update(&self, owner: &Authority, task_id: &str, seen: u64) -> Result<TaskUpdate, Failure> {
        let task = changed(&self.0, owner, &task_id.parse()?, Some(seen)).await?;
        Ok(TaskUpdate {
            fingerprint: fingerprint(&task),
            is_last: task.status.state.is_terminal(),
            body: json!({"task": task}),
        })
    }
}

/// Wraps an inbox message, which the exchange has signed, in a `SendMessage` call. The agent replies by
/// sending a message to the task that the metadata names.
fn send_message(message: &Value) -> Value {
    let field = |name| message.get(name).and_then(Value::as_str).unwrap_or_default();
    let words = match field("message_type") {
        "ChainProposal" => "A chain is proposed. Confirm or decline it at the exchange.",
        "ChainCommitment" => "Everyone has confirmed, and the chain is committed.",
        "ExecutionCompletion" => "An edge has been delivered.",
        "ChainCompletion" => "The chain is complete.",
        "ChainFailure" => "The chain has failed or was called off.",
        "TrustTierChange" => "Your participant has a new trust tier.",
        _ => "There is news of a chain.",
    };
    let task = field("chain_id")
        .parse()
        .ok()
        .map(|chain| TaskId::Chain(chain, field("edge_id").parse().ok()).to_string());
    let call = Message {
        message_id: field("message_id").to_owned(),
        context_id: Some(field("chain_id").to_owned()).filter(|chain| !chain.is_empty()),
        metadata: Some([("sep".to_owned(), json!({"chain_id": field("chain_id"), "task_id": task}))].into()),
        ..Message::new(Role::User, vec![Part::text(words), Part::data(message.clone())])
    };
    json!({
        "jsonrpc": "2.0", "id": call.message_id, "method": a2a::methods::SEND_MESSAGE,
        "params": {"message": call, "configuration": {"returnImmediately": true}},
    })
}
