//! `sep demo`: the real stack in a temporary folder, driven over HTTP as any client would.

mod audit;
mod cast;
mod stories;

use std::path::Path;

use anyhow::Context as _;

use self::cast::Cast;
use crate::node::{self, Downloads, Node, OPERATOR_FILE};
use crate::terminal::say;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Keep the exchange running afterwards, until Ctrl-C
    #[arg(long)]
    keep: bool,
    #[command(flatten)]
    downloads: Downloads,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let interrupted = node::interrupted()?;
    let folder =
        tempfile::Builder::new().prefix("sep-demo-").tempdir().context("making a temporary folder")?;
    let node = Node::start(&node::Options::sandbox(folder.path().to_owned(), options.downloads)).await?;
    let url = node.url();
    node.run_until(async {
        tokio::select! {
            outcome = play(&url, folder.path(), options.keep) => outcome,
            outcome = interrupted => outcome,
        }
    })
    .await?;
    folder.close().context("removing the temporary folder")?;
    say!()?;
    Ok(say!("The exchange has stopped, and its folder is removed.")?)
}

async fn play(url: &str, folder: &Path, keep: bool) -> anyhow::Result<()> {
    say!("A sandbox exchange is running at {url}, on its own nats-server and SQLite.")?;
    let cast = Cast::enrol(url, folder).await?;
    say!("Four businesses and a broker are enrolled, each with its own key.")?;
    stories::paid_in_full(&cast).await?;
    stories::card_declined(&cast).await?;
    stories::no_show(&cast).await?;
    audit::check(&cast.operator).await?;
    if keep {
        invite(url, folder)?;
        std::future::pending::<()>().await;
    }
    Ok(())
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
