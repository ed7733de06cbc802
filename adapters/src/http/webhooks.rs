//! Routes for webhooks.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use sep_engine::Request;
use sep_events::id::WebhookId;
use sep_projections::{Page, Paging};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Node;
use super::extract::{Caller, Fields, Id, Options};
use crate::gateway::{Mode, Reply};
use crate::webhooks::{Attempt, Format, Progress, Webhook};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewWebhook {
    url: String,
    format: Option<Dialect>,
    /// Start after the message with this sequence, and not from now.
    after: Option<u64>,
    /// An `Authorization` header to send.
    authorization: Option<String>,
}

sep_events::named_enum! {
    enum Dialect {
        Inbox = "inbox",
        A2a = "a2a",
    }
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub(super) struct WebhookView {
    id: WebhookId,
    url: String,
    format: Dialect,
    /// For the push notifications of an A2A task.
    task_id: Option<String>,
    /// Given out once, on registration.
    secret: Option<String>,
    #[serde(flatten)]
    progress: Progress,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Replay {
    after: u64,
}

impl WebhookView {
    fn of(id: WebhookId, Webhook { url, format, progress, .. }: Webhook) -> Self {
        let (format, task_id) = match format {
            Format::Inbox => (Dialect::Inbox, None),
            Format::A2a => (Dialect::A2a, None),
            Format::A2aPush { task_id, .. } => (Dialect::A2a, Some(task_id)),
        };
        Self { id, url, format, task_id, secret: None, progress }
    }
}

pub(super) async fn register(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Fields(new): Fields<NewWebhook>,
) -> Result<(StatusCode, Json<WebhookView>), Reply> {
    let format = if new.format == Some(Dialect::A2a) { Format::A2a } else { Format::Inbox };
    let after = new.after.unwrap_or_else(|| gateway.engine.inspect(|state| state.head().sequence));
    let webhook = Webhook::new(new.url, format, new.authorization, after);
    let id = gateway.register_webhook(&owner, &webhook, mode).await?;
    let secret = (mode == Mode::Live).then(|| webhook.secret());
    Ok((StatusCode::CREATED, Json(WebhookView { secret, ..WebhookView::of(id, webhook) })))
}

pub(super) async fn list(
    State(gateway): Node,
    Caller(caller): Caller,
) -> Result<Json<Page<WebhookView>>, Reply> {
    let items = gateway
        .webhooks(&caller)
        .await?
        .into_iter()
        .map(|(id, webhook)| WebhookView::of(id, webhook))
        .collect();
    Ok(Json(Page { items, next: None }))
}

pub(super) async fn remove(
    State(gateway): Node,
    Caller(caller): Caller,
    mode: Mode,
    Id(id): Id<WebhookId>,
) -> Result<StatusCode, Reply> {
    gateway.request(caller, Request::RemoveWebhook(id), mode).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn replay(
    State(gateway): Node,
    Caller(caller): Caller,
    mode: Mode,
    Id(id): Id<WebhookId>,
    Fields(Replay { after }): Fields<Replay>,
) -> Result<Json<WebhookView>, Reply> {
    Ok(Json(WebhookView::of(id, gateway.replay_webhook(&caller, id, after, mode).await?)))
}

pub(super) async fn deliveries(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<WebhookId>,
    Options(paging): Options<Paging>,
) -> Result<Json<Page<Attempt>>, Reply> {
    Ok(Json(gateway.webhook_deliveries(&viewer, id, paging).await?))
}
