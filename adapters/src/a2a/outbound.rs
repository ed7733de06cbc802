//! A message of an inbox, as a call to an outside agent. A chain is one conversation.

use a2a::{Message, Part, Role};
use serde_json::{Value, json};

use super::task::TaskId;

/// `message` has been signed by the exchange. The agent answers by calling the task that is named.
pub(crate) fn send_message(message: &Value) -> Value {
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
