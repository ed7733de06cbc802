//! `sep audit watch`: keeps the auditor's own copy of the last checkpoint, and checks that the log only
//! grows.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context as _;
use sep_client::{Client, Error};
use sep_events::crypto::PublicKey;
use sep_events::event::Succession;
use sep_events::json;
use sep_verifier::{Proof, SignedCheckpoint, read_event};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::commands::Remote;
use crate::input::read_object;
use crate::terminal::{Output, say};

const PROOF_TRIES: usize = 3;

#[derive(clap::Args)]
pub(in crate::commands) struct Options {
    /// Where the last checkpoint and its key are kept. An alarm's evidence goes in FILE.alarm
    #[arg(long, value_name = "FILE", default_value = "sep-watch.json")]
    state: PathBuf,
    /// A key that the log must have had [default: the exchange's word on the first run]
    #[arg(long, value_name = "ed25519:BASE64")]
    key: Option<PublicKey>,
    /// Seconds between looks
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    every: NonZeroU64,
    /// Look once, and exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    remote: Remote,
}

/// The last verified checkpoint and the key that signed it, as saved in the state file.
#[derive(Serialize, Deserialize)]
struct Watched {
    key: PublicKey,
    checkpoint: SignedCheckpoint,
}

enum Finding {
    Sound(Box<Watched>),
    Alarm { reason: String, offered: String },
}

pub(super) async fn run(options: &Options, output: Output) -> anyhow::Result<ExitCode> {
    let (client, path) = (options.remote.fresh_client(None)?, &options.state);
    let read = || json::typed::<Watched>(&read_object(path)?).with_context(|| path.display().to_string());
    let mut kept = path.try_exists()?.then(read).transpose()?;
    loop {
        match look(&client, kept.as_ref(), options.key).await {
            Ok(Finding::Sound(seen)) => {
                if options.once || kept.as_ref().is_none_or(|kept| kept.checkpoint != seen.checkpoint) {
                    sep_files::replace_private(path, format!("{:#}\n", json!(seen)))
                        .with_context(|| format!("writing {}", path.display()))?;
                    let (size, key) = (seen.checkpoint.claim.size, seen.key);
                    let verb = if kept.is_some() { "It has only grown" } else { "This is the first look" };
                    output.show(&json!({"sound": true, "size": size, "key": key}), |_| {
                        say!("{size} events, under {key}. {verb}.")
                    })?;
                }
                kept = Some(*seen);
            }
            Ok(Finding::Alarm { reason, offered }) => {
                let (alarm, evidence) = (
                    json!({"sound": false, "reason": reason, "kept": kept, "offered": offered}),
                    path.with_added_extension("alarm"),
                );
                let saved = sep_files::replace_private(&evidence, format!("{alarm:#}\n"));
                let _ = output.show(&alarm, |_| {
                    say!("ALARM: {reason}. Both checkpoints are in {}.", evidence.display())
                });
                return Ok(saved.map(|()| ExitCode::FAILURE)?);
            }
            Err(error @ Error::Unavailable(_)) if !options.once => tracing::warn!("{error}; still watching"),
            Err(error) => return Err(error.into()),
        }
        if options.once {
            return Ok(ExitCode::SUCCESS);
        }
        tokio::time::sleep(Duration::from_secs(options.every.get())).await;
    }
}

async fn look(client: &Client, kept: Option<&Watched>, pinned: Option<PublicKey>) -> Result<Finding, Error> {
    let offered = client.checkpoint().await?;
    let alarm = |reason: &dyn std::fmt::Display| {
        Ok(Finding::Alarm { reason: reason.to_string(), offered: offered.clone() })
    };
    let Ok(checkpoint) = offered.parse::<SignedCheckpoint>() else {
        return alarm(&"the answer is not a checkpoint");
    };
    let trusted = kept.map(|kept| kept.key).or(pinned);
    if pinned.is_some() && pinned != trusted && successor(client, pinned).await?.is_none() {
        return alarm(&"the log has never had the key that --key names");
    }
    let key = match trusted.filter(|key| checkpoint.is_signed_by(key)) {
        Some(key) => Some(key),
        None => successor(client, trusted).await?.filter(|key| checkpoint.is_signed_by(key)),
    };
    let Some(key) = key else {
        return alarm(&"the checkpoint is signed by a key that the trusted one never handed over to");
    };

    if let Some(Watched { checkpoint: earlier, .. }) = kept {
        let (from, to) = (earlier.claim.size, checkpoint.claim.size);
        let proof = if from < to { proof(client, from, to).await? } else { Some(Proof::default()) };
        let Some(proof) = proof else {
            return alarm(&"the exchange signs checkpoints, but gives no proof that the log has only grown");
        };
        if let Err(inconsistency) = earlier.claim.check_grew_into(&checkpoint.claim, &proof) {
            return alarm(&inconsistency);
        }
    }
    Ok(Finding::Sound(Box::new(Watched { key, checkpoint })))
}

/// Fetches the consistency proof between two sizes of the log. Returns `None` if the exchange withholds the
/// proof although it is healthy enough to sign a checkpoint.
async fn proof(client: &Client, from: u64, to: u64) -> Result<Option<Proof>, Error> {
    for _ in 0..PROOF_TRIES {
        match client.consistency_proof(from, to).await {
            Ok(proof) => return Ok(serde_json::from_value(proof).ok()),
            Err(_) => drop(client.checkpoint().await?),
        }
    }
    Ok(None)
}

/// Returns the exchange's current key, provided that each of its keys handed over to the next, and that
/// `trusted`, if given, is one of them.
async fn successor(client: &Client, trusted: Option<PublicKey>) -> Result<Option<PublicKey>, Error> {
    let mut keys = Succession::default();
    for event in client.key_events().await?.items {
        let Ok(event) = read_event(event.to_string()) else { return Ok(None) };
        keys.note(&event.event.fact, event.head.sequence);
        if !keys.at(event.head.sequence).is_some_and(|key| event.is_signed_by(key)) {
            return Ok(None);
        }
    }
    Ok(keys
        .current()
        .copied()
        .filter(|_| trusted.is_none_or(|trusted| keys.keys().any(|key| *key == trusted))))
}
