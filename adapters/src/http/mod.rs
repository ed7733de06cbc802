//! The HTTP front door.

mod extract;
mod oauth;
mod payments;
mod reads;
mod response;
mod writes;

use std::io;
use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use axum::serve::ListenerExt as _;
use sep_events::refusal::Code;
use tokio::net::TcpListener;

use crate::gateway::{Gateway, Reply};

type Node = axum::extract::State<Arc<Gateway>>;

/// Serves until `stop`, then lets the requests under way finish.
pub async fn serve(
    listener: TcpListener,
    gateway: Arc<Gateway>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    let listener = listener.tap_io(|connection| {
        // An answer is one small write, which must not wait for the client's delayed ACK.
        let _ = connection.set_nodelay(true);
    });
    axum::serve(listener, routes().with_state(gateway)).with_graceful_shutdown(stop).await
}

fn routes() -> Router<Arc<Gateway>> {
    Router::new()
        .route("/health", get(reads::health))
        .route("/oauth/token", post(oauth::token))
        .route("/.well-known/jwks.json", get(oauth::jwks))
        .route("/api/v1/messages", post(writes::message))
        .route("/api/v1/participants", get(reads::participants).post(writes::participant))
        .route("/api/v1/participants/{id}", get(reads::participant))
        .route("/api/v1/participants/{id}/agents", post(writes::agent))
        .route("/api/v1/participants/{id}/suspend", post(writes::suspend_participant))
        .route("/api/v1/agents/{id}/suspend", post(writes::suspend_agent))
        .route("/api/v1/chains", get(reads::chains))
        .route("/api/v1/chains/{id}", get(reads::chain))
        .route("/api/v1/approvals", get(reads::approvals))
        .route("/api/v1/approvals/{id}", get(reads::approval))
        .route("/api/v1/payments", get(reads::payments))
        .route("/api/v1/payments/{chain}/{edge}", get(payments::show))
        .route("/api/v1/payments/{chain}/{edge}/{action}", post(payments::act))
        .route("/api/v1/payments/{chain}/{edge}/notes/{author}", get(payments::note).put(payments::put_note))
        .route(
            "/api/v1/participants/{id}/accounts/{rail}",
            get(payments::account).put(payments::put_account).delete(payments::delete_account),
        )
        .route("/api/v1/inbox", get(reads::inbox))
        .route("/api/v1/events", get(reads::events))
        .route("/api/v1/sandbox/clock", post(writes::clock))
        .fallback(async || Reply::from(Code::NotFound.because("no such route")))
        .method_not_allowed_fallback(async || {
            Reply::error(405, "method_not_allowed", "the route does not take this method")
        })
        .layer(axum::middleware::from_fn(response::mark_dry_run))
}
