//! Reminds each person of what waits for them, at least once. Any node may. It claims a person by moving `not_before`
//! ahead with a compare-and-swap, which only one node can win.

use std::collections::{BTreeSet, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sep_engine::writer::Failure;
use sep_events::crypto::Digest;
use sep_events::id::AgentId;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use crate::letters::Letter;
use crate::matters::{self, Matter};
use crate::service::Mail;
use crate::smtp::{Address, Unsent};

/// Beyond this many, a person is reminded only as others are dealt with.
const MAX_MATTERS: usize = 1000;
/// A mail that the server has refused is tried again this much later, for as long as its matter waits.
const AFTER_A_REFUSAL: TimeDelta = TimeDelta::hours(1);

/// What a person has been told.
#[derive(Default, Serialize, Deserialize)]
struct Told {
    /// A keyed hash of the address, so that a new one is told everything.
    to: String,
    marks: BTreeSet<String>,
    not_before: Option<Timestamp>,
}

/// Looks at everyone once in each `interval`, so nobody gets more mail than that.
pub async fn remind(mail: Arc<Mail>, interval: Duration) -> Infallible {
    let mut idle = HashSet::new();
    loop {
        tokio::time::sleep(interval).await;
        if let Err(failure) = round(&mail, interval, &mut idle).await {
            tracing::warn!("reminders are put off: {failure}");
        }
    }
}

/// `idle` has the people for whom nothing waited in the last round, whose records need not be read again.
async fn round(mail: &Mail, interval: Duration, idle: &mut HashSet<AgentId>) -> Result<(), Failure> {
    mail.gateway.exchange.catch_up().await?;
    let state = mail.gateway.exchange.state();
    let all = tokio::task::block_in_place(|| matters::by_person(&state, state.now(Timestamp::now())));
    for (agent, mut waiting) in all {
        if waiting.is_empty() && idle.contains(&agent) {
            continue;
        }
        waiting
            .sort_unstable_by(|one, other| other.is_near.cmp(&one.is_near).then(one.mark.cmp(&other.mark)));
        match tell(mail, &agent, &waiting, interval).await? {
            Ok(()) => {}
            Err(refused @ Unsent::Refused(_)) => {
                tracing::warn!("a reminder for {agent} was not sent: {refused}");
            }
            // The node reports this as a fault. Everyone else would wait for the same answer.
            Err(Unsent::Server(_)) => break,
        }
        if waiting.is_empty() {
            idle.insert(agent);
        } else {
            idle.remove(&agent);
        }
    }
    Ok(())
}

async fn tell(
    mail: &Mail,
    agent: &AgentId,
    waiting: &[Matter],
    interval: Duration,
) -> Result<Result<(), Unsent>, Failure> {
    let address = mail.people.preferences(agent).await?.address.and_then(|text| text.parse::<Address>().ok());
    let Some(address) = address else { return Ok(Ok(())) };
    let (name, now) =
        (format!("reminders.{}", hex::encode(Digest::of(agent.to_string()).as_bytes())), Timestamp::now());
    let (stop_link, (told, revision)) =
        (mail.stop_link(agent, &address), mail.secrets.load::<Told>(&name).await?.unzip());
    let to = Digest::of(&stop_link).to_string();
    let told = told.filter(|told| told.to == to).unwrap_or(Told { to, ..Told::default() });

    let marks: BTreeSet<_> = waiting.iter().take(MAX_MATTERS).map(|matter| matter.mark.clone()).collect();
    if marks.is_subset(&told.marks) {
        // What has been dealt with is forgotten, so that it is news if it comes back.
        if marks != told.marks {
            mail.secrets.swap(&name, revision, &Told { marks, ..told }).await?;
        }
        return Ok(Ok(()));
    }
    let pause = TimeDelta::from_std(interval).unwrap_or(AFTER_A_REFUSAL);
    // A pause that is longer than any we set was set by a clock that was ahead.
    let is_paused =
        told.not_before.is_some_and(|end| now < end && end <= now.plus(pause.max(AFTER_A_REFUSAL)));
    let mut told = Told { not_before: Some(now.plus(pause)), ..told };
    if is_paused || !mail.people.is_set_up(agent).await? || !mail.secrets.swap(&name, revision, &told).await?
    {
        return Ok(Ok(()));
    }
    let near = waiting.iter().filter(|matter| matter.is_near).count();
    let outcome =
        mail.send(&address, Letter::reminder(&mail.gateway.url, agent, waiting.len(), near, stop_link)).await;
    match &outcome {
        Ok(()) => told.marks = marks,
        Err(Unsent::Refused(_)) => told.not_before = Some(now.plus(AFTER_A_REFUSAL)),
        Err(Unsent::Server(_)) => return Ok(outcome),
    }
    let revision = mail.secrets.entry(&name).await?.map(|(_, revision)| revision);
    mail.secrets.swap(&name, revision, &told).await?;
    Ok(outcome)
}
