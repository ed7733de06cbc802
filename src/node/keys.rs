//! The exchange's key files. Each step of a rotation can be repeated, so after a crash at any point the node
//! can still start and finish the rotation.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, ensure};
use sep_engine::writer::{Engine, Keyring};
use sep_engine::{Command, Request};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::id::AgentId;
use sep_gateway::{ClientSecret, Gateway};
use sep_rails::RailKind;

use super::founding::{OPERATOR_FILE, operator_file};
use crate::input::read_key;

pub(super) const KEY_FILE: &str = "exchange.key";
const PREVIOUS_KEY_FILE: &str = "exchange.key.previous";

pub(super) fn keyring(data: &Path, log_is_empty: bool) -> anyhow::Result<Keyring> {
    let (path, previous) = (data.join(KEY_FILE), data.join(PREVIOUS_KEY_FILE));
    if !path.try_exists()? {
        ensure!(
            log_is_empty,
            "the log has events, but {} is missing; restore it from a backup",
            path.display()
        );
        sep_files::create_private(&path, &SigningKey::generate().to_pem())
            .with_context(|| format!("writing {}", path.display()))?;
    }
    let current = read_key(&path)?;
    let mut old = previous.try_exists()?.then(|| read_key(&previous)).transpose()?;
    if old.take_if(|old| old.public_key() == current.public_key()).is_some() {
        tracing::warn!("`sep key rotate` was interrupted, and the key has not changed; run it again");
        std::fs::remove_file(previous)?;
    }
    Ok(Keyring { current: Arc::new(current), previous: old.map(Arc::new) })
}

/// Writes a new key file and keeps the old key beside it. The next start hands the log over to the new key.
pub(crate) fn begin_rotation(data: &Path) -> anyhow::Result<PublicKey> {
    let (path, previous) = (data.join(KEY_FILE), data.join(PREVIOUS_KEY_FILE));
    let (old, new) = (read_key(&path)?, SigningKey::generate());
    if previous.try_exists()? {
        ensure!(
            read_key(&previous)?.public_key() == old.public_key(),
            "a new key is waiting already; start the node to finish that rotation"
        );
    }
    for (path, key) in [(previous, &old), (path, &new)] {
        sep_files::replace_private(&path, key.to_pem())
            .with_context(|| format!("writing {}", path.display()))?;
    }
    Ok(new.public_key())
}

/// Records the handover to the current key in the log. Appends nothing if the log already has that key.
pub(super) async fn hand_over(engine: &Engine, keyring: &Keyring) -> anyhow::Result<()> {
    let operator = engine.inspect(|state| {
        let registry = state.registry();
        Some(registry.authority(registry.agent(&AgentId::operator())?, None))
    });
    let request = Request::HandOver(Box::new(keyring.current.public_key()));
    let command = Command::request(Arc::new(operator.context("the log enrols no operator")?), request);
    engine.submit(command).await.map(drop).context("handing the log over to the new key")
}

/// Finishes a key rotation by renewing the built-in agents' credentials. `operator.json` is replaced too,
/// since whoever had the old key may have had that file. The old key is kept, for the backups made under it.
pub(super) async fn finish_rotation(data: &Path, gateway: &Gateway) -> anyhow::Result<()> {
    let (secret, path) = (ClientSecret::generate(), data.join(OPERATOR_FILE));
    sep_files::replace_private(&path, operator_file(&secret))
        .with_context(|| format!("writing {}", path.display()))?;
    let rails: Vec<_> = RailKind::ALL.iter().filter_map(|kind| kind.as_str().parse().ok()).collect();
    gateway.enrolment.renew_built_in_agents(&rails, &secret).await?;

    let retired = data.join(format!(
        "{KEY_FILE}.retired-{}",
        gateway.exchange.inspect(|state| state.keys().keys().count() - 1)
    ));
    sep_files::rename(&data.join(PREVIOUS_KEY_FILE), &retired)?;
    tracing::info!("the log has a new key, and the operator a new secret in {}", path.display());
    Ok(())
}
