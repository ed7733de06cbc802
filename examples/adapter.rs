//! A complete payment adapter for the rail `acme`, whose provider is a ledger in memory.
//!
//! ```sh
//! cargo run --example adapter -- NATS_URL CREDENTIALS_FILE
//! ```

use std::collections::HashMap;

use anyhow::Context as _;
use sep_client::adapter::{Answer, Operation, Outcome, PaymentAdapter, PaymentRequest};
use sep_client::{ChainId, Client};
use tokio::sync::Mutex;

/// Stands in for your provider. Like a real one, it does each operation once.
#[derive(Default)]
struct Acme(Mutex<Books>);

#[derive(Default)]
struct Books {
    /// The last operation that succeeded on each hold.
    holds: HashMap<String, Operation>,
    outcomes: HashMap<String, Outcome>,
}

impl PaymentAdapter for Acme {
    async fn perform(&self, _: &ChainId, request: PaymentRequest) -> Answer {
        let key = request.operation_id.to_string();
        let hold = request.provider_reference.map_or_else(|| key.clone(), |hold| hold.as_str().to_owned());
        let Books { holds, outcomes } = &mut *self.0.lock().await;
        let outcome = *outcomes.entry(key).or_insert_with(|| match (request.operation, holds.get(&hold)) {
            _ if request.abandon => Outcome::Declined,
            (Operation::Authorize, None)
            | (Operation::Capture | Operation::Void, Some(Operation::Authorize))
            | (Operation::Refund, Some(Operation::Capture | Operation::Refund)) => {
                holds.insert(hold.clone(), request.operation);
                Outcome::Succeeded
            }
            _ => Outcome::Declined,
        });
        Answer { provider_reference: Some(hold), ..outcome.into() }
    }
}

pub(crate) async fn run(nats_url: &str, credentials_file: &str) -> anyhow::Result<()> {
    match Client::from_file(credentials_file)?.run_adapter(&Acme::default(), "acme", nats_url).await? {}
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (nats_url, credentials_file) =
        arguments.next().zip(arguments.next()).context("usage: adapter NATS_URL CREDENTIALS_FILE")?;
    run(&nats_url, &credentials_file).await
}
