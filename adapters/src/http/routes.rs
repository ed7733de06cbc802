//! Every route, with what stands in front of it and what it gives.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, delete, get, post, put};
use sep_events::acceptance::AwaitedCheck;
use sep_events::enrolment::{Application, Participant};
use sep_events::listing::{Need, Offering, Referral};
use sep_events::refusal::Code;
use sep_projections::catalogue::{NeedView, OfferingView};
use sep_projections::views::{ChainView, PaymentDetails, PaymentView};
use sep_projections::{Found, Page};

use super::guard::{self, Guard};
use super::reference::shapes::{
    Acknowledgment, Approval, Credentials, Health, InboxItem, Listed, Object, Profile, Proof, SignedMessage,
    StoredEvent, Token,
};
use super::reference::{self, Extractors, Gives, Operation};
use super::webhooks::WebhookView;
use super::{
    agents, audit, bridges, catalogue, console, deliverables, exports, federation, inbox, oauth, pages,
    payments, probes, reads, rules, webhooks, writes,
};
use crate::federation::{Pulled, Query, Results, Session, Usage};
use crate::gateway::{Gateway, MESSAGES_PATH, Reply, Rules};
use crate::webhooks::Attempt;
use crate::{a2a, mcp, security};

pub(super) struct Route {
    pub method: &'static str,
    pub path: &'static str,
    /// `None` for a route that is open, or that checks a proof of its own.
    pub guard: Option<Guard>,
    /// `None` for a page, or for another protocol's endpoint.
    pub operation: Option<Operation>,
    handler: MethodRouter<Arc<Gateway>>,
}

#[derive(Default)]
struct Table {
    tag: &'static str,
    guard: Option<Guard>,
    routes: Vec<Route>,
}

macro_rules! methods {
    ($($name:ident = $method:literal),+) => {$(
        fn $name<T: Extractors + 'static>(self, path: &'static str, handler: impl Handler<T, Arc<Gateway>>, gives: Gives) -> Self {
            let operation = Operation { tag: self.tag, inputs: T::inputs, gives };
            self.add($method, path, $name(handler), Some(operation))
        }
    )+};
}

impl Table {
    methods!(get = "GET", post = "POST", put = "PUT", delete = "DELETE");

    fn about(tag: &'static str) -> Self {
        Self { tag, ..Self::default() }
    }

    /// For the routes that follow.
    fn behind(self, guard: Guard) -> Self {
        Self { guard: Some(guard), ..self }
    }

    fn page<T: 'static>(self, path: &'static str, handler: impl Handler<T, Arc<Gateway>>) -> Self {
        self.add("GET", path, get(handler), None)
    }

    fn form<T: 'static>(self, path: &'static str, handler: impl Handler<T, Arc<Gateway>>) -> Self {
        self.add("POST", path, post(handler), None)
    }

    fn add(
        mut self,
        method: &'static str,
        path: &'static str,
        handler: MethodRouter<Arc<Gateway>>,
        operation: Option<Operation>,
    ) -> Self {
        self.routes.push(Route { method, path, guard: self.guard, operation, handler });
        self
    }
}

pub(super) fn table() -> Vec<Route> {
    let tables = [
        probes(),
        pages(),
        identity(),
        enrolment(),
        chains(),
        catalogue(),
        bridges(),
        delivery(),
        payments(),
        checks(),
        federation(),
        audit(),
    ];
    tables.into_iter().flat_map(|table| table.routes).collect()
}

#[rustfmt::skip]
fn probes() -> Table {
    Table::about("Operations")
        .get("/health", probes::ready, Gives::json::<Health>("Whether messages can be taken"))
        .get("/health/ready", probes::ready, Gives::json::<Health>("The same as /health"))
        .get("/health/live", probes::live, Gives::json::<Object>("Whether the process answers"))
        .get("/metrics", probes::metrics, Gives::text("application/openmetrics-text", "Metrics, for Prometheus"))
}

