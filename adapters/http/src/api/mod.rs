//! Every route of the API, with the guard in front of it and the scopes that it needs.

mod accounts;
mod agents;
mod applications;
mod audit;
mod bridges;
mod catalogue;
mod chains;
mod deliverables;
mod erasure;
mod federation;
mod imports;
mod inbox;
mod oauth;
mod participants;
mod payments;
mod probes;
mod rules;
mod webhooks;

use sep_events::authority::Scope::{
    self, Admin, Approve, Arbitrate, Audit, Confirm, Discover, Dispute, Execute, Operate, Propose, Settle,
    Verify,
};
use sep_gateway::{MCP_PATH, MESSAGES_PATH};

pub use self::chains::AsOfQuery;
pub(crate) use self::federation::Published;
pub use self::oauth::read_scopes;
pub(crate) use self::probes::live;
use crate::guard::Guard;
use crate::route::{Route, Routes};

/// No particular scope is needed. An open route then needs no token, and a guarded route accepts any token.
const NO_SCOPE: &[&[Scope]] = &[];
const TAKING_PART: &[Scope] = &Scope::TAKING_PART;
const OVERSEEING: &[Scope] = &[Audit, Operate];
const OPERATOR: &[&[Scope]] = &[&[Operate]];
const MANAGER: &[&[Scope]] = &[&[Admin, Operate]];
const PARTY: &[&[Scope]] = &[TAKING_PART];
const PARTY_OR_OVERSEER: &[&[Scope]] = &[TAKING_PART, OVERSEEING];
const CHAIN_READER: &[&[Scope]] = &[TAKING_PART, OVERSEEING, &[Arbitrate]];
const DIRECTORY_READER: &[&[Scope]] = &[&[Discover], OVERSEEING];
/// Any scope for taking part is enough for a party to read its own listings.
const LISTING_READER: &[&[Scope]] = &[&[Discover], OVERSEEING, TAKING_PART];
const LISTER: &[&[Scope]] = &[&[Confirm, Admin]];
const REGISTRAR: &[&[Scope]] = &[&[Confirm, Admin, Operate]];
/// Sending a message needs one of these scopes. Which one depends on the message's type.
const SENDER: &[&[Scope]] = &[&[Propose, Confirm, Execute, Dispute, Approve, Settle, Arbitrate, Verify]];

pub(crate) fn routes() -> impl Iterator<Item = Route> {
    let tables = [
        probe_routes(),
        identity(),
        enrolment(),
        chains(),
        catalogue(),
        bridges(),
        delivery(),
        payments(),
        checks(),
        erasure(),
        federation(),
        audit(),
    ];
    tables.into_iter().flatten()
}

#[rustfmt::skip]
pub(crate) fn probe_routes() -> Routes {
    Routes::about("Operations", "How a node is doing.")
        .get("/health", probes::ready, NO_SCOPE, "Whether messages can be taken")
        .get("/health/ready", probes::ready, NO_SCOPE, "The same as /health")
        .get("/health/live", probes::live, NO_SCOPE, "Whether the process answers")
        .get("/metrics", probes::metrics, &[OVERSEEING], "Metrics for Prometheus. The node's own machine needs no token")
}

#[rustfmt::skip]
fn identity() -> Routes {
    Routes::about("Logging in", "OAuth: finding the server, getting a token, and giving one up.")
        .get("/.well-known/jwks.json", oauth::jwks, NO_SCOPE, "The keys that sign tokens and agent cards")
        .get("/.well-known/oauth-authorization-server", oauth::server_metadata, NO_SCOPE, "RFC 8414")
        .get("/.well-known/sap-oauth.json", oauth::server_metadata, NO_SCOPE, "The same, under SAP's name")
        .get("/.well-known/oauth-protected-resource", oauth::resource_metadata, NO_SCOPE, "RFC 9728")
        .get("/.well-known/oauth-protected-resource/mcp", oauth::mcp_metadata, NO_SCOPE, "RFC 9728, for MCP")
        .post("/oauth/token", oauth::token, NO_SCOPE, "Get an access token")
        .post("/oauth/register", oauth::register, NO_SCOPE, "Register an assistant, as in RFC 7591")
        .post("/oauth/revoke", oauth::revoke, NO_SCOPE, "Give a token up")
        .post("/oauth/device_authorization", oauth::device_authorization, NO_SCOPE, "Start the device flow")
}

