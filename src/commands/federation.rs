//! `sep federation` and `sep sidecar`.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_adapters::http::Sidecar;
use sep_client::Client;
use sep_events::sadar::MANIFEST_TYPE;
use sep_events::time::{Date, Timestamp};
use sep_jose::P256Key;
use serde_json::{Map, Value, json};

use super::listings::{Criteria, offering_row};
use super::{Output, Remote, read_object};
use crate::node::{federation, interrupted};
use crate::terminal::{field, items, say, table};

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
                publish(&remote.client().await?, read_object(&file)?, &federation::read_key(&key)?).await?;
            output.show(&json!({"manifest": manifest}), |_| say!("Published."))
        }
        Command::Search { criteria, remote } => {
            output.show(&remote.client().await?.search_federation(&json!(criteria)).await?, describe)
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

pub(crate) async fn publish(
    admin: &Client,
    mut fields: Map<String, Value>,
    key: &P256Key,
) -> anyhow::Result<String> {
    // If it could be left out, a misspelt one would allow everything.
    anyhow::ensure!(
        fields.contains_key("scope"),
        "the manifest has no `scope`; give {{}} to allow any search"
    );
    let urn = format!("{}:entity:{}", admin.registry_urn().await?, admin.participant_id());
    for (name, default) in [
        ("urn", json!(urn)),
        ("version", json!(Timestamp::now().since(Timestamp::EPOCH).num_milliseconds())),
        ("jwks", key.jwks()),
    ] {
        fields.entry(name).or_insert(default);
    }
    let manifest = key.sign(MANIFEST_TYPE, &fields.into()).map_err(anyhow::Error::msg)?;
    Ok(admin.publish_manifest(&manifest).await.map(|()| manifest)?)
}

pub(crate) fn describe(results: &Value) -> std::io::Result<()> {
    let row = |item: &Value| {
        let [id, provider, left, title] = offering_row(item);
        [field(item, "/registry"), id, provider, left, title]
    };
    table(["REGISTRY", "OFFERING", "PROVIDER", "LEFT", "TITLE"], items(results, "/items").iter().map(row))?;
    items(results, "/gaps")
        .iter()
        .try_for_each(|gap| say!("Missing from {}: {}", field(gap, "/registry"), field(gap, "/reason")))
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
