//! `sep enrol`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, ensure};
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
    /// Enrol businesses that are ready to trade: each gets an agent, and an owner who approves for it
    Business(Businesses),
    /// Enrol a participant, with no agents yet
    Participant(Participant),
    /// Enrol an agent of a participant, and write its credentials file
    Agent(Box<Agent>),
}

/// What the agent of `sep enrol business` may do.
const TRADING: [Scope; 6] = [
    Scope::Discover,
    Scope::Propose,
    Scope::ReceiveProposals,
    Scope::Confirm,
    Scope::Execute,
    Scope::Dispute,
];

#[derive(clap::Args)]
pub(super) struct Businesses {
    /// Their credentials are written to `ID.json` and `ID-owner.json`
    #[arg(required = true, value_name = "ID")]
    ids: Vec<ParticipantId>,
    /// probationary, established or anchor
    #[arg(long, default_value = "probationary")]
    tier: TrustTier,
    #[command(flatten)]
    remote: Remote,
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
        Command::Business(businesses) => enrol_businesses(businesses, output).await,
        Command::Participant(participant) => enrol_participant(participant, output).await,
        Command::Agent(agent) => enrol_agent(&agent, output).await,
    }
}

async fn enrol_businesses(
    Businesses { ids, tier, remote }: Businesses,
    output: Output,
) -> anyhow::Result<()> {
    let files = |id: &ParticipantId| [format!("{id}.json"), format!("{id}-owner.json")].map(PathBuf::from);
    // A file that is in the way would otherwise leave a business half enrolled.
    for path in ids.iter().flat_map(files) {
        ensure!(!path.try_exists()?, "{} exists already; move it, or use another folder", path.display());
    }
    for id in ids {
        let participant = Participant {
            id: id.clone(),
            name: None,
            tier,
            sectors: Vec::new(),
            regions: Vec::new(),
            remote: remote.clone(),
        };
        enrol_participant(participant, output).await?;
        for ((name, scopes), file) in
            [("bot", &TRADING[..]), ("owner", &[Scope::Approve])].into_iter().zip(files(&id))
        {
            let agent = Agent {
                participant: id.clone(),
                name: name.parse()?,
                scopes: scopes.to_vec(),
                rails: Vec::new(),
                capabilities: vec!["hold".to_owned(), "refund".to_owned()],
                limits: None,
                spending: SpendingFlags::default(),
                public_key: None,
                out: Some(file),
                remote: remote.clone(),
            };
            enrol_agent(&agent, output).await?;
        }
    }
    Ok(())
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
