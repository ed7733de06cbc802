//! Routes for webhooks.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_events::id::WebhookId;
use sep_gateway::{Exchange, Mode};
use sep_projections::{Page, Paging};
use sep_webhooks::{Attempt, Format, Progress, Webhook, Webhooks};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, Options};
use crate::response::{ApiResult, Created};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewWebhook {
    url: String,
    format: Option<WebhookFormat>,
    /// Start delivering after the message with this sequence. By default, only new messages are delivered.
    after: Option<u64>,
    /// The value of an `Authorization` header to send with each delivery.
    authorization: Option<String>,
}

sep_events::named_enum! {
    enum WebhookFormat {
        Inbox = "inbox",
        A2a = "a2a",
    }
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub(super) struct WebhookView {
    id: WebhookId,
    url: String,
    format: WebhookFormat,
    /// The A2A task, if this webhook carries a task's push notifications.
    task_id: Option<String>,
    /// The secret for verifying the signatures of deliveries. It is returned only once, on registration.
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
            Format::Inbox => (WebhookFormat::Inbox, None),
            Format::A2a => (WebhookFormat::A2a, None),
            Format::A2aPush { task_id, .. } => (WebhookFormat::A2a, Some(task_id)),
        };
        Self { id, url, format, task_id, secret: None, progress }
    }
}

pub(super) async fn register(
    State(webhooks): Service<Webhooks>,
    State(exchange): Service<Exchange>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Fields(new): Fields<NewWebhook>,
) -> ApiResult<Created<WebhookView>> {
    let format = if new.format == Some(WebhookFormat::A2a) { Format::A2a } else { Format::Inbox };
    let after = new.after.unwrap_or_else(|| exchange.inspect(|state| state.head().sequence));
    let webhook = Webhook::new(new.url, format, new.authorization, after);
    let id = webhooks.register(&owner, &webhook, mode).await?;
    let secret = (mode == Mode::Live).then(|| webhook.secret());
    Ok(Created(WebhookView { secret, ..WebhookView::of(id, webhook) }))
}

pub(super) async fn list(
    State(webhooks): Service<Webhooks>,
    Caller(caller): Caller,
) -> ApiResult<Json<Page<WebhookView>>> {
    let items =
        webhooks.list(&caller).await?.into_iter().map(|(id, webhook)| WebhookView::of(id, webhook)).collect();
    Ok(Json(Page { items, next: None }))
}

pub(super) async fn remove(
    State(webhooks): Service<Webhooks>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<WebhookId>,
) -> ApiResult<NoContent> {
    webhooks.remove(caller, id, mode).await?;
    Ok(NoContent)
}

pub(super) async fn replay(
    State(webhooks): Service<Webhooks>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<WebhookId>,
    Fields(Replay { after }): Fields<Replay>,
) -> ApiResult<Json<WebhookView>> {
    Ok(Json(WebhookView::of(id, webhooks.replay(&caller, id, after, mode).await?)))
}

pub(super) async fn deliveries(
    State(webhooks): Service<Webhooks>,
    Caller(viewer): Caller,
    Id(id): Id<WebhookId>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<Attempt>>> {
    Ok(Json(webhooks.attempts(&viewer, id, paging).await?))
}
