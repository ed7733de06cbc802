//! `ListTasks`: the caller's chains, with the most recently changed first.

use std::cmp::Reverse;

use a2a::{ListTasksRequest, ListTasksResponse, TaskState};
use sep_engine::writer::Failure;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;

use super::task::{Subject, TaskId, ending};
use crate::request::BridgeRequest;

/// Only this many of a caller's chains are listed, starting from the newest.
const MAX_CHAINS: u64 = 10_000;

/// A task's place in the order. A page's token is that of its last task.
type Place = Reverse<(Timestamp, String)>;

fn read_token(token: &str) -> Option<Place> {
    let (time, id) = token.split_once(' ')?;
    Some(Reverse((time.parse().ok()?, id.to_owned())))
}

pub(super) async fn tasks(
    bridged: &BridgeRequest,
    request: ListTasksRequest,
) -> Result<ListTasksResponse, Failure> {
    let invalid = || Code::InvalidFormat.because("pageToken: it is not one of ours");
    let token = request.page_token.as_deref().filter(|token| !token.is_empty());
    let after = token.map(|token| read_token(token).ok_or_else(invalid)).transpose()?;
    let page_size = request.page_size.filter(|size| *size > 0).unwrap_or(50).min(100);
    let all = matching(bridged, &request).await?;

    let mut rest = all.iter().filter(|(place, _)| after.as_ref().is_none_or(|after| place > after));
    let (mut tasks, mut last) = (Vec::new(), String::new());
    for (Reverse((time, name)), id) in rest.by_ref().take(page_size.unsigned_abs() as usize) {
        let mut task =
            Subject::find(&bridged.gateway, bridged.caller(), id).await?.task(bridged.caller().participant());
        task.artifacts.take_if(|_| request.include_artifacts != Some(true));
        tasks.push(task);
        last = format!("{time} {name}");
    }
    let next_page_token = rest.next().map(|_| last).unwrap_or_default();
    Ok(ListTasksResponse {
        tasks,
        next_page_token,
        page_size,
        total_size: all.len().try_into().unwrap_or(i32::MAX),
    })
}

/// Returns every task that passes the request's filters, in order.
async fn matching(
    bridged: &BridgeRequest,
    request: &ListTasksRequest,
) -> Result<Vec<(Place, TaskId)>, Failure> {
    let (gateway, caller) = (&bridged.gateway, bridged.caller());
    gateway.exchange.catch_up().await?;
    let find = async |id: &TaskId| match Subject::find(gateway, caller, id).await {
        Err(Failure::Refused(_)) => Ok(None),
        found => found.map(Some),
    };
    let candidates = if let Some(context) = request.context_id.as_deref().filter(|id| !id.is_empty()) {
        let Ok(id) = context.parse().or_else(|_| format!("chain/{context}").parse()) else {
            return Ok(Vec::new());
        };
        let changed_at = |subject: Subject| subject.chain.map_or(Timestamp::EPOCH, |chain| chain.changed_at);
        find(&id).await?.map(|subject| (id, None, changed_at(subject))).into_iter().collect()
    } else {
        let stamps = gateway.chains.stamps(caller, MAX_CHAINS).await?.into_iter();
        let known =
            |(id, status, time)| (TaskId::Chain(id, None), ending(status).map(|(state, _)| state), time);
        stamps.map(known).collect::<Vec<_>>()
    };
    let wanted = request.status.clone().filter(|state| *state != TaskState::Unspecified);
    let since = request.status_timestamp_after.map(|since| since.timestamp_millis());
    let mut found = Vec::new();
    for (id, state, time) in candidates {
        if since.is_some_and(|since| time.since(Timestamp::EPOCH).num_milliseconds() < since) {
            continue;
        }
        // The state of a chain that has not ended depends on who asks, and such a chain is in memory.
        let state = match state {
            None if wanted.is_some() => find(&id).await?.map(|subject| subject.state(caller.participant()).0),
            known => known,
        };
        if wanted.is_none() || wanted == state {
            found.push((Reverse((time, id.to_string())), id));
        }
    }
    found.sort_by(|(one, _), (other, _)| one.cmp(other));
    Ok(found)
}
