//! A task's push notifications. Each config is a webhook, which ends with its task.

use std::sync::Arc;

use a2a::TaskPushNotificationConfig as Config;
use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::id::{MessageId, WebhookId};
use sep_events::refusal::{Code, Refusal};

use super::task::{Subject, TaskId};
use crate::bridge::Visit;
use crate::gateway::Mode;
use crate::webhooks::{Format, Webhook};

const MAX_ID_BYTES: usize = 128;

/// Refuses whatever [`create`] would, so that a message is not acted on and then answered with an error.
pub(super) async fn rehearse(visit: &Visit, config: &Config) -> Result<(), Failure> {
    visit
        .gateway
        .register_webhook(visit.caller(), &webhook(String::new(), config)?.1, Mode::DryRun)
        .await
        .map(drop)
}

/// In place of any with its id.
pub(super) async fn create(visit: &Visit, task: &TaskId, config: Config) -> Result<Config, Failure> {
    let (config_id, webhook) = webhook(task.to_string(), &config)?;
    let replaced = list(visit, task, Some(&config_id)).await?;
    visit.gateway.register_webhook(visit.caller(), &webhook, visit.mode()?).await?;
    remove(visit, replaced).await?;
    Ok(shown(task, config_id, config.url))
}

/// With the config's id. If it has none that comes from its URL, so that a retry adds no second one.
fn webhook(task_id: String, config: &Config) -> Result<(String, Webhook), Refusal> {
    let config_id = config
        .id
        .clone()
        .filter(|id| !id.is_empty())
        .unwrap_or_else(|| MessageId::derived_from(config.url.as_bytes()).to_string());
    if config_id.len() > MAX_ID_BYTES {
        return Err(Code::InvalidFormat.because(format_args!("id: it may have {MAX_ID_BYTES} bytes")));
    }
    let authorization = config
        .authentication
        .as_ref()
        .and_then(|given| Some(format!("{} {}", given.scheme, given.credentials.as_ref()?)));
    let format = Format::A2aPush { task_id, config_id: config_id.clone(), token: config.token.clone() };
    Ok((config_id, Webhook::new(config.url.clone(), format, authorization, 0)))
}

/// All of the task's, or the one that is `named`.
pub(super) async fn list(
    visit: &Visit,
    task: &TaskId,
    named: Option<&str>,
) -> Result<Vec<(WebhookId, Config)>, Failure> {
    Subject::find(&visit.gateway, visit.caller(), task).await?;
    let of_task = |(id, webhook): (WebhookId, Webhook)| match webhook.format {
        Format::A2aPush { task_id, config_id, .. }
            if task_id == task.to_string() && named.is_none_or(|named| named == config_id) =>
        {
            Some((id, shown(task, config_id, webhook.url)))
        }
        _ => None,
    };
    Ok(visit.gateway.webhooks(visit.caller()).await?.into_iter().filter_map(of_task).collect())
}

pub(super) async fn remove(visit: &Visit, configs: Vec<(WebhookId, Config)>) -> Result<(), Failure> {
    for (id, _) in configs {
        visit.gateway.request(Arc::clone(visit.caller()), Request::RemoveWebhook(id), visit.mode()?).await?;
    }
    Ok(())
}

/// Its secrets are never given back.
fn shown(task: &TaskId, id: String, url: String) -> Config {
    Config { url, id: Some(id), task_id: task.to_string(), token: None, authentication: None, tenant: None }
}
