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
use sep_events::time::Timestamp;
use sep_verifier::{Policy, SignedCheckpoint, Vouched, read_event};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::witnesses::{self, Contradiction};
use crate::commands::Remote;
use crate::input::{read_object, read_policy};
use crate::terminal::{Output, merged, say};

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
    /// The witnesses that must cosign the log
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Raise the alarm if their quorum has not cosigned for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 900, requires = "policy")]
    max_age: u32,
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
    /// The last checkpoint that a quorum cosigned. It is kept whole, so that it counts only under a policy that it meets.
    #[serde(skip_serializing_if = "Option::is_none")]
    witnessed: Option<SignedCheckpoint>,
}

enum Finding {
    Sound(Box<Watched>, Option<Vouched>),
    Alarm { reason: String, offered: String, witnessed: Option<SignedCheckpoint> },
}

pub(super) async fn run(options: &Options, output: Output) -> anyhow::Result<ExitCode> {
    let (client, path) = (options.remote.fresh_client(None)?, &options.state);
    let read = || json::typed::<Watched>(&read_object(path)?).with_context(|| path.display().to_string());
    let mut kept = path.try_exists()?.then(read).transpose()?;
    let (policy, mut witnessed_size) = (options.policy.as_deref().map(read_policy).transpose()?, None);
    loop {
        let finding = match &policy {
            Some(policy) => look_with_witnesses(&client, kept.as_ref(), options, policy).await,
            None => look(&client, kept.as_ref(), options.key).await,
        };
        match finding {
            Ok(Finding::Sound(seen, vouched)) => {
                let before = std::mem::replace(
                    &mut witnessed_size,
                    vouched.as_ref().map(|vouched| vouched.claim.size),
                );
                if json!(kept) != json!(seen) {
                    sep_files::replace_private(path, format!("{:#}\n", json!(seen)))
                        .with_context(|| format!("writing {}", path.display()))?;
                }
                if options.once
                    || before != witnessed_size
                    || kept.as_ref().is_none_or(|kept| kept.checkpoint.claim != seen.checkpoint.claim)
                {
                    show(&seen, kept.is_some(), vouched.as_ref(), output)?;
                }
                kept = Some(*seen);
            }
            Ok(Finding::Alarm { reason, offered, witnessed }) => {
                let (alarm, evidence) = (
                    json!({"sound": false, "reason": reason, "kept": kept, "offered": offered, "witnessed": witnessed}),
                    path.with_added_extension("alarm"),
                );
                let saved = sep_files::replace_private(&evidence, format!("{alarm:#}\n"));
                let _ = output.show(&alarm, |_| {
                    say!("ALARM: {reason}. The checkpoints are in {}.", evidence.display())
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
        Ok(Finding::Alarm { reason: reason.to_string(), offered: offered.clone(), witnessed: None })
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

    if let Some(kept) = kept
        && let Err(cause) = witnesses::check_growth(client, &kept.checkpoint, &checkpoint).await?
    {
        return alarm(&cause);
    }
    Ok(Finding::Sound(Box::new(Watched { key, checkpoint, witnessed: None }), None))
}

async fn look_with_witnesses(
    client: &Client,
    kept: Option<&Watched>,
    options: &Options,
    policy: &Policy,
) -> Result<Finding, Error> {
    // The witnesses' checkpoints are read first, so that none can be ahead of an honest exchange's.
    let (latest, first) = (witnesses::latest(client).await?, client.checkpoint().await?);
    let origin = first.lines().next().unwrap_or_default();
    let (mut seen, vouched) = (
        witnesses::views(policy, origin).await,
        latest.as_ref().and_then(|latest| policy.vouches_for(latest)),
    );
    let latest = latest.filter(|_| vouched.is_some());
    seen.extend(latest.clone().map(|latest| ("the quorum".to_owned(), latest)));

    let watched = match look(client, kept, options.key).await? {
        Finding::Sound(watched, _) => watched,
        alarm @ Finding::Alarm { .. } => return Ok(alarm),
    };
    let alarm =
        |reason, witnessed| Ok(Finding::Alarm { reason, offered: watched.checkpoint.to_string(), witnessed });
    if let Some(Contradiction { reason, witnessed }) =
        witnesses::contradiction(client, seen, &watched.checkpoint).await?
    {
        return alarm(reason, Some(witnessed));
    }
    // A witness may miss a round, so the quorum's last word stands until it is too old.
    let candidates = [kept.and_then(|kept| kept.witnessed.clone()), latest].into_iter().flatten();
    let dated =
        candidates.filter_map(|checkpoint| Some((policy.vouches_for(&checkpoint)?.as_of, checkpoint)));
    match dated.max_by_key(|(as_of, _)| *as_of) {
        Some((time, last)) if Timestamp::now().since(time).num_seconds() <= options.max_age.into() => {
            Ok(Finding::Sound(Box::new(Watched { witnessed: Some(last), ..*watched }), vouched))
        }
        Some((time, _)) => {
            alarm(format!("the policy's quorum has cosigned nothing of this log since {time}"), None)
        }
        None => alarm("the policy's quorum has not cosigned this log".to_owned(), None),
    }
}

fn show(
    seen: &Watched,
    has_looked_before: bool,
    vouched: Option<&Vouched>,
    output: Output,
) -> anyhow::Result<()> {
    let (size, key) = (seen.checkpoint.claim.size, seen.key);
    let verb = if has_looked_before { "It has only grown" } else { "This is the first look" };
    let witnessed = vouched.map(|vouched| {
        json!({"witnessed": {"size": vouched.claim.size, "as_of": vouched.as_of, "cosignatures": vouched.cosignatures}})
    });
    output.show(&merged(json!({"sound": true, "size": size, "key": key}), witnessed.into()), |_| {
        say!("{size} events, under {key}. {verb}.")?;
        vouched.into_iter().try_for_each(|Vouched { claim, as_of, cosignatures, .. }| {
            say!(
                "  The first {} are vouched for as of {as_of}, by {}.",
                claim.size,
                witnesses::names(cosignatures)
            )
        })
    })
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
