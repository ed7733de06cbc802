//! NATS JetStream: the two logs, durable consumers, the secrets, and messages by request.

mod connection;
mod consumer;
mod front_door;
mod log;
mod read;
mod secrets;
mod security;
mod stream;

pub(crate) use self::connection::is_reachable;
pub use self::connection::{Access, ConnectError, Connection};
pub use self::consumer::DurableConsumer;
pub use self::front_door::FrontDoor;
pub use self::log::JetStreamLog;
pub(crate) use self::secrets::Bucket;
pub use self::secrets::Secrets;
pub(crate) use self::security::SecurityStream;
pub use self::stream::StreamError;

pub const STREAM: &str = "SEP_EVENTS";
