//! Writing a payment adapter: implement [`PaymentAdapter`], and give it to [`Client::run_adapter`].

use std::convert::Infallible;
use std::time::Duration;

use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::{AckKind, Context, Message};
use futures_util::StreamExt as _;
use sep_events::json;
pub use sep_events::money::{Amount, Money};
pub use sep_events::payment::{FailedSide, Operation, Outcome, PaymentRequest, ProviderStatus};
use sep_events::text::shorten;
use sep_events::time::Timestamp;
use serde::{Deserialize as _, Serialize};
use serde_json::{Value, json};

use crate::{ChainId, Client, Error, Event, Fact};

const STREAM: &str = "SEP_EVENTS";
const PAUSE: Duration = Duration::from_secs(2);
/// A subscription that stays silent this long is opened afresh, in case it has hung.
const WATCHDOG: Duration = Duration::from_secs(30);
const MAX_REASON_CHARS: usize = 500;

pub trait PaymentAdapter: Sync {
    /// Asks the payment provider to carry out `request`. The same request may come again, and must take
    /// effect only once: `operation_id` is the idempotency key. When in doubt answer [`Outcome::Failed`],
    /// since a wrong [`Outcome::Declined`] can charge a payer twice.
    fn perform(&self, chain: &ChainId, request: PaymentRequest) -> impl Future<Output = Answer> + Send;

    /// Does the same, and can say more. Implement it if you know whose account caused a decline.
    fn perform_in_full(
        &self,
        chain: &ChainId,
        request: PaymentRequest,
    ) -> impl Future<Output = (Answer, Details)> + Send {
        async { (self.perform(chain, request).await, Details::default()) }
    }
}

/// What an adapter can add to its [`Answer`]. Make one with `..Details::default()`, since it may gain fields.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Details {
    #[serde(flatten)]
    pub decline: Option<Decline>,
    /// With [`Outcome::RequiresAction`] on a refund: the payee is awaited, and not the payer.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub payee_must_act: bool,
}

/// Why an operation was declined. Without this, a decline counts as the payer's, and is tried again.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Decline {
    pub failed_side: FailedSide,
    /// Whether asking again is useless until someone has changed something.
    pub permanent: bool,
}

/// An adapter's result for one operation. All of it goes into the log, so it must hold no secret. Make one
/// from an [`Outcome`]: `Answer { provider_reference, ..Outcome::Succeeded.into() }`.
#[derive(Debug, Serialize)]
pub struct Answer {
    pub outcome: Outcome,
    /// Your name for the hold or the capture.
    pub provider_reference: Option<String>,
    /// When the hold expires.
    pub expires_at: Option<Timestamp>,
    /// The payment's state at the provider. Set it, with `refunded_value`, in answer to a `status` request.
    pub provider_status: Option<ProviderStatus>,
    pub refunded_value: Option<Amount>,
    pub reason: Option<String>,
    pub receipt: Option<String>,
}

impl From<Outcome> for Answer {
    fn from(outcome: Outcome) -> Self {
        Self {
            outcome,
            provider_reference: None,
            expires_at: None,
            provider_status: None,
            refunded_value: None,
            reason: None,
            receipt: None,
        }
    }
}

