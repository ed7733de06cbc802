//! NATS JetStream: the log, durable consumers, the secrets bucket, and messages by request.

mod connection;
mod consumer;
mod front_door;
mod log;
mod secrets;
mod stream;

pub(crate) use self::connection::is_reachable;
pub use self::connection::{ConnectError, Connection};
pub use self::consumer::DurableConsumer;
pub use self::front_door::FrontDoor;
pub use self::log::JetStreamLog;
pub use self::secrets::Secrets;
pub use self::stream::StreamError;

pub const STREAM: &str = "SEP_EVENTS";
