//! Serving a table of routes.

use axum::middleware::from_fn_with_state;
use axum::{Json, Router};
use sep_events::refusal::Code;
use sep_gateway::Reply;
use sep_net::Transport;
use tokio::net::TcpListener;

use crate::app::App;
use crate::response::ApiError;
use crate::route::{Route, Routes};
use crate::{api, guard, reference};

/// Returns every route of the API, and the two that serve its reference.
pub fn routes() -> Vec<Route> {
    let documents = Routes::default()
        .page("/openapi.json", async || Json(reference::openapi()))
        .page("/asyncapi.json", async || Json(reference::asyncapi()));
    api::routes().chain(documents).collect()
}

/// Returns the health and metrics routes, for a node that does not serve the API.
pub fn probe_routes() -> Vec<Route> {
    api::probe_routes().into_iter().collect()
}

/// Serves until the node stops, and then lets the requests under way finish.
pub async fn serve(listener: TcpListener, app: App, routes: Vec<Route>, transport: Transport) {
    let add = |router: Router<App>, Route { path, guard, handler, .. }| match guard {
        Some(guard) => {
            router.route(path, handler.route_layer(from_fn_with_state((app.clone(), guard), guard::admit)))
        }
        None => router.route(path, handler),
    };
    let router = routes
        .into_iter()
        .fold(Router::new(), add)
        .fallback(async || ApiError::from(Code::NotFound.because("no such route")))
        .method_not_allowed_fallback(async || {
            ApiError::from(Reply::error(405, "method_not_allowed", "the route does not take this method"))
        });
    let closing = app.gateway.exchange.closing().clone();
    sep_net::serve(listener, router.with_state(app), transport, closing).await;
}
