//! `sep demo`: the real stack in a temporary folder, driven over HTTP as any client would.

mod audit;
mod cast;
mod federation;
mod market;
mod open_business;
mod stories;

use std::path::Path;

use anyhow::Context as _;
use sep_events::id::AgentId;
use sep_identity::People;
use serde_json::json;

use self::cast::Cast;
use crate::node::{self, Downloads, Node, OPERATOR_FILE};
use crate::terminal::say;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Play this instead
    #[arg(conflicts_with = "keep")]
    story: Option<Story>,
    /// Keep the exchange running afterwards, with links to its console, until Ctrl-C
    #[arg(long)]
    keep: bool,
    #[command(flatten)]
    downloads: Downloads,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Story {
    /// An anchor, and two exchanges that search each other
    Federation,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let interrupted = node::interrupted()?;
    let folder =
        tempfile::Builder::new().prefix("sep-demo-").tempdir().context("making a temporary folder")?;
    if let Some(Story::Federation) = options.story {
        return Box::pin(federation::run(folder.path(), options.downloads, interrupted)).await;
    }
    let node = Node::start(&node::Options::sandbox(folder.path().to_owned(), options.downloads)).await?;
    let (url, people) = (node.url(), node.people());
    node.run_until(async {
        tokio::select! {
            outcome = play(&url, folder.path(), options.keep.then_some(&people)) => outcome,
            outcome = interrupted => outcome,
        }
    })
    .await?;
    folder.close().context("removing the temporary folder")?;
    say!()?;
    Ok(say!("The exchange has stopped, and its folder is removed.")?)
}

async fn play(url: &str, folder: &Path, kept: Option<&People>) -> anyhow::Result<()> {
    say!("A sandbox exchange is running at {url}, on its own nats-server and SQLite.")?;
    let cast = Cast::enrol(url, folder).await?;
    say!("Four businesses and a broker are enrolled, each with its own key.")?;
    stories::paid_in_full(&cast).await?;
    stories::card_declined(&cast).await?;
    stories::no_show(&cast).await?;
    stories::over_the_limit(&cast).await?;
    audit::check(&cast.operator).await?;
    if let Some(people) = kept {
        open_business::play(&cast).await?;
        open_consoles(&cast, people).await?;
        invite(url, folder)?;
        // A visitor may suspend or rotate the demo's own agents, and the exchange goes on without them.
        if let Err(error) = open_business::pay_refund_when_ordered(&cast).await {
            tracing::warn!("the demo no longer answers for its rail: {error}");
        }
        std::future::pending::<()>().await;
    }
    Ok(())
}

async fn open_consoles(cast: &Cast, people: &People) -> anyhow::Result<()> {
    let link = async |agent: AgentId| {
        cast.operator.rotate(&agent.to_string(), &json!({"login": true})).await?;
        anyhow::Ok(say!("  {}", people.sandbox_link(&agent))?)
    };
    say!()?;
    say!("Four more chains are waiting for someone. Open the console as:")?;
    for (participant, name, scopes, what) in open_business::PEOPLE {
        cast.enrol_agent(participant, name, json!({"scopes": scopes})).await?;
        say!("{name}@{participant}, {what}:")?;
        link(AgentId::new(name.parse()?, participant.parse()?)).await?;
    }
    say!("the operator, who has a stuck payment and the audit view:")?;
    link(AgentId::operator()).await
}

fn invite(url: &str, folder: &Path) -> anyhow::Result<()> {
    let (sep, folder) = (std::env::current_exe()?, folder.display());
    say!()?;
    say!("The exchange keeps running until you press Ctrl-C. In another terminal, try:")?;
    say!()?;
    say!("  alias sep='{}'", sep.display())?;
    say!("  export SEP_URL={url} SEP_CREDENTIALS='{folder}/{OPERATOR_FILE}'")?;
    say!("  sep chains show {}", stories::PAID)?;
    say!("  sep payments list")?;
    say!("  sep inbox --as '{folder}/agency.json'")?;
    Ok(say!("  sep events --json | sep audit verify -")?)
}
