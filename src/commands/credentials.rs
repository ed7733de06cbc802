//! `sep rotate`, `sep invite` and `sep delegate`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, ensure};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::id::AgentId;
use serde_json::{Map, Value, json};

use super::Remote;
use crate::credentials::CredentialsFile;
use crate::node::read_certificates;
use crate::terminal::{Output, field, say};

#[derive(clap::Args)]
pub(super) struct Rotate {
    agent: AgentId,
    /// Replace its secret
    #[arg(long)]
    secret: bool,
    /// Replace its key with a new one, kept in the credentials file
    #[arg(long, conflicts_with = "public_key")]
    new_key: bool,
    /// Replace its key with this one
    #[arg(long, value_name = "KEY")]
    public_key: Option<PublicKey>,
    /// Let it log in with the TLS client certificate in this PEM file
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Take away whichever of its secret, key, certificate and login are not replaced
    #[arg(long)]
    drop_others: bool,
    /// The credentials file to update or write, if not `NAME@PARTICIPANT.json` or, for your own, the one in use
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn rotate(options: &Rotate, output: Output) -> anyhow::Result<()> {
    let (id, key) = (&options.agent, options.new_key.then(SigningKey::generate));
    let certificate = options
        .certificate
        .as_deref()
        .map(read_certificates)
        .transpose()?
        .and_then(|chain| chain.fingerprint());
    let public_key = options.public_key.or(key.as_ref().map(SigningKey::public_key));
    let new = [
        ("secret", json!(options.secret)),
        ("drop_others", json!(options.drop_others)),
        ("public_key", json!(public_key)),
        ("certificate", json!(certificate)),
    ];
    let new: Map<_, _> = new
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name.to_owned(), value))
        .collect();

    let (client, (own_path, own)) = (options.remote.client().await?, options.remote.credentials()?);
    let rotating = async || client.rotate(&id.to_string(), &Value::Object(new)).await;
    if !options.secret && key.is_none() {
        return output.show(&rotating().await?, |_| say!("Rotated {id}. Its tokens have ended."));
    }
    let default = if own.client_id == id.to_string() { own_path } else { CredentialsFile::default_path(id) };
    let path = options.out.clone().unwrap_or(default);
    let (existed, mut file) = (path.try_exists()?, existing_or_new(&path, id, options.remote.url(&own))?);
    let is_kept = !options.drop_others;
    // The exchange reveals the secret only once, so the file must prove writable before the request is sent.
    file.write(&path)?;
    let rotated = rotating().await.inspect_err(|_| drop((!existed).then(|| std::fs::remove_file(&path))))?;
    file.client_secret =
        options.secret.then(|| field(&rotated, "/client_secret")).or(file.client_secret.filter(|_| is_kept));
    file.private_key =
        key.map(|key| key.to_pem()).or(file.private_key.filter(|_| is_kept && options.public_key.is_none()));
    file.write(&path)?;
    output.show(&json!({"client_id": id, "credentials": path}), |_| {
        say!("Rotated {id}. Its new credentials are in {}.", path.display())
    })
}

fn existing_or_new(path: &Path, id: &AgentId, url: String) -> anyhow::Result<CredentialsFile> {
    if !path.try_exists()? {
        return Ok(CredentialsFile { url: Some(url), ..CredentialsFile::new(id, None) });
    }
    let file = CredentialsFile::read(path)?;
    ensure!(
        file.client_id == id.to_string(),
        "{} holds the credentials of {}",
        path.display(),
        file.client_id
    );
    Ok(file)
}

pub(super) async fn invite(agent: &AgentId, remote: &Remote, output: Output) -> anyhow::Result<()> {
    let invited = remote
        .client()
        .await?
        .rotate(&agent.to_string(), &json!({"login": true}))
        .await
        .context("inviting")?;
    output.show(&invited, |invited| {
        say!("Give this link to the person who is to act as {agent}. It works once, within 24 hours.")?;
        say!("{}", field(invited, "/invitation_url"))
    })
}

pub(super) async fn delegate(
    agent: &AgentId,
    bridges: &[String],
    remote: &Remote,
    output: Output,
) -> anyhow::Result<()> {
    let rotated = remote.client().await?.rotate(&agent.to_string(), &json!({"bridges": bridges})).await?;
    let places = if bridges.is_empty() { "no bridge".to_owned() } else { bridges.join(" and ") };
    output.show(&rotated, |_| say!("The exchange signs for {agent} at {places}."))
}
