//! Pretend money. Every operation succeeds, except the authorisation of a payment whose
//! `payment_reference` starts with `decline`. Its answers depend on the request alone, so it has
//! no books to lose in a restart.

use std::convert::Infallible;
use std::sync::Arc;

use sep_events::crypto::SigningKey;
use sep_events::event::{PaymentFact, Recorded};
use sep_events::id::{AgentId, ChainId, MessageId, Rail};
use sep_events::json::Object;
use sep_events::message::MessageType;
use sep_events::outgoing::OutgoingHeader;
use sep_events::payment::{Operation, Outcome, PaymentRequest};
use sep_events::time::Timestamp;

use crate::Gateway;
use crate::gateway::{Call, MESSAGES_PATH, Peer};
use crate::jetstream::{Connection, DurableConsumer};

pub(crate) const CONSUMER: &str = "sep-sandbox-adapter";

/// The key that the adapter is enrolled with.
pub fn signing_key(exchange_key: &SigningKey) -> SigningKey {
    SigningKey::from_seed(&exchange_key.derive_secret("sep/sandbox-adapter/1"))
}

pub async fn run(connection: Connection, gateway: Arc<Gateway>) -> Infallible {
    let key = signing_key(&gateway.key);
    let subjects = Rail::sandbox().map(|rail| format!("payment.requested.{rail}"));
    let requests = DurableConsumer::new(connection, CONSUMER, subjects);
    sep_sagas::consume(requests, |event| answer(&gateway, &key, event)).await
}

async fn answer(gateway: &Gateway, key: &SigningKey, recorded: Recorded) -> Result<(), String> {
    let fact = &recorded.event.fact;
    let (Some(chain), Some(PaymentFact::Requested(request))) = (fact.chain_id(), fact.payment()) else {
        return Ok(());
    };
    // A real adapter, once enrolled, has the rail to itself.
    let adapter =
        gateway.engine.inspect(|state| Some(state.registry().rail(&request.protocol.rail)?.agent_id.clone()));
    let signer = gateway.engine.inspect(|state| state.keys().at(recorded.head.sequence).copied());
    if adapter != Some(AgentId::sandbox_adapter()) || !signer.is_some_and(|key| recorded.is_signed_by(&key)) {
        return Ok(());
    }
    let token = gateway.built_in_token(&AgentId::sandbox_adapter()).map_err(|refusal| refusal.reason)?;
    let id = MessageId::derived_from(recorded.head.hash.as_bytes());
    let message = result(chain, request, id, recorded.event.time).signed(key).into_string();

    let header = |name: &str| (name == "authorization").then(|| format!("Bearer {token}"));
    let call = Call::new(Peer::default(), "POST", MESSAGES_PATH, header);
    let reply = gateway.take_message(&call, Ok(message.into())).await;
    // A refusal is final: the operation has its outcome already.
    reply.retry_after_seconds().map_or(Ok(()), |_| Err(reply.body))
}

fn result(chain: &ChainId, request: &PaymentRequest, id: MessageId, time: Timestamp) -> Object {
    let mut result = OutgoingHeader::new(id, time).start(MessageType::PaymentResult);
    result.set("chain_id", chain);
    result.set("payment_id", &request.payment_id);
    result.set("operation_id", &request.operation_id);
    if request.abandon
        || request.operation == Operation::Authorize
            && request.payment_reference.as_str().starts_with("decline")
    {
        result.set("outcome", &Outcome::Declined);
        return result;
    }
    result.set("outcome", &Outcome::Succeeded);
    match &request.provider_reference {
        Some(hold) => result.set("provider_reference", hold),
        None => result.set("provider_reference", &format!("sandbox-{}", request.operation_id)),
    }
    result
}
