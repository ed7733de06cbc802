//! A broker with a simple search of its own, on the typed client. It proposes each ring that it finds.
//! `sep broker match` does far more.
//!
//! ```sh
//! cargo run --example broker -- CREDENTIALS_FILE
//! ```

use anyhow::Context as _;
use sep_client::typed::{Proposal, ProposedEdge, Search, Typed};
use sep_client::{Client, Error, TimeDelta};

/// The size of the largest chain that a probationary participant may join.
const MAX_RING: usize = 3;

/// Returns an edge for each offering that would meet a need.
async fn matches(exchange: Typed<'_>) -> anyhow::Result<Vec<ProposedEdge>> {
    let (mut edges, mut search) = (Vec::new(), Search::default());
    for listed in exchange.needs(&search).all().await?.iter().filter(|listed| !listed.is_proposed) {
        let Some(sought) = listed.need.capabilities().into_iter().next() else { continue };
        search.capability = Some(sought);
        for offering in exchange.offerings(&search).all().await?.into_iter().map(|listed| listed.offering) {
            let (id, recipient) =
                (format!("edge-{}", edges.len()).parse()?, listed.need.participant().clone());
            let mut edge =
                ProposedEdge::new(id, offering.provider().clone(), recipient, offering.id().clone());
            (edge.need_id, edge.quantity) =
                (Some(listed.need.id().clone()), Some(serde_json::from_str("1")?));
            edges.push(edge);
        }
    }
    edges.retain(|edge| edge.provider_id != edge.recipient_id);
    Ok(edges)
}

/// Extends `path` into a ring that comes back to its first provider, or returns `None` if there is none.
fn ring(edges: &[ProposedEdge], path: &[&ProposedEdge]) -> Option<Vec<ProposedEdge>> {
    let (first, last) = path.first().zip(path.last())?;
    if last.recipient_id == first.provider_id {
        return Some(path.iter().copied().cloned().collect());
    }
    let may_follow = |next: &&ProposedEdge| {
        next.provider_id == last.recipient_id
            && path.iter().all(|step| step.recipient_id != next.recipient_id)
    };
    let mut followers = edges.iter().filter(may_follow).filter(|_| path.len() < MAX_RING);
    followers.find_map(|next| ring(edges, &[path, &[next]].concat()))
}

/// Proposes a chain for each ring that it finds, and returns the ids of those that the exchange accepted.
pub(crate) async fn run(credentials_file: &str) -> anyhow::Result<Vec<String>> {
    let client = Client::from_file(credentials_file)?.with_dpop();
    let exchange = client.typed();
    let (now, mut open, mut proposed) = (exchange.now().await?, matches(exchange).await?, Vec::new());
    let in_days = |days| now.plus(TimeDelta::days(days));
    while let Some(edges) = open.iter().find_map(|first| ring(&open, &[first])) {
        let id = format!("ring-{}-{}", sep_client::Timestamp::now().unix_seconds(), open.len());
        open.retain(|other| edges.iter().all(|edge| edge.need_id != other.need_id));
        let proposal = Proposal::new(id.parse()?, edges, in_days(3), (now.date(), in_days(28).date()));
        match exchange.send(&proposal).await {
            Ok(_) => proposed.push(id),
            Err(refusal @ Error::Refused { .. }) => eprintln!("{id}: {refusal}"),
            Err(error) => return Err(error.into()),
        }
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
