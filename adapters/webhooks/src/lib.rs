//! Webhooks, signed as the Standard Webhooks specification says. The log records each webhook's owner, and
//! everything else about it is stored encrypted.

mod delivery;
mod dispatcher;
mod service;
mod webhook;

pub use self::delivery::{A2aPayloads, TaskUpdate};
pub use self::dispatcher::dispatch;
pub use self::service::Webhooks;
pub use self::webhook::{Attempt, Format, Outcome, Progress, Webhook};
