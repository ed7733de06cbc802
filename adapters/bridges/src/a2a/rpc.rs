//! The JSON-RPC methods.

use std::convert::Infallible;
use std::time::Duration;

use a2a::{
    A2AError, CancelTaskRequest, GetTaskPushNotificationConfigRequest, GetTaskRequest, JsonRpcId,
    JsonRpcRequest, JsonRpcResponse, ListTaskPushNotificationConfigsRequest, SendMessageRequest, Task,
    TaskPushNotificationConfig, TaskState, TaskStatusUpdateEvent, error_code, methods,
};
use axum::Json;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse as _, Response};
use futures_util::stream::{self, BoxStream, StreamExt as _};
use sep_engine::writer::Failure;
use sep_events::json::Document;
use sep_events::refusal::Code;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::error::RpcError;
use super::inbound::{self, Effect};
use super::task::{Subject, TaskId, changed, fingerprint};
use super::{VERSION, list, push};
use crate::request::BridgeRequest;

/// A chain takes days, so `SendMessage` waits only this long for its task to end or to need input.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
enum RpcResult {
    Once(Value),
    Stream(BoxStream<'static, Result<Value, RpcError>>),
}

/// Answers one JSON-RPC request. `version` is its `A2A-Version`.
pub async fn answer(bridged: BridgeRequest, version: Option<&str>, body: &[u8]) -> Response {
    let request = Document::parse(body).map_err(|error| A2AError::parse_error(error.to_string())).and_then(
        |document| {
            serde_json::from_value::<JsonRpcRequest>(document.fields.into())
                .map_err(|error| A2AError::invalid_request(error.to_string()))
        },
    );
    let (id, outcome) = match request {
        Err(error) => (JsonRpcId::Null, Err(RpcError::OfProtocol(error))),
        Ok(request) if request.jsonrpc != "2.0" => {
            (request.id, Err(RpcError::OfProtocol(A2AError::invalid_request("jsonrpc: it must be 2.0"))))
        }
        Ok(request) if version.is_none_or(|version| version != VERSION && !version.starts_with("1.0.")) => {
            (request.id, Err(RpcError::OfProtocol(A2AError::version_not_supported(version.unwrap_or("0.3")))))
        }
        Ok(JsonRpcRequest { id, method, params, .. }) => {
            let outcome = Box::pin(call(&bridged, &method, params.unwrap_or_else(|| json!({})))).await;
            let refusal = if let Err(RpcError::OfExchange(Failure::Refused(refusal))) = &outcome {
                Some(refusal)
            } else {
                None
            };
            bridged.record(if methods::is_valid(&method) { &method } else { "unknown" }, refusal);
            (id, outcome)
        }
    };
    let framed = move |outcome: Result<Value, RpcError>| match outcome {
        Ok(result) => json!(JsonRpcResponse::success(id.clone(), result)),
        Err(fault) => json!(JsonRpcResponse::error(id.clone(), fault.into())),
    };
    match outcome {
        Ok(RpcResult::Stream(results)) => {
            let events = results
                .map(move |result| Ok::<_, Infallible>(Event::default().data(framed(result).to_string())));
            Sse::new(events).keep_alive(KeepAlive::default()).into_response()
        }
        Ok(RpcResult::Once(result)) => Json(framed(Ok(result))).into_response(),
        Err(fault) => Json(framed(Err(fault))).into_response(),
    }
}

fn read<T: DeserializeOwned>(params: Value) -> Result<T, RpcError> {
    serde_path_to_error::deserialize(params).map_err(|error| Code::InvalidFormat.because(error).into())
}

async fn call(bridged: &BridgeRequest, method: &str, params: Value) -> Result<RpcResult, RpcError> {
    Ok(RpcResult::Once(match method {
        methods::SEND_MESSAGE | methods::SEND_STREAMING_MESSAGE => {
            return send(bridged, read(params)?, methods::is_streaming(method)).await;
        }
        methods::SUBSCRIBE_TO_TASK => {
            let task = current(bridged, &read::<GetTaskRequest>(params)?.id.parse()?).await?;
            if task.status.state.is_terminal() {
                return Err(RpcError::OfProtocol(A2AError::unsupported_operation("the task has ended")));
            }
            return follow(bridged, task, TaskState::is_terminal);
        }
        methods::GET_TASK => json!(current(bridged, &read::<GetTaskRequest>(params)?.id.parse()?).await?),
        methods::LIST_TASKS => json!(list::tasks(bridged, read(params)?).await?),
        methods::CANCEL_TASK => json!(cancel(bridged, read(params)?).await?),
        methods::CREATE_PUSH_CONFIG => {
            let config: TaskPushNotificationConfig = read(params)?;
            json!(push::create(bridged, &config.task_id.parse()?, config).await?)
        }
        methods::LIST_PUSH_CONFIGS => {
            let found = push::list(
                bridged,
                &read::<ListTaskPushNotificationConfigsRequest>(params)?.task_id.parse()?,
                None,
            )
            .await?;
            json!({"configs": found.iter().map(|(_, config)| config).collect::<Vec<_>>()})
        }
        methods::GET_PUSH_CONFIG | methods::DELETE_PUSH_CONFIG => {
            let GetTaskPushNotificationConfigRequest { task_id, id, .. } = read(params)?;
            let mut found = push::list(bridged, &task_id.parse()?, Some(&id)).await?;
            if method == methods::DELETE_PUSH_CONFIG {
                push::remove(bridged, found).await.map(|()| json!({}))?
            } else {
                json!(found.pop().ok_or_else(|| Code::NotFound.because("the task has no such config"))?.1)
            }
        }
        methods::GET_EXTENDED_AGENT_CARD => {
            return Err(RpcError::OfProtocol(A2AError::unsupported_operation("there is no extended card")));
        }
        _ => {
            return Err(RpcError::OfProtocol(A2AError::method_not_found(&sep_events::text::shorten(
                method, 60,
            ))));
        }
    }))
}

async fn current(bridged: &BridgeRequest, id: &TaskId) -> Result<Task, Failure> {
    bridged.gateway.exchange.catch_up().await?;
    changed(&bridged.gateway, bridged.caller(), id, None).await
}

fn waits_for_caller(state: &TaskState) -> bool {
    state.is_terminal() || matches!(state, TaskState::InputRequired | TaskState::AuthRequired)
}

async fn send(
    bridged: &BridgeRequest,
    request: SendMessageRequest,
    is_streamed: bool,
) -> Result<RpcResult, RpcError> {
    if request.message.message_id.is_empty() {
        return Err(Code::InvalidFormat.because("messageId: every message needs one of its own").into());
    }
    let (config, is_immediate) = request
        .configuration
        .map_or((None, None), |given| (given.task_push_notification_config, given.return_immediately));
    if let Some(config) = &config {
        push::check_create(bridged, config).await?;
    }
    let id = match inbound::take(bridged, &request.message).await? {
        Effect::Task(id) => id,
        Effect::Reply(message) if is_streamed => {
            return Ok(RpcResult::Stream(stream::iter([Ok(json!({"message": message}))]).boxed()));
        }
        Effect::Reply(message) => return Ok(RpcResult::Once(json!({"message": message}))),
    };
    let mut task = current(bridged, &id).await?;
    if let Some(config) = config {
        push::create(bridged, &id, config).await?;
    }
    if is_streamed {
        return follow(bridged, task, waits_for_caller);
    }
    let give_up = tokio::time::Instant::now() + LONGEST_WAIT;
    while is_immediate != Some(true)
        && !waits_for_caller(&task.status.state)
        && let Ok(next) = tokio::time::timeout_at(
            give_up,
            changed(&bridged.gateway, bridged.caller(), &id, Some(fingerprint(&task))),
        )
        .await
    {
        task = next?;
    }
    Ok(RpcResult::Once(json!({"task": task})))
}

/// Streams the task and then each new status, until `is_last` holds for one. The stream also stops when the
/// caller's token expires or is revoked.
fn follow(
    bridged: &BridgeRequest,
    first: Task,
    is_last: fn(&TaskState) -> bool,
) -> Result<RpcResult, RpcError> {
    let (id, counted): (TaskId, _) =
        (first.id.parse()?, bridged.gateway.throttle.open_stream(bridged.caller())?);
    let start = stream::iter([Ok(json!({"task": first}))]);
    let updates = stream::try_unfold(
        (bridged.clone(), id, first, counted),
        move |(bridged, id, last, counted)| async move {
            if is_last(&last.status.state) {
                return Ok(None);
            }
            let task = tokio::select! {
                biased;
                reason = bridged.gateway.exchange.ended(&bridged.principal) => return Err(reason.into()),
                () = bridged.gateway.exchange.closing().cancelled() => return Ok(None),
                task = changed(&bridged.gateway, bridged.caller(), &id, Some(fingerprint(&last))) => task?,
            };
            let Task { id: task_id, context_id, status, metadata, .. } = task.clone();
            Ok(Some((
                json!({"statusUpdate": TaskStatusUpdateEvent { task_id, context_id, status, metadata }}),
                (bridged, id, task, counted),
            )))
        },
    );
    Ok(RpcResult::Stream(start.chain(updates).boxed()))
}

async fn cancel(bridged: &BridgeRequest, request: CancelTaskRequest) -> Result<Task, RpcError> {
    let id = request.id.parse()?;
    let subject = Subject::find(&bridged.gateway, bridged.caller(), &id).await?;
    if subject.task(bridged.caller().participant()).status.state.is_terminal() {
        return Err(RpcError::OfProtocol(A2AError::task_not_cancelable(&request.id)));
    }
    match inbound::cancel(
        bridged,
        &subject,
        request.metadata.as_ref().and_then(|metadata| metadata.get("reason")),
    )
    .await
    {
        Err(Failure::Refused(refusal)) if refusal.code == Code::InvalidStateTransition => {
            Err(RpcError::OfProtocol(A2AError::new(error_code::TASK_NOT_CANCELABLE, refusal.reason)))
        }
        outcome => Ok(current(bridged, outcome.map(|()| &id)?).await?),
    }
}
