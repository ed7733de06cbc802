//! Noticing that the bucket of secrets has lost something. It cannot be rebuilt, but the log says which client
//! secrets and logins it must have.

use std::collections::BTreeSet;

use sep_engine::Registry;
use sep_events::crypto::SigningKey;
use sep_events::id::{AgentId, CredentialId};
use sep_gateway::Credentials;
use sep_gateway::storage::Secrets;
use sep_nats::{Bucket, Connection, EncryptedBucket};

use super::read_registry;

const MAX_NAMED: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Secret {
    OfClient(CredentialId),
    OfPerson(CredentialId),
}

/// Compares the bucket with the log, and describes the loss if there is one.
pub(super) async fn lost_secrets(
    connection: &Connection,
    registry: &Registry,
    key: &SigningKey,
) -> anyhow::Result<Option<String>> {
    let bucket = EncryptedBucket::existing(connection.clone(), Bucket::Secrets, key).await?;
    let credentials = bucket.map(|bucket| Credentials::new(Secrets::new(bucket)));
    let mut missing = BTreeSet::new();
    for (agent, secret) in wanted(registry) {
        let is_stored = match (&credentials, secret) {
            (Some(stored), Secret::OfClient(id)) => stored.has(id).await?,
            (Some(stored), Secret::OfPerson(id)) => stored.has_login(id).await?,
            (None, _) => false,
        };
        if !is_stored {
            missing.insert((agent, secret));
        }
    }
    if !missing.is_empty() {
        // A secret that was rotated away meanwhile is no loss.
        missing = &missing & &wanted(&read_registry(connection).await?);
    }
    let named: Vec<_> = missing.iter().take(MAX_NAMED).map(|(agent, _)| agent.to_string()).collect();
    Ok((!missing.is_empty()).then(|| {
        format!(
            "the bucket SEP_SECRETS lacks {} client secrets or logins, such as those of {}, and may have lost accounts and deliverables too; restore a backup, or run `sep rotate AGENT --secret` or `sep invite AGENT` for each",
            missing.len(),
            named.join(", ")
        )
    }))
}

/// Returns the secrets of the agents that can still use one.
fn wanted(registry: &Registry) -> BTreeSet<(AgentId, Secret)> {
    let agents = registry.participants().flat_map(|participant| registry.agents_of(&participant.id));
    let active = agents.filter(|agent| !registry.is_suspended(&agent.agent_id));
    active
        .flat_map(|agent| {
            let login = registry.rotations(&agent.agent_id).login_id.map(Secret::OfPerson);
            let secrets = agent.credential_id.map(Secret::OfClient).into_iter().chain(login);
            secrets.map(|secret| (agent.agent_id.clone(), secret))
        })
        .collect()
}