fn pages() -> Table {
    Table::default()
        .page("/openapi.json", reference::openapi)
        .page("/asyncapi.json", reference::asyncapi)
        .page("/docs", reference::page)
        .page("/oauth/authorize", pages::consent::ask)
        .form("/oauth/authorize", pages::consent::answer)
        .page("/oauth/device", pages::device::ask)
        .form("/oauth/device", pages::device::answer)
        .page("/login", pages::login::form)
        .form("/login", pages::login::submit)
        .form("/logout", pages::login::leave)
        .page("/login/setup", pages::setup::form)
        .form("/login/setup", pages::setup::submit)
        .page("/login/sandbox", pages::login::by_link)
        .page("/style.css", pages::style)
        .page("/", console::home)
        .page("/console", console::attention::show)
        .page("/console/chains", console::chains::list)
        .page("/console/chains/{id}", console::chain::show)
        .page("/console/chains/{id}/bundle", console::audit::bundle)
        .form("/console/chains/{id}/plan", console::decisions::answer_plan)
        .form("/console/chains/{id}/ruling", console::decisions::rule)
        .form("/console/chains/{id}/payment", console::decisions::attend_to_payment)
        .form("/console/chains/{id}/resume", console::decisions::resume)
        .page("/console/approvals/{id}", console::approval::show)
        .form("/console/approvals/{id}", console::approval::decide)
        .page("/console/payments", console::payments::list)
        .page("/console/ledger", console::payments::ledger)
        .page("/console/agents", console::agents::list)
        .form("/console/agents", console::agents::enrol)
        .page("/console/agents/{id}", console::agents::show)
        .form("/console/agents/{id}", console::agents::rotate)
        .form("/console/suspend", console::agents::suspend)
        .page("/console/audit", console::audit::events)
        .page("/console/security", console::audit::security)
}

#[rustfmt::skip]
fn identity() -> Table {
    Table::about("Logging in")
        .get("/.well-known/jwks.json", oauth::jwks, Gives::json::<Object>("The keys that sign tokens and agent cards"))
        .get("/.well-known/oauth-authorization-server", oauth::server_metadata, Gives::json::<Object>("RFC 8414"))
        .get("/.well-known/sap-oauth.json", oauth::server_metadata, Gives::json::<Object>("The same, under SAP's name"))
        .get("/.well-known/oauth-protected-resource", oauth::resource_metadata, Gives::json::<Object>("RFC 9728"))
        .get("/.well-known/oauth-protected-resource/mcp", oauth::mcp_metadata, Gives::json::<Object>("RFC 9728, for MCP"))
        .post("/oauth/token", oauth::token, Gives::json::<Token>("Get an access token"))
        .post("/oauth/revoke", oauth::revoke, Gives::nothing("Give a token up").with_status(200))
        .post("/oauth/device_authorization", oauth::device_authorization, Gives::json::<Object>("Start the device flow"))
}

#[rustfmt::skip]
fn enrolment() -> Table {
    Table::about("Enrolment")
        .post("/api/v1/handshake", agents::handshake, Gives::json::<Object>("Present a signed manifest, and ask for scopes"))
        .behind(Guard::Discovery)
        .get("/api/v1/participants", reads::participants, Gives::json::<Page<Participant>>("List participants"))
        .get("/api/v1/participants/{id}", reads::participant, Gives::json::<Profile>("Show a participant"))
        .behind(Guard::Logged)
        .post("/api/v1/participants", writes::participant, Gives::created::<Participant>("Enrol a participant"))
        .post("/api/v1/participants/{id}/agents", agents::enrol, Gives::created::<Credentials>("Enrol an agent"))
        .post("/api/v1/agents/{id}/rotate", agents::rotate, Gives::json::<Credentials>("End an agent's tokens, and replace its credentials"))
        .post("/api/v1/applications", writes::application, Gives::created::<Application>("Register an application"))
        .delete("/api/v1/applications/{id}", writes::remove_application, Gives::nothing("Remove an application"))
        .behind(Guard::Emergency)
        .post("/api/v1/agents/{id}/suspend", agents::suspend_agent, Gives::json::<Object>("Stop an agent for good"))
        .post("/api/v1/participants/{id}/suspend", agents::suspend_participant, Gives::json::<Object>("Stop all of a participant's agents"))
}

