//! The JSON-RPC methods.

use std::convert::Infallible;
use std::time::Duration;

use a2a::{
    A2AError, CancelTaskRequest, GetTaskPushNotificationConfigRequest, GetTaskRequest, JsonRpcId,
    JsonRpcRequest, JsonRpcResponse, ListTaskPushNotificationConfigsRequest, ListTasksRequest,
    ListTasksResponse, SendMessageRequest, Task, TaskPushNotificationConfig, TaskState,
    TaskStatusUpdateEvent, error_code, methods,
};
use axum::Json;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse as _, Response};
use futures_util::stream::{self, BoxStream, StreamExt as _};
use sep_engine::writer::Failure;
use sep_events::json::Document;
use sep_events::refusal::{Code, Refusal};
use sep_projections::Paging;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::inbound::{self, Effect};
use super::task::{Subject, TaskId, changed, fingerprint};
use super::{VERSION, push};
use crate::bridge::Visit;
use crate::gateway::failure;

/// A chain takes days, so `SendMessage` waits only this long for its task to end or to need input.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// In the range that JSON-RPC leaves to servers, and A2A has not taken.
const REFUSED: i32 = -32050;

enum Answer {
    Once(Value),
    Stream(BoxStream<'static, Result<Value, Fault>>),
}

enum Fault {
    OfProtocol(A2AError),
    OfExchange(Failure),
}

/// `version` is the `A2A-Version` header.
pub(crate) async fn answer(visit: Visit, version: Option<&str>, body: &[u8]) -> Response {
    let request = Document::parse(body).map_err(|error| A2AError::parse_error(error.to_string())).and_then(
        |document| {
            serde_json::from_value::<JsonRpcRequest>(document.fields.into())
                .map_err(|error| A2AError::invalid_request(error.to_string()))
        },
    );
    let (id, outcome) = match request {
        Err(error) => (JsonRpcId::Null, Err(Fault::OfProtocol(error))),
        Ok(request) if version.is_none_or(|version| version != VERSION && !version.starts_with("1.0.")) => {
            (request.id, Err(Fault::OfProtocol(A2AError::version_not_supported(version.unwrap_or("0.3")))))
        }
        Ok(JsonRpcRequest { id, method, params, .. }) => {
            let outcome = Box::pin(call(&visit, &method, params.unwrap_or_else(|| json!({})))).await;
            let refusal = if let Err(Fault::OfExchange(Failure::Refused(refusal))) = &outcome {
                Some(refusal)
            } else {
                None
            };
            visit.record(if methods::is_valid(&method) { &method } else { "unknown" }, refusal);
            (id, outcome)
        }
    };
    let framed = move |outcome: Result<Value, Fault>| match outcome {
        Ok(result) => json!(JsonRpcResponse::success(id.clone(), result)),
        Err(fault) => json!(JsonRpcResponse::error(id.clone(), A2AError::from(fault).to_jsonrpc_error())),
    };
    match outcome {
        Ok(Answer::Stream(results)) => {
            let events = results
                .map(move |result| Ok::<_, Infallible>(Event::default().data(framed(result).to_string())));
            Sse::new(events).keep_alive(KeepAlive::default()).into_response()
        }
        Ok(Answer::Once(result)) => Json(framed(Ok(result))).into_response(),
        Err(fault) => Json(framed(Err(fault))).into_response(),
    }
}

fn read<T: DeserializeOwned>(params: Value) -> Result<T, Fault> {
    serde_path_to_error::deserialize(params).map_err(|error| Code::InvalidFormat.because(error).into())
}

async fn call(visit: &Visit, method: &str, params: Value) -> Result<Answer, Fault> {
    Ok(Answer::Once(match method {
        methods::SEND_MESSAGE | methods::SEND_STREAMING_MESSAGE => {
            return send(visit, read(params)?, methods::is_streaming(method)).await;
        }
        methods::SUBSCRIBE_TO_TASK => {
            let task = current(visit, &read::<GetTaskRequest>(params)?.id.parse()?).await?;
            if task.status.state.is_terminal() {
                return Err(Fault::OfProtocol(A2AError::unsupported_operation("the task has ended")));
            }
            return follow(visit, task, TaskState::is_terminal);
        }
        methods::GET_TASK => json!(current(visit, &read::<GetTaskRequest>(params)?.id.parse()?).await?),
        methods::LIST_TASKS => json!(list(visit, read(params)?).await?),
        methods::CANCEL_TASK => json!(cancel(visit, read(params)?).await?),
        methods::CREATE_PUSH_CONFIG => {
            let config: TaskPushNotificationConfig = read(params)?;
            json!(push::create(visit, &config.task_id.parse()?, config).await?)
        }
        methods::LIST_PUSH_CONFIGS => {
            let found = push::list(
                visit,
                &read::<ListTaskPushNotificationConfigsRequest>(params)?.task_id.parse()?,
                None,
            )
            .await?;
            json!({"configs": found.iter().map(|(_, config)| config).collect::<Vec<_>>()})
        }
        methods::GET_PUSH_CONFIG | methods::DELETE_PUSH_CONFIG => {
            let GetTaskPushNotificationConfigRequest { task_id, id, .. } = read(params)?;
            let mut found = push::list(visit, &task_id.parse()?, Some(&id)).await?;
            if method == methods::DELETE_PUSH_CONFIG {
                push::remove(visit, found).await.map(|()| json!({}))?
            } else {
                json!(found.pop().ok_or_else(|| Code::NotFound.because("the task has no such config"))?.1)
            }
        }
        methods::GET_EXTENDED_AGENT_CARD => {
            return Err(Fault::OfProtocol(A2AError::unsupported_operation("there is no extended card")));
        }
        _ => {
            return Err(Fault::OfProtocol(A2AError::method_not_found(&sep_events::text::shorten(
                method, 60,
            ))));
        }
    }))
}

async fn current(visit: &Visit, id: &TaskId) -> Result<Task, Failure> {
    visit.gateway.catch_up().await?;
    changed(&visit.gateway, visit.caller(), id, None).await
}

fn waits_for_caller(state: &TaskState) -> bool {
    state.is_terminal() || matches!(state, TaskState::InputRequired | TaskState::AuthRequired)
}

async fn send(visit: &Visit, request: SendMessageRequest, is_streamed: bool) -> Result<Answer, Fault> {
    if request.message.message_id.is_empty() {
        return Err(Code::InvalidFormat.because("messageId: every message needs one of its own").into());
    }
    let (config, is_immediate) = request
        .configuration
        .map_or((None, None), |given| (given.task_push_notification_config, given.return_immediately));
    if let Some(config) = &config {
        push::rehearse(visit, config).await?;
    }
    let id = match inbound::take(visit, &request.message).await? {
        Effect::Task(id) => id,
        Effect::Reply(message) if is_streamed => {
            return Ok(Answer::Stream(stream::iter([Ok(json!({"message": message}))]).boxed()));
        }
        Effect::Reply(message) => return Ok(Answer::Once(json!({"message": message}))),
    };
    let mut task = current(visit, &id).await?;
    if let Some(config) = config {
        push::create(visit, &id, config).await?;
    }
    if is_streamed {
        return follow(visit, task, waits_for_caller);
    }
    let give_up = tokio::time::Instant::now() + LONGEST_WAIT;
    while is_immediate != Some(true)
        && !waits_for_caller(&task.status.state)
        && let Ok(next) = tokio::time::timeout_at(
            give_up,
            changed(&visit.gateway, visit.caller(), &id, Some(fingerprint(&task))),
        )
        .await
    {
        task = next?;
    }
    Ok(Answer::Once(json!({"task": task})))
}

/// The task, and then each new status up to one that `is_last`. It ends with the caller's token.
fn follow(visit: &Visit, first: Task, is_last: fn(&TaskState) -> bool) -> Result<Answer, Fault> {
    let (id, counted): (TaskId, _) = (first.id.parse()?, visit.gateway.open_stream(visit.caller())?);
    let start = stream::iter([Ok(json!({"task": first}))]);
    let updates = stream::try_unfold(
        (visit.clone(), id, first, counted),
        move |(visit, id, last, counted)| async move {
            if is_last(&last.status.state) {
                return Ok(None);
            }
            let task = tokio::select! {
                biased;
                reason = visit.gateway.ended(&visit.principal) => return Err(reason.into()),
                () = visit.gateway.closing.cancelled() => return Ok(None),
                task = changed(&visit.gateway, visit.caller(), &id, Some(fingerprint(&last))) => task?,
            };
            let Task { id: task_id, context_id, status, metadata, .. } = task.clone();
            Ok(Some((
                json!({"statusUpdate": TaskStatusUpdateEvent { task_id, context_id, status, metadata }}),
                (visit, id, task, counted),
            )))
        },
    );
    Ok(Answer::Stream(start.chain(updates).boxed()))
}

async fn cancel(visit: &Visit, request: CancelTaskRequest) -> Result<Task, Fault> {
    let id = request.id.parse()?;
    let subject = Subject::find(&visit.gateway, visit.caller(), &id).await?;
    if subject.task(visit.caller().participant()).status.state.is_terminal() {
        return Err(Fault::OfProtocol(A2AError::task_not_cancelable(&request.id)));
    }
    match inbound::cancel(
        visit,
        &subject,
        request.metadata.as_ref().and_then(|metadata| metadata.get("reason")),
    )
    .await
    {
        Err(Failure::Refused(refusal)) if refusal.code == Code::InvalidStateTransition => {
            Err(Fault::OfProtocol(A2AError::new(error_code::TASK_NOT_CANCELABLE, refusal.reason)))
        }
        outcome => Ok(current(visit, outcome.map(|()| &id)?).await?),
    }
}

/// The caller's chains, oldest first. A filter applies within a page, so a page may be short.
async fn list(visit: &Visit, request: ListTasksRequest) -> Result<ListTasksResponse, Fault> {
    let after = request.page_token.as_deref().filter(|token| !token.is_empty()).map_or(Ok(0), str::parse);
    let after = after.map_err(|_| Code::InvalidFormat.because("pageToken: it is not one of ours"))?;
    let page_size = request.page_size.filter(|size| *size > 0).unwrap_or(50).min(100);
    let (ids, next) = if let Some(context) = request.context_id.as_deref().filter(|id| !id.is_empty()) {
        (context.parse().ok().or_else(|| format!("chain/{context}").parse().ok()).into_iter().collect(), None)
    } else {
        let paging = Paging { after, limit: Some(page_size.unsigned_abs()) };
        let page =
            visit.gateway.read().await?.0.chain_ids(visit.caller(), None, paging).await.map_err(failure)?;
        (page.items.into_iter().map(|(_, id)| TaskId::Chain(id, None)).collect::<Vec<_>>(), page.next)
    };
    let mut tasks = Vec::new();
    for id in ids {
        match changed(&visit.gateway, visit.caller(), &id, None).await {
            Err(Failure::Refused(_)) => {}
            task => tasks.push(task?),
        }
    }
    let wanted = request.status.filter(|state| *state != TaskState::Unspecified);
    tasks.retain(|task| {
        wanted.as_ref().is_none_or(|state| *state == task.status.state)
            && task.status.timestamp >= request.status_timestamp_after
    });
    if request.include_artifacts != Some(true) {
        for task in &mut tasks {
            task.artifacts = None;
        }
    }
    let (total_size, next_page_token) =
        (tasks.len().try_into().unwrap_or(page_size), next.map(|next| next.to_string()).unwrap_or_default());
    Ok(ListTasksResponse { tasks, next_page_token, page_size, total_size })
}

impl<T: Into<Failure>> From<T> for Fault {
    fn from(failure: T) -> Self {
        Self::OfExchange(failure.into())
    }
}

impl From<Fault> for A2AError {
    fn from(fault: Fault) -> Self {
        let Refusal { code, reason, .. } = match fault {
            Fault::OfProtocol(error) => return error,
            Fault::OfExchange(Failure::Unavailable(cause)) => {
                return Self::internal(format!("unavailable: {cause}; send the same request again"));
            }
            Fault::OfExchange(Failure::Refused(refusal)) => refusal,
        };
        let number = match code {
            Code::NotFound | Code::InvalidChainId => error_code::TASK_NOT_FOUND,
            Code::InvalidFormat | Code::TooLarge => error_code::INVALID_PARAMS,
            _ => REFUSED,
        };
        Self::new(number, format!("{}: {reason}", code.wire().error))
    }
}
