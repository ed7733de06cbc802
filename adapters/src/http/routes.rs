//! Every route, with what stands in front of it.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, delete, get, post, put};
use sep_events::refusal::Code;

use super::guard::{self, Guard};
use super::{agents, audit, console, exports, inbox, oauth, pages, payments, probes, reads, writes};
use crate::gateway::{Gateway, Reply};

struct Route {
    method: &'static str,
    path: &'static str,
    /// `None` for a route that is open, or that checks a proof of its own.
    guard: Option<Guard>,
    handler: MethodRouter<Arc<Gateway>>,
}

#[derive(Default)]
struct Table {
    guard: Option<Guard>,
    routes: Vec<Route>,
}

macro_rules! methods {
    ($($name:ident = $method:literal),+) => {$(
        fn $name<T: 'static>(mut self, path: &'static str, handler: impl Handler<T, Arc<Gateway>>) -> Self {
            self.routes.push(Route { method: $method, path, guard: self.guard, handler: $name(handler) });
            self
        }
    )+};
}

impl Table {
    methods!(get = "GET", post = "POST", put = "PUT", delete = "DELETE");

    /// For the routes that follow.
    fn behind(self, guard: Guard) -> Self {
        Self { guard: Some(guard), ..self }
    }
}

fn probes() -> Table {
    Table::default()
        .get("/health", probes::ready)
        .get("/health/ready", probes::ready)
        .get("/health/live", probes::live)
        .get("/metrics", probes::metrics)
}

fn table() -> Vec<Route> {
    probes()
        .get("/.well-known/jwks.json", oauth::jwks)
        .get("/.well-known/oauth-authorization-server", oauth::server_metadata)
        .get("/.well-known/sap-oauth.json", oauth::server_metadata)
        .get("/.well-known/oauth-protected-resource", oauth::resource_metadata)
        .post("/oauth/token", oauth::token)
        .post("/oauth/revoke", oauth::revoke)
        .post("/oauth/device_authorization", oauth::device_authorization)
        .get("/oauth/authorize", pages::consent::ask)
        .post("/oauth/authorize", pages::consent::answer)
        .get("/oauth/device", pages::device::ask)
        .post("/oauth/device", pages::device::answer)
        .get("/login", pages::login::form)
        .post("/login", pages::login::submit)
        .post("/logout", pages::login::leave)
        .get("/login/setup", pages::setup::form)
        .post("/login/setup", pages::setup::submit)
        .get("/login/sandbox", pages::login::by_link)
        .get("/style.css", pages::style)
        .get("/", console::home)
        .get("/console", console::attention::show)
        .get("/console/chains", console::chains::list)
        .get("/console/chains/{id}", console::chain::show)
        .get("/console/chains/{id}/bundle", console::audit::bundle)
        .post("/console/chains/{id}/plan", console::decisions::answer_plan)
        .post("/console/chains/{id}/ruling", console::decisions::rule)
        .post("/console/chains/{id}/payment", console::decisions::attend_to_payment)
        .get("/console/approvals/{id}", console::approval::show)
        .post("/console/approvals/{id}", console::approval::decide)
        .get("/console/payments", console::payments::list)
        .get("/console/ledger", console::payments::ledger)
        .get("/console/agents", console::agents::list)
        .post("/console/agents", console::agents::enrol)
        .get("/console/agents/{id}", console::agents::show)
        .post("/console/agents/{id}", console::agents::rotate)
        .post("/console/suspend", console::agents::suspend)
        .get("/console/audit", console::audit::events)
        .get("/console/security", console::audit::security)
        .post("/api/v1/messages", writes::message)
        .post("/api/v1/handshake", agents::handshake)
        .behind(Guard::Discovery)
        .get("/api/v1/participants", reads::participants)
        .get("/api/v1/participants/{id}", reads::participant)
        .behind(Guard::Read)
        .get("/api/v1/chains", reads::chains)
        .get("/api/v1/chains/{id}", reads::chain)
        .get("/api/v1/approvals", reads::approvals)
        .get("/api/v1/approvals/{id}", reads::approval)
        .get("/api/v1/payments", reads::payments)
        .get("/api/v1/payments/{chain}/{edge}", payments::show)
        .get("/api/v1/inbox", inbox::page)
        .get("/api/v1/inbox/stream", inbox::stream)
        .get("/api/v1/audit/checkpoint", audit::checkpoint)
        .get("/api/v1/audit/keys", audit::keys)
        .get("/api/v1/audit/inclusion", audit::inclusion)
        .get("/api/v1/audit/consistency", audit::consistency)
        .get("/api/v1/security/log", reads::security_log)
        .behind(Guard::Logged)
        .get("/api/v1/events", exports::events)
        .get("/api/v1/audit/events", audit::search)
        .get("/api/v1/audit/ledger", exports::ledger)
        .get("/api/v1/chains/{id}/bundle", audit::bundle)
        .post("/api/v1/participants", writes::participant)
        .post("/api/v1/participants/{id}/agents", agents::enrol)
        .post("/api/v1/agents/{id}/rotate", agents::rotate)
        .post("/api/v1/applications", writes::application)
        .delete("/api/v1/applications/{id}", writes::remove_application)
        .post("/api/v1/payments/{chain}/{edge}/{action}", payments::act)
        .get("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::note)
        .put("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::put_note)
        .get("/api/v1/participants/{id}/accounts/{rail}", payments::account)
        .put("/api/v1/participants/{id}/accounts/{rail}", payments::put_account)
        .delete("/api/v1/participants/{id}/accounts/{rail}", payments::delete_account)
        .post("/api/v1/sandbox/clock", writes::clock)
        .behind(Guard::Emergency)
        .post("/api/v1/agents/{id}/suspend", agents::suspend_agent)
        .post("/api/v1/participants/{id}/suspend", agents::suspend_participant)
        .routes
}

/// The method and path of each route that is served.
pub fn route_list() -> Vec<(&'static str, &'static str)> {
    table().into_iter().map(|route| (route.method, route.path)).collect()
}

pub(super) fn router(gateway: &Arc<Gateway>, probes_only: bool) -> Router {
    let add = |router: Router<_>, Route { path, guard, handler, .. }| match guard {
        Some(guard) => router
            .route(path, handler.route_layer(from_fn_with_state((Arc::clone(gateway), guard), guard::admit))),
        None => router.route(path, handler),
    };
    let routes = if probes_only { probes().routes } else { table() };
    routes
        .into_iter()
        .fold(Router::new(), add)
        .fallback(async || Reply::from(Code::NotFound.because("no such route")))
        .method_not_allowed_fallback(async || {
            Reply::error(405, "method_not_allowed", "the route does not take this method")
        })
        .with_state(Arc::clone(gateway))
}
