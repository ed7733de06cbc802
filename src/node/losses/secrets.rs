//! Noticing that the bucket of secrets has lost something. It cannot be rebuilt, but the log says which client
//! secrets it must have.

use std::collections::BTreeSet;

use sep_events::crypto::SigningKey;
use sep_events::id::{AgentId, CredentialId};
use sep_gateway::Credentials;
use sep_gateway::storage::Secrets;
use sep_nats::{Bucket, Connection, EncryptedBucket};

use super::read_registry;

const MAX_NAMED: usize = 5;

/// Compares the bucket with the log, and describes the loss if there is one.
pub(in crate::node) async fn lost_secrets(
    connection: &Connection,
    key: &SigningKey,
) -> anyhow::Result<Option<String>> {
    let bucket = EncryptedBucket::existing(connection.clone(), Bucket::Secrets, key).await?;
    let credentials = bucket.map(|bucket| Credentials::new(Secrets::new(bucket)));
    let mut missing = BTreeSet::new();
    for (agent, id) in wanted(connection).await? {
        let is_stored = if let Some(stored) = &credentials { stored.has(id).await? } else { false };
        if !is_stored {
            missing.insert((agent, id));
        }
    }
    if !missing.is_empty() {
        // A secret that was rotated away meanwhile is no loss.
        missing = &missing & &wanted(connection).await?;
    }
    let named: Vec<_> = missing.iter().take(MAX_NAMED).map(|(agent, _)| agent.to_string()).collect();
    Ok((!missing.is_empty()).then(|| {
        format!(
            "the bucket SEP_SECRETS lacks the client secrets of {} agents, such as {}, and may have lost accounts and deliverables too; restore a backup, or run `sep rotate AGENT --secret` for each",
            missing.len(),
            named.join(", ")
        )
    }))
}

/// Returns the id of the client secret of each agent that can still use one.
async fn wanted(connection: &Connection) -> anyhow::Result<BTreeSet<(AgentId, CredentialId)>> {
    let registry = read_registry(connection).await?;
    let agents = registry.participants().flat_map(|participant| registry.agents_of(&participant.id));
    let active = agents.filter(|agent| !registry.is_suspended(&agent.agent_id));
    Ok(active.filter_map(|agent| Some((agent.agent_id.clone(), agent.credential_id?))).collect())
}
