//! Reads the whole log, checks each link and each of the exchange's signatures, and adds up the money.
//! `sep audit verify` goes further: it checks the senders' signatures, and replays the rules.
//!
//! ```sh
//! cargo run --example auditor -- CREDENTIALS_FILE EXCHANGE_KEY
//! ```

use anyhow::{Context as _, ensure};
use sep_client::adapter::Money;
use sep_client::{Client, Event, Fact, PublicKey};

/// Audits the log, and returns a summary. `key` is the exchange's first public key, which an auditor must get
/// from someone other than the exchange.
pub(crate) async fn run(credentials_file: &str, mut key: PublicKey) -> anyhow::Result<String> {
    let mut log = Client::from_file(credentials_file)?.events(0).await?;
    let (mut last, mut captures): (Option<Event>, _) = (None, Vec::new());
    while let Some(event) = log.next_event().await? {
        ensure!(event.follows(last.as_ref()), "event {} is not linked to the one before it", event.sequence);
        ensure!(event.is_signed_by(&key), "event {} is not signed by {key}", event.sequence);
        match &event.fact {
            Fact::Key { public_key, .. } => key = **public_key,
            Fact::Captured { amount, .. } => captures.push(*amount),
            _ => {}
        }
        last = Some(event);
    }
    let totals: Vec<_> = Money::totals(captures).iter().map(ToString::to_string).collect();
    Ok(format!("{} events are sound. Captured: {}", last.map_or(0, |last| last.sequence), totals.join(", ")))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (credentials_file, key) =
        arguments.next().zip(arguments.next()).context("usage: auditor CREDENTIALS_FILE EXCHANGE_KEY")?;
    println!("{}", run(&credentials_file, key.parse()?).await?);
    Ok(())
}
