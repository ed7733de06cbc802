//! `sep manifest`, for an admin, and `sep handshake`, for the agent that it vouches for.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_client::Client;
use sep_events::authority::Scope;
use sep_events::crypto::PublicKey;
use sep_events::id::{AgentId, AgentName};
use sep_events::json::Object;
use sep_events::manifest::Manifest;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::Value;

use super::Remote;
use crate::credentials::CredentialsFile;
use crate::input::{read_key, read_object, scope};
use crate::terminal::{Output, say, write_line};

#[derive(clap::Args)]
pub(super) struct Vouch {
    /// The new agent's name
    name: AgentName,
    /// What it is for
    #[arg(long)]
    purpose: String,
    /// Its key, from `sep key new`
    #[arg(long, value_name = "KEY")]
    public_key: PublicKey,
    /// What it may do without a person, with commas between
    #[arg(long, value_name = "SCOPES", value_delimiter = ',', value_parser = scope)]
    trust: Vec<Scope>,
    /// A JSON file of delegation limits
    #[arg(long, value_name = "FILE")]
    limits: Option<PathBuf>,
    /// How long the agent has to present the manifest
    #[arg(long, default_value_t = 7)]
    days: u16,
    /// Your private key, if it is not in the credentials file
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct Present {
    /// From `sep manifest`
    manifest: PathBuf,
    /// The private key that the manifest names
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: PathBuf,
    /// What to ask for, with commas between
    #[arg(long, required = true, value_delimiter = ',', value_parser = scope)]
    scopes: Vec<Scope>,
    /// Where to write the credentials, if not `NAME@PARTICIPANT.json`
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub(super) fn vouch(options: &Vouch) -> anyhow::Result<()> {
    let (_, file) = options.remote.credentials()?;
    let admin: AgentId = file.client_id.parse().context("client_id")?;
    let mut manifest = Object::default();
    manifest.set("exchange", &options.remote.url(&file));
    manifest.set("owner", admin.participant());
    manifest.set("name", &options.name);
    manifest.set("purpose", &options.purpose);
    manifest.set("public_key", &options.public_key);
    manifest.set("trusted_scopes", &options.trust);
    manifest.set(
        "delegation_limits",
        &options.limits.as_deref().map(read_object).transpose()?.unwrap_or_default(),
    );
    manifest.set("expires_at", &Timestamp::now().plus(TimeDelta::days(options.days.into())));
    manifest.set("signed_by", &admin);
    let signed =
        manifest.signed(&file.key(options.key.as_deref())?.context("signing a manifest needs your key")?);
    Manifest::read(&signed.read()?)?;
    Ok(write_line(signed.as_str())?)
}

pub(super) async fn present(options: &Present, output: Output) -> anyhow::Result<()> {
    let (fields, key) = (read_object(&options.manifest)?, read_key(&options.key)?);
    let manifest = Manifest::read(&fields).with_context(|| options.manifest.display().to_string())?;
    let (id, url) = (manifest.agent_id(), manifest.exchange.as_str());
    let file = CredentialsFile {
        url: Some(url.to_owned()),
        private_key: Some(key.to_pem()),
        ..CredentialsFile::new(&id, None)
    };
    let scopes: Vec<_> = options.scopes.iter().map(|scope| scope.as_str()).collect();
    let answer =
        Client::from_key(url, &file.client_id, key)?.handshake(&Value::Object(fields), &scopes).await?;

    let path = options.out.clone().unwrap_or_else(|| CredentialsFile::default_path(&id));
    if !std::fs::read_to_string(&path).is_ok_and(|earlier| earlier == file.render()) {
        sep_files::create_private(&path, &file.render())
            .with_context(|| format!("writing {}", path.display()))?;
    }
    output.show(&answer, |answer| {
        say!("Enrolled {id}. Its credentials are in {}.", path.display())?;
        let mut outcomes = answer.get("scopes").and_then(Value::as_object).into_iter().flatten();
        outcomes
            .try_for_each(|(scope, outcome)| say!("  {scope:<22} {}", outcome.as_str().unwrap_or_default()))
    })
}
