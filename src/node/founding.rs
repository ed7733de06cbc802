//! A node's first start. Each step can be repeated, so the node can still start after a crash at any point.

use std::path::Path;

use anyhow::{Context as _, bail};
use sep_engine::writer::Engine;
use sep_engine::{Command, Founding};
use sep_events::crypto::SigningKey;
use sep_events::event::Genesis;
use sep_events::id::{AgentId, CredentialId, ExchangeId};
use sep_events::version::RulesVersion;
use sep_gateway::{ClientSecret, Credentials, sandbox_adapter_key};

use super::Options;
use crate::credentials::CredentialsFile;

pub(crate) const OPERATOR_FILE: &str = "operator.json";

pub(super) fn operator_file(secret: &ClientSecret) -> String {
    CredentialsFile::new(&AgentId::operator(), Some(secret.reveal().to_owned())).render()
}

/// Writes the first event if the log is empty, and checks that the log is a sandbox's if and only if
/// `--sandbox` was given.
pub(super) async fn genesis(options: &Options, engine: &Engine, key: &SigningKey) -> anyhow::Result<Genesis> {
    let recorded = || engine.inspect(|state| state.genesis().cloned());
    if recorded().is_none() {
        let founding = Founding {
            genesis: Genesis {
                exchange_id: ExchangeId::random(),
                public_key: key.public_key(),
                sandbox: options.sandbox,
                clock: options.clock,
            },
            operator_credential: CredentialId::random(),
            sandbox_adapter_key: sandbox_adapter_key(key).public_key(),
            rules: options.rules.unwrap_or(RulesVersion::NEWEST),
        };
        engine.submit(Command::Create(Box::new(founding))).await.context("starting the log")?;
    }
    let rules = engine.inspect(sep_engine::State::rules);
    if options.rules.is_some_and(|asked| asked != rules) {
        tracing::warn!("--rules counts only for a new exchange, and this one is on version {rules}");
    }
    match recorded().context("the log has no first event")? {
        Genesis { sandbox: true, .. } if !options.sandbox => {
            bail!("this is a sandbox log, with pretend money; pass --sandbox, or use a new log")
        }
        Genesis { sandbox: false, .. } if options.sandbox => {
            bail!("this is a production log, and cannot be opened with --sandbox")
        }
        genesis => Ok(genesis),
    }
}

/// Gives the operator a secret if it has none: on the first start, or if only the log was restored.
pub(super) async fn operator(data: &Path, engine: &Engine, credentials: &Credentials) -> anyhow::Result<()> {
    let id = engine.inspect(|state| state.registry().agent(&AgentId::operator())?.credential_id);
    let id = id.context("the log enrols no operator")?;
    if credentials.has(id).await? {
        return Ok(());
    }
    let path = data.join(OPERATOR_FILE);
    if !path.try_exists()? {
        sep_files::create_private(&path, &operator_file(&ClientSecret::generate()))
            .with_context(|| format!("writing {}", path.display()))?;
    }
    let secret = CredentialsFile::read(&path)?
        .client_secret
        .with_context(|| format!("{} has no client_secret", path.display()))?;
    Ok(credentials.store(id, &secret.into()).await?)
}
