//! A2A push notifications. Each config is stored as a webhook, which is removed when its task ends.

use std::sync::Arc;

use a2a::TaskPushNotificationConfig as Config;
use sep_engine::writer::Failure;
use sep_events::id::{MessageId, WebhookId};
use sep_events::refusal::{Code, Refusal};
use sep_gateway::Mode;
use sep_webhooks::{Format, Webhook};

use super::task::{Subject, TaskId};
use crate::request::BridgeRequest;

const MAX_ID_BYTES: usize = 128;

/// Refuses a config that [`create`] would refuse. It runs before a message is acted on, so that the message
/// cannot take effect and then be answered with an error.
pub(super) async fn check_create(bridged: &BridgeRequest, config: &Config) -> Result<(), Failure> {
    bridged
        .webhooks
        .register(bridged.caller(), &webhook(String::new(), config)?.1, Mode::DryRun)
        .await
        .map(drop)
}

/// Registers a config for the task, replacing any config with the same id.
pub(super) async fn create(
    bridged: &BridgeRequest,
    task: &TaskId,
    config: Config,
) -> Result<Config, Failure> {
    let (config_id, webhook) = webhook(task.to_string(), &config)?;
    let replaced = list(bridged, task, Some(&config_id)).await?;
    bridged.webhooks.register(bridged.caller(), &webhook, bridged.mode()?).await?;
    remove(bridged, replaced).await?;
    Ok(shown(task, config_id, config.url))
}

/// Returns the config's id and its webhook. A config without an id gets one derived from its URL, so that a
/// retry does not add a second config.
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

/// Returns the task's configs, or only the one whose id is `named`.
pub(super) async fn list(
    bridged: &BridgeRequest,
    task: &TaskId,
    named: Option<&str>,
) -> Result<Vec<(WebhookId, Config)>, Failure> {
    Subject::find(&bridged.gateway, bridged.caller(), task).await?;
    let of_task = |(id, webhook): (WebhookId, Webhook)| match webhook.format {
        Format::A2aPush { task_id, config_id, .. }
            if task_id == task.to_string() && named.is_none_or(|named| named == config_id) =>
        {
            Some((id, shown(task, config_id, webhook.url)))
        }
        _ => None,
    };
    Ok(bridged.webhooks.list(bridged.caller()).await?.into_iter().filter_map(of_task).collect())
}

pub(super) async fn remove(
    bridged: &BridgeRequest,
    configs: Vec<(WebhookId, Config)>,
) -> Result<(), Failure> {
    for (id, _) in configs {
        bridged.webhooks.remove(Arc::clone(bridged.caller()), id, bridged.mode()?).await?;
    }
    Ok(())
}

/// Builds the config that the caller sees, which leaves out the token and the credentials.
fn shown(task: &TaskId, id: String, url: String) -> Config {
    Config { url, id: Some(id), task_id: task.to_string(), token: None, authentication: None, tenant: None }
}
