//! `sep inbox` and `sep events`: what has happened so far, and with `--follow` what happens next.

use std::time::Duration;

use anyhow::Context as _;
use sep_client::Error;
use serde_json::Value;

use super::{Remote, paging};
use crate::terminal::{Output, field, money, say, words, write_line};

const POLL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub(super) struct Options {
    /// Start after the event with this sequence
    #[arg(long, value_name = "N", default_value_t = 0)]
    after: u64,
    /// Keep printing what comes, until interrupted
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn inbox(options: &Options, output: Output) -> anyhow::Result<()> {
    let client = options.remote.client().await?;
    repeat(options, async |reached: &mut u64| {
        let after = *reached;
        let mut take = |item: &Value| {
            *reached = field(item, "/sequence").parse().context("an inbox item has no sequence")?;
            let about = ["chain_id", "edge_id", "decision", "signal", "chain_status", "issues/0/description"]
                .map(|name| field(item, &format!("/message/{name}")));
            let (kind, sender) = (field(item, "/message/message_type"), field(item, "/message/sender_id"));
            output.show(item, |_| say!("{reached:>6}  {kind:<24} {}  from {sender}", words(about)))
        };
        paging::each_page(after, |after| client.inbox(after), |items| items.iter().try_for_each(&mut take))
            .await
    })
    .await
}

pub(super) async fn events(options: &Options, output: Output) -> anyhow::Result<()> {
    let client = options.remote.client().await?;
    repeat(options, async |reached: &mut u64| {
        let mut events = client.events(*reached).await?;
        while let Some(line) = events.next().await? {
            *reached += 1;
            match output {
                Output::Json => write_line(&line)?,
                Output::Readable => describe(*reached, &serde_json::from_str(&line)?)?,
            }
        }
        Ok(())
    })
    .await
}

pub(super) fn describe(sequence: u64, event: &Value) -> std::io::Result<()> {
    let details = [
        "/subject",
        "/data/edge_id",
        "/data/participant_id",
        "/data/operation",
        "/data/reason",
        "/data/strategy",
        "/data/now",
    ];
    let details = words(details.map(|at| field(event, at)).into_iter().chain([money(event, "/data/amount")]));
    say!("{sequence:>6}  {:<24}  {:<20} {details}", field(event, "/time"), field(event, "/type"))
}

/// Runs `catch_up` once or, with `--follow`, repeatedly from the sequence that it last reached. Once the
/// first run has succeeded, an outage only causes a warning and a retry.
async fn repeat(
    options: &Options,
    catch_up: impl AsyncFn(&mut u64) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut reached = options.after;
    catch_up(&mut reached).await?;
    if !options.follow {
        return Ok(());
    }
    loop {
        tokio::time::sleep(POLL).await;
        match catch_up(&mut reached).await {
            Err(error) if matches!(error.downcast_ref(), Some(Error::Unavailable(_))) => {
                tracing::warn!("{error}; still following");
            }
            outcome => outcome?,
        }
    }
}
