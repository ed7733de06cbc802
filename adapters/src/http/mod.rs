//! The HTTP front door.

mod agents;
mod anchor;
mod audit;
mod body;
mod bridges;
mod catalogue;
mod console;
mod deliverables;
mod exports;
mod extract;
mod federation;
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
mod rules;
mod server;
mod sidecar;
mod webhooks;
mod writes;

use std::sync::Arc;

pub use self::anchor::serve_anchor;
pub(crate) use self::body::read_body;
pub(crate) use self::extract::read_form;
pub(crate) use self::reference::inline_schema;
pub use self::routes::route_list;
pub(crate) use self::server::serve_router;
pub use self::server::{Transport, serve};
pub use self::sidecar::Sidecar;
use crate::gateway::Gateway;

type Node = axum::extract::State<Arc<Gateway>>;