#[rustfmt::skip]
fn enrolment() -> Routes {
    Routes::about("Enrolment", "Participants, their agents, applications, and the kill switch.")
        .post("/api/v1/handshake", agents::handshake, NO_SCOPE, "Present a signed manifest, and ask for scopes")
        .behind(Guard::Discovery)
        .get("/api/v1/participants", participants::list, DIRECTORY_READER, "List participants, with their track records")
        .get("/api/v1/participants/{id}", participants::show, DIRECTORY_READER, "Show a participant")
        .behind(Guard::Logged)
        .post("/api/v1/participants", participants::enrol, OPERATOR, "Enrol a participant")
        .post("/api/v1/participants/{id}/agents", agents::enrol, MANAGER, "Enrol an agent")
        .post("/api/v1/participants/{id}/change", participants::change, OPERATOR, "Change a participant's name, tier, sectors or regions")
        .post("/api/v1/agents/{id}/grant", agents::regrant, MANAGER, "Change an agent's scopes or limits")
        .post("/api/v1/agents/{id}/rotate", agents::rotate, MANAGER, "End an agent's tokens, and replace its credentials")
        .post("/api/v1/applications", applications::register, OPERATOR, "Register an application")
        .delete("/api/v1/applications/{id}", applications::remove, OPERATOR, "Remove an application")
        .behind(Guard::Emergency)
        .post("/api/v1/agents/{id}/suspend", agents::suspend_agent, MANAGER, "Stop an agent for good")
        .post("/api/v1/participants/{id}/suspend", agents::suspend_participant, MANAGER, "Stop all of a participant's agents")
}

#[rustfmt::skip]
fn chains() -> Routes {
    Routes::about("Chains", "Sending messages, and reading what became of them.")
        .post(MESSAGES_PATH, chains::send, SENDER, "Send a signed message")
        .behind(Guard::Read)
        .get("/api/v1/chains", chains::list, CHAIN_READER, "List your chains")
        .get("/api/v1/chains/{id}", chains::show, CHAIN_READER, "Show a chain, now or as it was")
        .get("/api/v1/chains/{id}/saga", chains::saga, CHAIN_READER, "List a chain's steps, and how far each has got")
        .get("/api/v1/chains/{id}/actions", chains::actions, CHAIN_READER, "List what you can do in a chain, or wait for your turn")
        .get("/api/v1/todo", chains::todo, NO_SCOPE, "List what waits for you, soonest first")
        .get("/api/v1/approvals", chains::approvals, PARTY_OR_OVERSEER, "List what waits for a person")
        .get("/api/v1/approvals/{id}", chains::approval, PARTY_OR_OVERSEER, "Show a request for approval")
        .get("/api/v1/rules", rules::show, NO_SCOPE, "The version of the rules that new chains run under")
        .behind(Guard::Logged)
        .post("/api/v1/rules", rules::adopt, OPERATOR, "Adopt a newer version of the rules, for good")
        .post("/api/v1/chains/{id}/resume", rules::resume_chain, OPERATOR, "Resume a chain that was set aside")
        .post("/api/v1/clock/set-back", rules::set_clock_back, OPERATOR, "Bring back an exchange that is ahead")
        .post("/api/v1/sandbox/clock", rules::move_clock, OPERATOR, "Move a sandbox's clock forward")
}

#[rustfmt::skip]
fn catalogue() -> Routes {
    Routes::about("Offerings and needs", "What participants can give, and what they want.")
        .behind(Guard::Discovery)
        .get("/api/v1/offerings", catalogue::offerings, LISTING_READER, "Search offerings that have capacity left")
        .get("/api/v1/offerings/{id}", catalogue::offering, LISTING_READER, "Show an offering")
        .get("/api/v1/needs", catalogue::needs, LISTING_READER, "Search open needs")
        .get("/api/v1/needs/{id}", catalogue::need, LISTING_READER, "Show a need")
        .get("/api/v1/referrals", catalogue::referrals, LISTING_READER, "Search referrals")
        .get("/api/v1/agents", catalogue::agents, LISTING_READER, "Search providers, and find their agent cards")
        .behind(Guard::Logged)
        .post("/api/v1/offerings", catalogue::register_offering, REGISTRAR, "Register or replace an offering")
        .delete("/api/v1/offerings/{id}", catalogue::remove_offering, LISTER, "Remove an offering")
        .post("/api/v1/needs", catalogue::register_need, REGISTRAR, "Register or replace a need")
        .delete("/api/v1/needs/{id}", catalogue::remove_need, LISTER, "Remove a need")
        .post("/api/v1/import", imports::load, REGISTRAR, "Register many listings and participants: all, or none")
        .post("/api/v1/import/check", imports::check, REGISTRAR, "Say what would become of each, and change nothing")
        .post("/api/v1/referrals", catalogue::refer, &[&[Propose, Confirm, Admin]], "Recommend another participant's agent")
}

