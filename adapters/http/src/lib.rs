//! The HTTP API, and its reference. A handler reads a request, calls one service, and returns a typed
//! answer. OpenAPI and AsyncAPI are made from those types.

pub mod extract;
pub mod reference;
pub mod response;

mod anchor;
mod api;
mod app;
mod describe;
mod guard;
mod route;
mod server;
mod sidecar;

pub use self::anchor::serve_anchor;
pub use self::api::{AsOfQuery, read_scopes};
pub use self::app::{App, Service, Services};
pub use self::route::{Route, Routes};
pub use self::server::{probe_routes, routes, serve};
pub use self::sidecar::Sidecar;
