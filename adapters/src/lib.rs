//! Everything that touches the outside. Each front door hands its input to the one [`Gateway`].

pub mod checker;
pub mod cluster;
pub mod federation;
pub mod files;
pub mod http;
pub mod identity;
pub mod jetstream;
pub mod mcp;
pub mod nats_server;
pub mod payments;
pub mod security;
pub mod tls;
pub mod webhooks;

mod a2a;
mod bridge;
mod gateway;
mod meters;
mod metrics;

pub use self::gateway::{Gateway, GatewayParts};
