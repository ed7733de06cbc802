//! The HTTP front door.

mod agents;
mod audit;
mod bridges;
mod catalogue;
mod console;
mod exports;
mod extract;
mod guard;
mod headers;
mod inbox;
mod oauth;
mod pages;
mod payments;
mod probes;
mod reads;
mod reference;
mod response;
mod routes;
mod server;
mod webhooks;
mod writes;

use std::sync::Arc;

pub(crate) use self::reference::inline_schema;
pub use self::routes::route_list;
pub use self::server::{Transport, serve};
use crate::gateway::Gateway;

type Node = axum::extract::State<Arc<Gateway>>;
