//! A broker: finds rings in which each business offers what the next one needs, and proposes them.
//!
//! ```sh
//! cargo run --example broker -- CREDENTIALS_FILE
//! ```

use anyhow::Context as _;
use sep_client::{Client, Error, TimeDelta, Timestamp};
use serde_json::{Value, json};

/// The size of the largest chain that a probationary participant may join.
const MAX_RING: usize = 3;

/// An offering that would meet a need.
struct Match {
    provider: String,
    recipient: String,
    offering: String,
    need: String,
}

fn text(item: &Value, pointer: &str) -> String {
    item.pointer(pointer).and_then(Value::as_str).unwrap_or_default().to_owned()
}

async fn matches(exchange: &Client) -> Result<Vec<Match>, Error> {
    let (mut matches, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let needs = exchange.needs(&json!({}), after).await?;
        for need in needs.items.iter().filter(|need| need["is_proposed"] == false) {
            let Some(sought) = need.pointer("/need/capability_matching/capability_sought/0") else {
                continue;
            };
            let offerings = exchange.offerings(&json!({"capability": sought}), 0).await?.items;
            matches.extend(offerings.iter().map(|offering| Match {
                provider: text(offering, "/offering/provider"),
                recipient: text(need, "/need/participant"),
                offering: text(offering, "/offering/id"),
                need: text(need, "/need/id"),
            }));
        }
        next = needs.next;
    }
    matches.retain(|found| found.provider != found.recipient);
    Ok(matches)
}

/// Extends `path` into a ring that comes back to its first provider, or returns `None` if there is none.
fn ring<'a>(matches: &'a [Match], path: &[&'a Match]) -> Option<Vec<&'a Match>> {
    let (first, last) = path.first().zip(path.last())?;
    if last.recipient == first.provider {
        return Some(path.to_vec());
    }
    let may_follow = |next: &&Match| {
        next.provider == last.recipient && path.iter().all(|step| step.recipient != next.recipient)
    };
    let mut followers = matches.iter().filter(may_follow).filter(|_| path.len() < MAX_RING);
    followers.find_map(|next| ring(matches, &[path, &[next]].concat()))
}

fn proposal(chain_id: &str, ring: &[&Match], now: Timestamp) -> Value {
    let edge = |(number, step): (usize, &&Match)| {
        json!({
            "edge_id": format!("edge-{number}"), "provider_id": step.provider, "recipient_id": step.recipient,
            "offering_id": step.offering, "sep:quantity": 1, "sep:need_id": step.need,
        })
    };
    json!({
        "message_type": "ChainProposal",
        "chain_id": chain_id,
        "edges": ring.iter().enumerate().map(edge).collect::<Value>(),
        "timing": {
            "confirmation_deadline": now.plus(TimeDelta::days(3)),
            "execution_window": {"start": now.date(), "end": now.plus(TimeDelta::days(28)).date()},
        },
        "match_rationale": {"algorithm_version": "example-rings"},
    })
}

/// Proposes a chain for each ring that it finds, and returns the ids of those that the exchange accepted.
pub(crate) async fn run(credentials_file: &str) -> anyhow::Result<Vec<String>> {
    let exchange = Client::from_file(credentials_file)?.with_dpop();
    let now: Timestamp = text(&exchange.health().await?, "/now").parse()?;
    let (mut open, mut proposed) = (matches(&exchange).await?, Vec::new());
    while let Some(found) = open.iter().find_map(|first| ring(&open, &[first])) {
        let id = format!("ring-{}-{}", Timestamp::now().unix_seconds(), open.len());
        match exchange.submit(&proposal(&id, &found, now)).await {
            Ok(_) => proposed.push(id),
            Err(refusal @ Error::Refused { .. }) => eprintln!("{id}: {refusal}"),
            Err(error) => return Err(error.into()),
        }
        let met: Vec<_> = found.iter().map(|step| step.need.clone()).collect();
        open.retain(|other| !met.contains(&other.need));
    }
    Ok(proposed)
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    for id in run(&std::env::args().nth(1).context("usage: broker CREDENTIALS_FILE")?).await? {
        println!("{id}");
    }
    Ok(())
}