#[rustfmt::skip]
fn chains() -> Table {
    Table::about("Chains")
        .post(MESSAGES_PATH, writes::message, Gives::json::<Acknowledgment>("Send a signed message").taking::<SignedMessage>())
        .behind(Guard::Read)
        .get("/api/v1/chains", reads::chains, Gives::json::<Page<ChainView>>("List your chains"))
        .get("/api/v1/chains/{id}", reads::chain, Gives::json::<ChainView>("Show a chain, now or as it was"))
        .get("/api/v1/approvals", reads::approvals, Gives::json::<Page<Approval>>("List what waits for a person"))
        .get("/api/v1/approvals/{id}", reads::approval, Gives::json::<Approval>("Show a request for approval"))
        .get("/api/v1/rules", rules::show, Gives::json::<Rules>("The version of the rules that new chains run under"))
        .behind(Guard::Logged)
        .post("/api/v1/rules", rules::adopt, Gives::json::<Rules>("Adopt a newer version of the rules, for good"))
        .post("/api/v1/chains/{id}/resume", rules::resume_chain, Gives::nothing("Resume a chain that was set aside"))
        .post("/api/v1/sandbox/clock", writes::clock, Gives::json::<writes::Clock>("Move a sandbox's clock forward"))
}

#[rustfmt::skip]
fn catalogue() -> Table {
    Table::about("Offerings and needs")
        .behind(Guard::Discovery)
        .get("/api/v1/offerings", catalogue::offerings, Gives::json::<Page<OfferingView>>("Search offerings that have capacity left"))
        .get("/api/v1/offerings/{id}", catalogue::offering, Gives::json::<OfferingView>("Show an offering"))
        .get("/api/v1/needs", catalogue::needs, Gives::json::<Page<NeedView>>("Search open needs"))
        .get("/api/v1/needs/{id}", catalogue::need, Gives::json::<NeedView>("Show a need"))
        .get("/api/v1/referrals", catalogue::referrals, Gives::json::<Page<Referral>>("Search referrals"))
        .get("/api/v1/agents", catalogue::agents, Gives::json::<catalogue::Agents>("Search providers, and find their agent cards"))
        .behind(Guard::Logged)
        .post("/api/v1/offerings", catalogue::register_offering, Gives::created::<Listed<Offering>>("Register or replace an offering"))
        .delete("/api/v1/offerings/{id}", catalogue::remove_offering, Gives::nothing("Remove an offering"))
        .post("/api/v1/needs", catalogue::register_need, Gives::created::<Listed<Need>>("Register or replace a need"))
        .delete("/api/v1/needs/{id}", catalogue::remove_need, Gives::nothing("Remove a need"))
        .post("/api/v1/referrals", catalogue::refer, Gives::created::<Referral>("Recommend another participant's agent"))
}

#[rustfmt::skip]
fn bridges() -> Table {
    Table::about("Agent cards")
        .get("/.well-known/agent-card.json", bridges::own_card, Gives::json::<Object>("The exchange's signed A2A card"))
        .get("/.well-known/agent.json", bridges::own_specified_card, Gives::json::<Object>("The same, in SEP's form"))
        .get("/agents/{id}/.well-known/agent-card.json", bridges::card_of, Gives::json::<Object>("A participant's signed A2A card"))
        .get("/agents/{id}/.well-known/agent.json", bridges::specified_card_of, Gives::json::<Object>("The same, in SEP's form"))
        .behind(Guard::Read)
        .form(a2a::PATH, bridges::a2a)
        .form(mcp::PATH, bridges::mcp)
}

#[rustfmt::skip]
fn delivery() -> Table {
    Table::about("Inbox and webhooks")
        .behind(Guard::Read)
        .get("/api/v1/inbox", inbox::page, Gives::json::<Page<InboxItem>>("Read your participant's messages"))
        .get("/api/v1/inbox/stream", inbox::stream, Gives::text("text/event-stream", "Follow them; Last-Event-ID resumes"))
        .get("/api/v1/webhooks", webhooks::list, Gives::json::<Page<WebhookView>>("List your webhooks"))
        .get("/api/v1/webhooks/{id}/deliveries", webhooks::deliveries, Gives::json::<Page<Attempt>>("List the attempts of the last 90 days"))
        .behind(Guard::Logged)
        .post("/api/v1/webhooks", webhooks::register, Gives::created::<WebhookView>("Have your inbox delivered"))
        .delete("/api/v1/webhooks/{id}", webhooks::remove, Gives::nothing("Remove a webhook"))
        .post("/api/v1/webhooks/{id}/replay", webhooks::replay, Gives::json::<WebhookView>("Deliver again from a sequence"))
}

