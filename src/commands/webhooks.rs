//! `sep webhooks`.

use serde_json::{Value, json};

use super::{Remote, paging};
use crate::terminal::{Output, field, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Have your participant's messages posted to a URL, and print the secret that signs them
    Add {
        endpoint: String,
        /// The endpoint is an A2A agent
        #[arg(long)]
        a2a: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// List your webhooks
    List(Remote),
    /// List a webhook's attempts
    Log {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Deliver again all that came after a sequence
    Replay {
        id: String,
        #[arg(long, value_name = "N")]
        after: u64,
        #[command(flatten)]
        remote: Remote,
    },
    /// Remove a webhook
    Remove {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Add { endpoint, a2a, remote } => {
            let webhook = json!({"url": endpoint, "format": if a2a { "a2a" } else { "inbox" }});
            output.show(&remote.client().await?.register_webhook(&webhook).await?, |added| {
                say!(
                    "Added {}. Its secret, shown this once, is {}",
                    field(added, "/id"),
                    field(added, "/secret")
                )
            })
        }
        Command::List(remote) => {
            let client = remote.client().await?;
            let row =
                |item: &Value| ["/id", "/after", "/failures", "/is_gone", "/url"].map(|at| field(item, at));
            paging::list(output, |_| client.webhooks(), ["WEBHOOK", "AFTER", "FAILURES", "GONE", "URL"], row)
                .await
        }
        Command::Log { id, remote } => {
            let client = remote.client().await?;
            let row = |item: &Value| {
                ["/time", "/sequence", "/attempt", "/outcome", "/error"].map(|at| field(item, at))
            };
            paging::list(
                output,
                |after| client.webhook_deliveries(&id, after),
                ["TIME", "SEQUENCE", "ATTEMPT", "OUTCOME", "ERROR"],
                row,
            )
            .await
        }
        Command::Replay { id, after, remote } => output
            .show(&remote.client().await?.replay_webhook(&id, after).await?, |_| {
                say!("Delivering all after {after} again.")
            }),
        Command::Remove { id, remote } => {
            remote.client().await?.remove_webhook(&id).await?;
            output.show(&json!({"id": id, "removed": true}), |_| say!("Removed {id}."))
        }
    }
}
