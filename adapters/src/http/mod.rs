//! The HTTP front door.

mod agents;
mod audit;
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
mod response;
mod routes;
mod server;
mod writes;

use std::sync::Arc;

pub use self::routes::route_list;
pub use self::server::{Transport, serve};
use crate::gateway::Gateway;

type Node = axum::extract::State<Arc<Gateway>>;