#[rustfmt::skip]
fn bridges() -> Routes {
    Routes::about("Agent cards", "How A2A agents find the exchange and its participants.")
        .get("/.well-known/agent-card.json", bridges::own_card, NO_SCOPE, "The exchange's signed A2A card")
        .get("/.well-known/agent.json", bridges::own_sep_card, NO_SCOPE, "The same, in SEP's form")
        .get("/agents/{id}/.well-known/agent-card.json", bridges::card_of, NO_SCOPE, "A participant's signed A2A card")
        .get("/agents/{id}/.well-known/agent.json", bridges::sep_card_of, NO_SCOPE, "The same, in SEP's form")
        .behind(Guard::Read)
        .form(sep_bridges::a2a::PATH, bridges::a2a)
        .form("/a2a/", bridges::a2a)
        .form(MCP_PATH, bridges::mcp)
}

#[rustfmt::skip]
fn delivery() -> Routes {
    Routes::about("Inbox and webhooks", "Hearing what happens in your chains.")
        .behind(Guard::Read)
        .get("/api/v1/inbox", inbox::page, PARTY, "Read your participant's messages")
        .get("/api/v1/inbox/stream", inbox::stream, PARTY, "Follow them; Last-Event-ID resumes")
        .get("/api/v1/webhooks", webhooks::list, PARTY, "List your webhooks")
        .get("/api/v1/webhooks/{id}/deliveries", webhooks::deliveries, PARTY, "List the attempts of the last 90 days")
        .behind(Guard::Logged)
        .post("/api/v1/webhooks", webhooks::register, PARTY, "Have your inbox delivered")
        .delete("/api/v1/webhooks/{id}", webhooks::remove, &[TAKING_PART, &[Operate]], "Remove a webhook")
        .post("/api/v1/webhooks/{id}/replay", webhooks::replay, PARTY, "Deliver again from a sequence")
}

