//! Everything that speaks NATS: the log and the gateway's other stores on JetStream, durable consumers,
//! messages by request, the cluster, and a private server.

pub mod server;

mod append;
mod cipher;
mod cluster;
mod connection;
mod consumer;
mod copy;
mod deliveries;
mod erasable;
mod failed_append;
mod failed_buckets;
mod fault_reports;
mod front_door;
mod inspect;
mod log;
mod read;
mod recent;
mod requests;
mod rotation;
mod secrets;
mod security;
mod stream;
mod version;

pub use self::cluster::Cluster;
pub use self::connection::{Access, ConnectError, Connection};
pub use self::consumer::DurableConsumer;
pub use self::copy::{CopyError, SideStore};
pub use self::deliveries::DeliveryLog;
pub use self::erasable::ErasableStream;
pub use self::failed_buckets::FailedBuckets;
pub use self::front_door::take_messages;
pub use self::inspect::{Inspection, sync_interval};
pub use self::log::JetStreamLog;
use self::requests::Requests;
pub use self::secrets::{Bucket, EncryptedBucket};
pub use self::security::SecurityStream;
pub use self::stream::StreamError;
pub use self::version::Version;

pub const STREAM: &str = "SEP_EVENTS";
