//! Everything that touches the outside. Each front door hands its input to the one [`Gateway`].

pub mod files;
pub mod http;
pub mod identity;
pub mod jetstream;
pub mod nats_server;
pub mod payments;

mod gateway;

pub use self::gateway::Gateway;