impl Client {
    /// Runs `adapter` on the payment requests for `rail`, which it reads one at a time from the exchange's
    /// NATS server. Once connected it waits out any outage, and returns only if this agent cannot log in or
    /// sign. Other errors are logged with `tracing`.
    pub async fn run_adapter(
        &self,
        adapter: &impl PaymentAdapter,
        rail: &str,
        nats_url: &str,
    ) -> Result<Infallible, Error> {
        let unavailable = |cause: &dyn std::fmt::Display| Error::Unavailable(format!("NATS: {cause}"));
        let address: async_nats::ServerAddr =
            nats_url.parse().map_err(|_| Error::invalid("the NATS address is not a URL"))?;
        let options = match address.username().zip(address.password()) {
            Some((user, password)) => {
                async_nats::ConnectOptions::with_user_and_password(user.to_owned(), password.to_owned())
            }
            None => async_nats::ConnectOptions::new(),
        };
        let nats =
            async_nats::jetstream::new(options.connect(address).await.map_err(|cause| unavailable(&cause))?);
        let mut requests = Ok(subscribe(&nats, rail).await.map_err(|cause| unavailable(&cause))?);
        loop {
            while let Ok(open) = &mut requests
                && let Ok(Some(Ok(message))) = tokio::time::timeout(WATCHDOG, open.next()).await
            {
                let verdict = match self.handle_event(adapter, rail, &message).await {
                    Ok(()) => AckKind::Ack,
                    Err(fatal @ (Error::Invalid(_) | Error::Refused { status: 401, .. })) => {
                        return Err(fatal);
                    }
                    Err(error) => {
                        tracing::warn!(%error, "a payment request is unanswered, and will come again");
                        AckKind::Nak(Some(if matches!(error, Error::Unavailable(_)) {
                            PAUSE
                        } else {
                            WATCHDOG
                        }))
                    }
                };
                // If this acknowledgment is lost, NATS delivers the event again, which is harmless.
                let _ = message.ack_with(verdict).await;
            }
            drop(requests);
            tokio::time::sleep(PAUSE).await;
            requests = subscribe(&nats, rail).await;
        }
    }

    async fn handle_event(
        &self,
        adapter: &impl PaymentAdapter,
        rail: &str,
        message: &Message,
    ) -> Result<(), Error> {
        let Ok(Event { chain_id: Some(chain), fact: Fact::PaymentRequested(request), .. }) =
            Event::parse(&message.payload)
        else {
            return Ok(());
        };
        let trace = message.headers.as_ref().and_then(|headers| Some(headers.get("traceparent")?.as_str()));
        self.attend(adapter, rail, &chain, request.edge_id.as_str(), trace).await
    }

    /// Performs the operation that one payment is waiting for, if there is one, and sends the result. The
    /// request is fetched from the exchange and never taken from an event, so a stale or forged event moves
    /// no money.
    pub async fn attend(
        &self,
        adapter: &impl PaymentAdapter,
        rail: &str,
        chain: &ChainId,
        edge: &str,
        traceparent: Option<&str>,
    ) -> Result<(), Error> {
        let payment = unless_stale(self.payment(chain.as_str(), edge).await)?;
        let request = payment.get("request").and_then(|request| PaymentRequest::deserialize(request).ok());
        let Some(request) = request.filter(|request| request.protocol.rail.as_str() == rail) else {
            return Ok(());
        };

        let ids = json!({"message_type": "PaymentResult", "chain_id": chain, "payment_id": request.payment_id, "operation_id": request.operation_id});
        let (mut answer, details) = adapter.perform_in_full(chain, request).await;
        answer.reason =
            answer.reason.map(|reason| shorten(&reason.replace('\0', ""), MAX_REASON_CHARS).into_owned());
        let parts = [ids, json::to_value(&answer), json::to_value(&details)];
        let fields =
            parts.iter().filter_map(Value::as_object).flatten().filter(|(_, value)| !value.is_null());
        let result = self.signed(&fields.map(|(name, value)| (name, value.clone())).collect()).await?;
        unless_stale(self.send_traced(&result, traceparent).await).map(drop)
    }
}

/// Opens the rail's durable consumer, and creates it only if it cannot be found. An adapter's NATS account
/// may be allowed to use the consumer but not to create it.
async fn subscribe(nats: &Context, rail: &str) -> Result<pull::Stream, async_nats::Error> {
    let name = format!("adapter-{rail}");
    let consumer: PullConsumer = if let Ok(consumer) = nats.get_consumer_from_stream(&name, STREAM).await {
        consumer
    } else {
        let filter_subjects = vec![format!("sep.events.payment.requested.{rail}")];
        let config = pull::Config { durable_name: Some(name), filter_subjects, ..pull::Config::default() };
        nats.create_consumer_on_stream(config, STREAM).await?
    };
    Ok(consumer.stream().max_messages_per_batch(1).messages().await?)
}

/// Turns a 404 or a 409 into `null`. Both mean that the payment has moved on, which is not a failure.
fn unless_stale(outcome: Result<Value, Error>) -> Result<Value, Error> {
    match outcome {
        Err(Error::Refused { status: 404 | 409, .. }) => Ok(Value::Null),
        other => other,
    }
}
