//! A complete payment adapter for the rail `acme`, whose provider is a ledger in memory.
//!
//! ```sh
//! cargo run --example adapter -- NATS_URL CREDENTIALS_FILE
//! ```

use std::collections::HashMap;

use anyhow::Context as _;
use async_nats::jetstream::consumer::pull;
use futures_util::TryStreamExt as _;
use sep_client::{Client, Error, SigningKey};
use serde::Deserialize;
use serde_json::{Value, json};

/// What `sep enrol agent` wrote.
#[derive(Deserialize)]
struct Credentials {
    url: String,
    client_id: String,
    client_secret: String,
    private_key: String,
}

#[derive(Deserialize)]
struct Event {
    data: Which,
}

#[derive(Deserialize)]
struct Which {
    chain_id: String,
    edge_id: String,
}

#[derive(Deserialize)]
struct Payment {
    request: Option<Request>,
}

#[derive(Deserialize)]
struct Request {
    payment_id: String,
    operation_id: String,
    operation: String,
    provider_reference: Option<String>,
    #[serde(default)]
    abandon: bool,
}

/// Stands in for your provider. Like a real one, it does each operation once.
#[derive(Default)]
struct Provider {
    holds: HashMap<String, &'static str>,
    outcomes: HashMap<String, &'static str>,
}

impl Provider {
    fn perform(&mut self, request: &Request, hold: &str) -> &'static str {
        self.outcomes.entry(request.operation_id.clone()).or_insert_with(|| {
            let state = match (&*request.operation, self.holds.get(hold).copied()) {
                _ if request.abandon => return "declined",
                ("authorize", None) => "held",
                ("capture", Some("held")) | ("refund", Some("captured")) => "captured",
                ("void", Some("held")) => "voided",
                _ => return "declined",
            };
            self.holds.insert(hold.to_owned(), state);
            "succeeded"
        })
    }
}

pub(crate) async fn run(nats_url: &str, credentials_file: &str) -> anyhow::Result<()> {
    let me: Credentials = serde_json::from_slice(&std::fs::read(credentials_file)?)?;
    let exchange = Client::new(&me.url, &me.client_id, &me.client_secret)?
        .with_key(SigningKey::from_pem(&me.private_key)?);

    let address: async_nats::ServerAddr = nats_url.parse()?;
    let [user, password] =
        [address.username(), address.password()].map(|part| part.unwrap_or_default().to_owned());
    let nats = async_nats::ConnectOptions::with_user_and_password(user, password).connect(address).await?;
    let config = pull::Config {
        durable_name: Some("acme".to_owned()),
        filter_subject: "sep.events.payment.requested.acme".to_owned(),
        ..pull::Config::default()
    };
    let mut events = async_nats::jetstream::new(nats)
        .create_consumer_on_stream(config, "SEP_EVENTS")
        .await?
        .messages()
        .await?;

    let mut provider = Provider::default();
    while let Some(event) = events.try_next().await? {
        // The event says where to look. The exchange says what it wants now, so a stale one is harmless.
        let Which { chain_id, edge_id } = serde_json::from_slice::<Event>(&event.payload)?.data;
        if let Some(request) = Payment::deserialize(exchange.payment(&chain_id, &edge_id).await?)?.request {
            let hold = request.provider_reference.as_ref().unwrap_or(&request.operation_id);
            let result: Value = json!({
                "message_type": "PaymentResult",
                "chain_id": chain_id,
                "payment_id": request.payment_id,
                "operation_id": request.operation_id,
                "outcome": provider.perform(&request, hold),
                "provider_reference": hold,
            });
            match exchange.send(&exchange.sign(&result)?).await {
                // 409: the operation has its outcome already.
                Ok(_) | Err(Error::Refused { status: 409, .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
        event.ack().await.map_err(anyhow::Error::from_boxed)?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (nats_url, credentials_file) =
        arguments.next().zip(arguments.next()).context("usage: adapter NATS_URL CREDENTIALS_FILE")?;
    run(&nats_url, &credentials_file).await
}
