//! NATS JetStream: the two logs, durable consumers, the secrets, and messages by request.

mod append;
mod connection;
mod consumer;
mod copy;
mod deliveries;
mod front_door;
mod inspect;
mod log;
mod read;
mod recent;
mod requests;
mod secrets;
mod security;
mod stream;

pub(crate) use self::connection::is_reachable;
pub use self::connection::{Access, ConnectError, Connection};
pub use self::consumer::DurableConsumer;
pub use self::copy::{CopyError, Kept};
pub(crate) use self::deliveries::DeliveryLog;
pub use self::front_door::take_messages;
pub use self::inspect::{Inspection, sync_interval};
pub use self::log::JetStreamLog;
pub(crate) use self::requests::Requests;
pub(crate) use self::secrets::Bucket;
pub use self::secrets::Secrets;
pub(crate) use self::security::SecurityStream;
pub use self::stream::StreamError;

pub const STREAM: &str = "SEP_EVENTS";
