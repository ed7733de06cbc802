//! `sep federation` and `sep sidecar`.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_events::time::Date;
use sep_http::Sidecar;
use serde_json::{Value, json};

use super::Remote;
use super::listings::Criteria;
use crate::input::read_object;
use crate::listings::{describe_results, publish_manifest};
use crate::node::{federation, interrupted};
use crate::terminal::{Output, field, say, table};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the thumbprint of the ES256 key in a file, making the key if there is none
    Key { file: PathBuf },
    /// Run a trust anchor, which vouches for registries
    Anchor(Box<federation::AnchorOptions>),
    /// Sign and publish your participant's manifest, as its admin
    Publish {
        /// Its fields; `urn`, `version` and `jwks` are filled in
        file: PathBuf,
        /// The key to sign it with
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
    /// Search the offerings of this exchange and its peers
    Search {
        #[command(flatten)]
        criteria: Criteria,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print what other registries have used in a month
    Usage {
        /// Any day of the month, if not today
        day: Option<Date>,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args)]
pub(super) struct SidecarOptions {
    /// The port on 127.0.0.1, if not any free one
    #[arg(long, default_value_t = 0)]
    port: u16,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Key { file } => {
            let thumbprint = federation::key_in(&file)?.thumbprint();
            output.show(&json!({"key": thumbprint}), |_| say!("{thumbprint}"))
        }
        Command::Anchor(options) => serve("anchor", options.start().await?, output).await,
        Command::Publish { file, key, remote } => {
            let manifest =
                publish_manifest(&remote.client().await?, read_object(&file)?, &federation::read_key(&key)?)
                    .await?;
            output.show(&json!({"manifest": manifest}), |_| say!("Published."))
        }
        Command::Search { criteria, remote } => {
            output.show(&remote.client().await?.search_federation(&json!(criteria)).await?, describe_results)
        }
        Command::Usage { day, remote } => {
            let usage =
                remote.client().await?.federation_usage(day.map(|day| day.to_string()).as_deref()).await?;
            let members = |value: &Value| value.as_object().cloned().unwrap_or_default();
            let rows = members(&usage).into_iter().flat_map(|(registry, tiers)| {
                members(&tiers).into_iter().map(move |(tier, count)| {
                    [registry.clone(), tier, field(&count, "/requests"), field(&count, "/offerings")]
                })
            });
            output.show(&usage, |_| table(["REGISTRY", "TIER", "REQUESTS", "OFFERINGS"], rows))
        }
    }
}

pub(super) async fn sidecar(options: SidecarOptions, output: Output) -> anyhow::Result<()> {
    let (_, file) = options.remote.credentials()?;
    let key = file.key(None)?.context("the credentials have no private_key")?;
    let sidecar = Sidecar { exchange_url: options.remote.url(&file), client_id: file.client_id, key };
    serve("sidecar", sidecar.listen(options.port).await?, output).await
}

async fn serve(
    name: &str,
    (url, serving): (String, impl Future<Output = ()>),
    output: Output,
) -> anyhow::Result<()> {
    let interrupted = interrupted()?;
    output.show(&json!({"url": url}), |_| say!("The {name} is ready at {url}"))?;
    tokio::select! {
        () = serving => Ok(()),
        outcome = interrupted => outcome,
    }
}
