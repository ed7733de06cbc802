//! Webhooks, signed as Standard Webhooks are. The log says whose each is, and the rest is kept encrypted.

mod delivery;
mod dispatcher;
mod service;
mod webhook;

pub use self::delivery::{A2aPayloads, TaskUpdate};
pub use self::dispatcher::dispatch;
pub use self::service::Webhooks;
pub use self::webhook::{Attempt, Format, Outcome, Progress, Webhook};
