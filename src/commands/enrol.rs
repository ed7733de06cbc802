//! `sep enrol`.

use std::path::{Path, PathBuf};

use anyhow::Context as _;
use sep_events::authority::{Scope, TrustTier};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::id::{AgentId, AgentName, ParticipantId, Rail};
use serde_json::json;

use super::Remote;
use super::spending::SpendingFlags;
use crate::credentials::CredentialsFile;
use crate::input::{read_object, scope};
use crate::terminal::{Output, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Enrol a business
    Participant(Participant),
    /// Enrol an agent of a participant, and write its credentials file
    Agent(Box<Agent>),
}

#[derive(clap::Args)]
pub(super) struct Participant {
    id: ParticipantId,
    /// The name that people see [default: the id]
    #[arg(long)]
    name: Option<String>,
    /// probationary, established or anchor
    #[arg(long, default_value = "probationary")]
    tier: TrustTier,
    /// Its sectors, with commas between
    #[arg(long, value_delimiter = ',')]
    sectors: Vec<String>,
    /// Its regions, with commas between
    #[arg(long, value_delimiter = ',')]
    regions: Vec<String>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct Agent {
    participant: ParticipantId,
    name: AgentName,
    /// What it may do, with commas between, such as propose,discover
    #[arg(long, required = true, value_delimiter = ',', value_parser = scope)]
    scopes: Vec<Scope>,
    /// The payment rails that it settles, with commas between
    #[arg(long, value_delimiter = ',')]
    rails: Vec<Rail>,
    /// What those rails can do besides move money
    #[arg(long, value_delimiter = ',', value_parser = ["hold", "refund", "status", "none"], default_value = "hold,refund")]
    capabilities: Vec<String>,
    /// A JSON file of delegation limits
    #[arg(long, value_name = "FILE")]
    limits: Option<PathBuf>,
    #[command(flatten)]
    spending: SpendingFlags,
    /// The agent's own key, from `sep key new` [default: a new key, kept in the credentials file]
    #[arg(long, value_name = "KEY")]
    public_key: Option<PublicKey>,
    /// Where to write its credentials, if not `NAME@PARTICIPANT.json`
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Participant(participant) => enrol_participant(participant, output).await,
        Command::Agent(agent) => enrol_agent(&agent, output).await,
    }
}

async fn enrol_participant(
    Participant { id, name, tier, sectors, regions, remote }: Participant,
    output: Output,
) -> anyhow::Result<()> {
    let name = name.unwrap_or_else(|| id.to_string());
    let participant =
        json!({"id": id, "display_name": name, "trust_tier": tier, "sectors": sectors, "regions": regions});
    let enrolled = remote.client().await?.enrol_participant(&participant).await?;
    output.show(&enrolled, |_| say!("Enrolled {id} ({tier})."))
}

async fn enrol_agent(agent: &Agent, output: Output) -> anyhow::Result<()> {
    let path = agent.out.clone().unwrap_or_else(|| {
        CredentialsFile::default_path(&AgentId::new(agent.name.clone(), agent.participant.clone()))
    });
    // The exchange reveals the secret only once, so the file must prove writable before the request is sent.
    sep_files::create_private(&path, "").with_context(|| format!("writing {}", path.display()))?;
    let id = enrol_into(&path, agent).await.inspect_err(|_| drop(std::fs::remove_file(&path)))?;
    output.show(&json!({"client_id": id, "credentials": path}), |_| {
        say!("Enrolled {id}. Its credentials are in {}.", path.display())
    })
}

async fn enrol_into(path: &Path, agent: &Agent) -> anyhow::Result<String> {
    let generated = agent.public_key.is_none().then(SigningKey::generate);
    let can = |name| agent.capabilities.iter().any(|capability| capability == name);
    let request = json!({
        "name": agent.name,
        "public_key": agent.public_key.or(generated.as_ref().map(SigningKey::public_key)),
        "scopes": agent.scopes,
        "rails": agent.rails,
        "capabilities": {"hold": can("hold"), "refund": can("refund"), "status": can("status")},
        "delegation_limits": agent.spending.added_to(agent.limits.as_deref().map(read_object).transpose()?.unwrap_or_default())?,
    });
    let (client, url) = (agent.remote.client().await?, agent.remote.url(&agent.remote.credentials()?.1));
    let enrolled = client.enrol_agent(agent.participant.as_str(), &request).await?;
    let file = CredentialsFile::of_agent(enrolled, &url, generated.as_ref())?;
    file.write(path)?;
    Ok(file.client_id)
}