#[rustfmt::skip]
fn payments() -> Routes {
    Routes::about("Payments", "Payments, and the accounts and notes that their adapters need.")
        .behind(Guard::Read)
        .get("/api/v1/payments", payments::list, PARTY_OR_OVERSEER, "List your payments")
        .get("/api/v1/payments/{chain}/{edge}", payments::show, &[TAKING_PART, OVERSEEING, &[Settle]], "Show a payment, with any request in flight")
        .get("/api/v1/rails", accounts::rails, NO_SCOPE, "List the rails, with the currencies that each takes")
        .get("/api/v1/rails/{rail}/unchecked-accounts", accounts::unchecked, &[&[Settle]], "Wait for accounts to check")
        .get("/api/v1/participants/{id}/accounts/{rail}/check", accounts::standing, &[&[Admin, Settle]], "Read the adapter's verdict on an account")
        .behind(Guard::Logged)
        .post("/api/v1/payments/{chain}/{edge}/{action}", payments::act, &[&[Confirm, Settle, Operate]], "Attend to a payment")
        .get("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::note, &[&[Confirm, Settle]], "Read a private note")
        .put("/api/v1/payments/{chain}/{edge}/notes/{author}", payments::put_note, &[&[Confirm, Settle]], "Leave a private note")
        .get("/api/v1/participants/{id}/accounts/{rail}", accounts::show, &[&[Admin, Settle]], "Read an account")
        .put("/api/v1/participants/{id}/accounts/{rail}", accounts::register, &[&[Admin, Settle]], "Register an account")
        .delete("/api/v1/participants/{id}/accounts/{rail}", accounts::remove, &[&[Admin]], "Remove an account")
        .put("/api/v1/participants/{id}/accounts/{rail}/check", accounts::record_check, &[&[Settle]], "Record a verdict on an account")
        .post("/api/v1/participants/{id}/accounts/{rail}/setup", accounts::begin_setup, &[&[Admin]], "Get a link for setting an account up")
        .get("/api/v1/participants/{id}/accounts/{rail}/setup", accounts::ticket, &[&[Settle]], "Read the ticket of a setup")
        .put("/api/v1/rails/{rail}", accounts::declare_rail, &[&[Settle]], "Declare what a rail takes")
}

#[rustfmt::skip]
fn checks() -> Routes {
    Routes::about("Checked delivery", "Deliverables, and the checks that release payment for them.")
        .behind(Guard::Read)
        .get("/api/v1/checks", deliverables::awaited, &[&[Verify]], "Each provider's oldest delivery that waits for a verdict")
        .behind(Guard::Logged)
        .post("/api/v1/chains/{id}/edges/{edge}/deliverables", deliverables::store, &[&[Execute, Verify]], "Store a deliverable")
        .get("/api/v1/chains/{id}/edges/{edge}/deliverables/{hash}", deliverables::read, &[TAKING_PART, &[Verify, Arbitrate]], "Read a deliverable, with its salt")
}

#[rustfmt::skip]
fn erasure() -> Routes {
    Routes::about("Erasable text", "Keeping people's words outside the log, and erasing them.")
        .behind(Guard::Logged)
        .post("/api/v1/chains/{id}/texts", erasure::store_texts, &[TAKING_PART, &[Verify, Arbitrate]], "Store texts for a message to quote")
        .get("/api/v1/erasures", erasure::waiting, &[OVERSEEING], "List the orders to erase that still wait")
        .post("/api/v1/erasures", erasure::order, OPERATOR, "Erase a chain or a participant, as soon as that is allowed")
        .post("/api/v1/erasures/cancel", erasure::cancel, OPERATOR, "Drop an order that still waits")
}

#[rustfmt::skip]
fn federation() -> Routes {
    Routes::about("Federation", "Finding capacity on other exchanges, and serving theirs.")
        .get("/federation/.well-known/openid-configuration", federation::metadata, NO_SCOPE, "The registry's URN and key")
        .get("/federation/jwks.json", federation::jwks, NO_SCOPE, "The key that signs identities")
        .post("/federation/sessions", federation::session, NO_SCOPE, "Trade an anchor's token for a usage key")
        .get("/federation/replica", federation::pull, NO_SCOPE, "Pull a replica, as another registry")
        .post("/federation/queries", federation::query, NO_SCOPE, "Forward a search, as another registry")
        .behind(Guard::Discovery)
        .get("/api/v1/federation/offerings", federation::search, &[&[Discover]], "Search this exchange and its peers")
        .behind(Guard::Logged)
        .put("/api/v1/federation/manifest", federation::publish, &[&[Admin]], "Publish your participant's manifest")
        .post("/api/v1/federation/identity", federation::identity, &[&[Discover]], "Get an identity to show a service")
        .get("/api/v1/federation/usage", federation::usage, &[OVERSEEING], "What other registries have used in a month")
}

#[rustfmt::skip]
fn audit() -> Routes {
    Routes::about("Audit", "Checking the log, and searching it.")
        .behind(Guard::Read)
        .get("/api/v1/audit/checkpoint", audit::checkpoint, NO_SCOPE, "A checkpoint that covers every acknowledged event")
        .get("/api/v1/audit/keys", audit::keys, NO_SCOPE, "The events that name the exchange's keys")
        .get("/api/v1/audit/witnessed", audit::witnessed, NO_SCOPE, "The log's key for witnesses, and the last cosigned checkpoint")
        .get("/api/v1/audit/witnessed/history", audit::witnessed_history, NO_SCOPE, "Earlier cosigned checkpoints")
        .get("/api/v1/audit/inclusion", audit::inclusion, NO_SCOPE, "Prove that an event is in the log")
        .get("/api/v1/audit/consistency", audit::consistency, NO_SCOPE, "Prove that the log has only grown")
        .get("/api/v1/security/log", audit::security_log, &[&[Admin], OVERSEEING], "Search logins, refusals and alerts")
        .behind(Guard::Logged)
        .get("/api/v1/events", audit::events, &[&[Audit]], "The stored events, one a line")
        .get("/api/v1/audit/events", audit::search, &[&[Audit]], "Search events")
        .get("/api/v1/audit/ledger", audit::ledger, PARTY_OR_OVERSEER, "The ledger of payments")
        .get("/api/v1/audit/deliveries", audit::deliveries, PARTY_OR_OVERSEER, "The deliveries that have a declared value")
        .get("/api/v1/participants/{id}/statement", audit::statement, PARTY_OR_OVERSEER, "A statement for an accountant")
        .get("/api/v1/chains/{id}/bundle", audit::bundle, CHAIN_READER, "One chain's evidence")
}
