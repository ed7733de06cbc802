//! A rail that moves pretend money. It declines an abandoned operation, and the authorisation of a payment
//! whose `payment_reference` starts with `decline`. Everything else succeeds. Its answers depend on the
//! request alone, so it has no state to lose in a restart.

use std::convert::Infallible;
use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::crypto::SigningKey;
use sep_events::event::{PaymentFact, Recorded};
use sep_events::id::{AgentId, ChainId, MessageId};
use sep_events::json::Object;
use sep_events::message::MessageType;
use sep_events::outgoing::OutgoingHeader;
use sep_events::payment::{Operation, Outcome, PaymentRequest};
use sep_events::time::Timestamp;
use sep_gateway::{Authenticate, Call, Gateway, MESSAGES_PATH, Peer, Principal, sandbox_adapter_key};
use sep_sagas::{OVERLAPPING_BATCHES, Subscription};

/// Authenticates the sandbox adapter without a token, since it runs inside the node.
struct InProcess(Authority);

impl Authenticate for InProcess {
    async fn authenticate(&self, _: &Call, _: &[u8]) -> Result<Principal, Failure> {
        Ok(Principal::new(self.0.clone(), Timestamp::now()))
    }
}

/// Runs the sandbox adapter. `requests` must carry the `payment.requested` events of every rail in
/// [`sep_events::id::Rail::sandbox`].
pub async fn run(requests: impl Subscription, gateway: Arc<Gateway>) -> Infallible {
    let key = sandbox_adapter_key(gateway.exchange.key());
    sep_sagas::consume(requests, OVERLAPPING_BATCHES, |event| answer(&gateway, &key, event)).await
}

async fn answer(gateway: &Gateway, key: &SigningKey, recorded: Recorded) -> Result<(), String> {
    let fact = &recorded.event.fact;
    let (Some(chain), Some(PaymentFact::Requested(request))) = (fact.chain_id(), fact.payment()) else {
        return Ok(());
    };
    // Stay silent if a real adapter has been enrolled for the rail.
    let adapter = gateway
        .exchange
        .inspect(|state| Some(state.registry().rail(&request.protocol.rail)?.agent_id.clone()));
    let signer = gateway.exchange.inspect(|state| state.keys().at(recorded.head.sequence).copied());
    if adapter != Some(AgentId::sandbox_adapter()) || !signer.is_some_and(|key| recorded.is_signed_by(&key)) {
        return Ok(());
    }
    let authority =
        gateway.exchange.built_in(&AgentId::sandbox_adapter()).map_err(|refusal| refusal.reason)?;
    let id = MessageId::derived_from(recorded.head.hash.as_bytes());
    let message = result(chain, request, id, recorded.event.time).signed(key).into_string();

    let call = Call::new(Peer::default(), "POST", MESSAGES_PATH, |_| None);
    let reply = gateway.messages.take(&InProcess(authority), &call, Ok(message.into())).await;
    // Retry only after an outage or a rate limit. Other refusals are final: the operation already has its
    // outcome.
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