#[rustfmt::skip]
fn payments() -> Table {
    Table::about("Payments")
        .behind(Guard::Read)
        .get("/api/v1/payments", reads::payments, Gives::json::<Page<PaymentView>>("List your payments"))
        .get("/api/v1/payments/{chain}/{edge}", payments::show, Gives::json::<PaymentDetails>("Show a payment, with any request in flight"))
        .behind(Guard::Logged)
        .post("/api/v1/payments/{chain}/{edge}/{action}", payments::act, Gives::json::<PaymentDetails>("Attend to a payment"))
        .get("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::note, Gives::json::<Object>("Read a private note"))
        .put("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::put_note, Gives::nothing("Leave a private note"))
        .get("/api/v1/participants/{id}/accounts/{rail}", payments::account, Gives::json::<Object>("Read an account"))
        .put("/api/v1/participants/{id}/accounts/{rail}", payments::put_account, Gives::nothing("Register an account"))
        .delete("/api/v1/participants/{id}/accounts/{rail}", payments::delete_account, Gives::nothing("Remove an account"))
}

#[rustfmt::skip]
fn checks() -> Table {
    Table::about("Checked delivery")
        .behind(Guard::Read)
        .get("/api/v1/checks", deliverables::awaited, Gives::json::<Page<AwaitedCheck>>("Each provider's oldest delivery that waits for a verdict"))
        .behind(Guard::Logged)
        .post("/api/v1/chains/{id}/edges/{edge}/deliverables", deliverables::store, Gives::created::<deliverables::Stored>("Store a deliverable"))
        .get("/api/v1/chains/{id}/edges/{edge}/deliverables/{hash}", deliverables::read, Gives::json::<Object>("Read a deliverable, with its salt"))
}

#[rustfmt::skip]
fn federation() -> Table {
    Table::about("Federation")
        .get("/federation/.well-known/openid-configuration", federation::metadata, Gives::json::<Object>("The registry's URN and key"))
        .get("/federation/jwks.json", federation::jwks, Gives::json::<Object>("The key that signs identities"))
        .post("/federation/sessions", federation::session, Gives::json::<Session>("Trade an anchor's token for a usage key"))
        .get("/federation/replica", federation::pull, Gives::json::<Pulled>("Pull a replica, as another registry"))
        .post("/federation/queries", federation::query, Gives::json::<Results>("Forward a search, as another registry").taking::<Query>())
        .behind(Guard::Discovery)
        .get("/api/v1/federation/offerings", federation::search, Gives::json::<Results>("Search this exchange and its peers"))
        .behind(Guard::Logged)
        .put("/api/v1/federation/manifest", federation::publish, Gives::json::<federation::Published>("Publish your participant's manifest"))
        .post("/api/v1/federation/identity", federation::identity, Gives::json::<federation::Identity>("Get an identity to show a service"))
        .get("/api/v1/federation/usage", federation::usage, Gives::json::<Usage>("What other registries have used in a month"))
}

#[rustfmt::skip]
fn audit() -> Table {
    Table::about("Audit")
        .behind(Guard::Read)
        .get("/api/v1/audit/checkpoint", audit::checkpoint, Gives::text("text/plain", "A checkpoint that covers every acknowledged event"))
        .get("/api/v1/audit/keys", audit::keys, Gives::json::<Page<StoredEvent>>("The events that name the exchange's keys"))
        .get("/api/v1/audit/inclusion", audit::inclusion, Gives::json::<Proof>("Prove that an event is in the log"))
        .get("/api/v1/audit/consistency", audit::consistency, Gives::json::<Proof>("Prove that the log has only grown"))
        .get("/api/v1/security/log", reads::security_log, Gives::json::<Page<security::Item>>("Search logins, refusals and alerts"))
        .behind(Guard::Logged)
        .get("/api/v1/events", exports::events, Gives::text("application/x-ndjson", "The stored events, one a line"))
        .get("/api/v1/audit/events", audit::search, Gives::json::<Page<Found>>("Search events"))
        .get("/api/v1/audit/ledger", exports::ledger, Gives::text("text/csv", "The ledger of payments"))
        .get("/api/v1/chains/{id}/bundle", audit::bundle, Gives::json::<Object>("One chain's evidence"))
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
