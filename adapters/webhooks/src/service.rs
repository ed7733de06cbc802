//! Registers, lists, replays and removes webhooks.

use std::sync::Arc;

use reqwest::header::HeaderValue;
use sep_engine::Request;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::id::WebhookId;
use sep_events::refusal::Code;
use sep_gateway::storage::{DeliveryStore, Secrets};
use sep_gateway::{Gateway, Mode};
use sep_outbound::Outbound;
use sep_projections::{Page, Paging};
use tokio::sync::watch;

use crate::webhook::{Attempt, Format, Progress, Webhook};

const MAX_HEADER_BYTES: usize = 8 << 10;
const TRIES: usize = 5;

#[derive(Debug)]
pub struct Webhooks {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) secrets: Secrets,
    pub(crate) deliveries: Arc<dyn DeliveryStore>,
    pub(crate) outbound: Arc<Outbound>,
    /// Wakes this node's dispatchers when a replay is requested.
    pub(crate) replays: watch::Sender<()>,
}

impl Webhooks {
    pub fn new(
        gateway: Arc<Gateway>,
        secrets: Secrets,
        deliveries: Arc<dyn DeliveryStore>,
        outbound: Arc<Outbound>,
    ) -> Self {
        Self { gateway, secrets, deliveries, outbound, replays: watch::Sender::new(()) }
    }

    pub async fn remove(&self, caller: Arc<Authority>, id: WebhookId, mode: Mode) -> Result<(), Failure> {
        self.gateway.exchange.request(caller, Request::RemoveWebhook(id), mode).await.map(drop)
    }

    pub async fn register(
        &self,
        owner: &Arc<Authority>,
        webhook: &Webhook,
        mode: Mode,
    ) -> Result<WebhookId, Failure> {
        let id = WebhookId::random();
        // Do a dry run first, so that a refused registration writes no secret.
        self.gateway.exchange.request(Arc::clone(owner), Request::RegisterWebhook(id), Mode::DryRun).await?;
        self.outbound
            .check(&webhook.url)
            .map_err(|failed| Code::InvalidFormat.because(format_args!("url: {failed}")))?;
        let token = if let Format::A2aPush { token, .. } = &webhook.format { token.as_ref() } else { None };
        if webhook
            .authorization
            .iter()
            .chain(token)
            .any(|text| text.len() > MAX_HEADER_BYTES || HeaderValue::from_str(text).is_err())
        {
            return Err(Code::InvalidFormat
                .because("authorization: it must fit an HTTP header of 8 KiB")
                .into());
        }
        if mode == Mode::Live {
            self.secrets.swap(&Webhook::name(id), None, webhook).await?;
            self.gateway.exchange.request(Arc::clone(owner), Request::RegisterWebhook(id), mode).await?;
        }
        Ok(id)
    }

    /// Returns the webhooks that `caller` manages.
    pub async fn list(&self, caller: &Authority) -> Result<Vec<(WebhookId, Webhook)>, Failure> {
        caller.require_any(&Scope::TAKING_PART)?;
        self.gateway.exchange.catch_up().await?;
        let (all, mut found) = (self.gateway.exchange.inspect(|state| state.webhooks().clone()), Vec::new());
        for (id, _) in all.all().filter(|(id, _)| all.managed_by(caller, *id).is_ok()) {
            found.extend(self.secrets.load(&Webhook::name(id)).await?.map(|(webhook, _)| (id, webhook)));
        }
        Ok(found)
    }

    pub async fn replay(
        &self,
        caller: &Authority,
        id: WebhookId,
        after: u64,
        mode: Mode,
    ) -> Result<Webhook, Failure> {
        self.gateway.exchange.inspect(|state| state.webhooks().managed_by(caller, id).map(drop))?;
        for _ in 0..TRIES {
            let Some((mut webhook, revision)) = self.secrets.load::<Webhook>(&Webhook::name(id)).await?
            else {
                break;
            };
            webhook.progress = Progress { after, ..Progress::default() };
            if mode == Mode::DryRun || self.secrets.swap(&Webhook::name(id), Some(revision), &webhook).await?
            {
                self.replays.send_replace(());
                return Ok(webhook);
            }
        }
        Err(Unreachable::new("replaying", "the webhook is busy").into())
    }

    pub async fn attempts(
        &self,
        viewer: &Authority,
        id: WebhookId,
        paging: Paging,
    ) -> Result<Page<Attempt>, Failure> {
        viewer.require_any(&Scope::TAKING_PART)?;
        let mut entries =
            self.deliveries.read(viewer.participant(), id, paging.after.min(u64::MAX >> 1)).await?;
        entries.truncate(paging.limit() as usize);
        let next = entries.get(paging.limit() as usize - 1).map(|last| last.sequence);
        Ok(Page {
            items: entries.iter().filter_map(|entry| serde_json::from_slice(&entry.body).ok()).collect(),
            next,
        })
    }
}
