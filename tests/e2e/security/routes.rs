//! Every route, against every kind of principal.

use std::collections::BTreeSet;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use reqwest::{Method, RequestBuilder};
use sep_engine::testing::{Patch as _, entity_manifest, exchange_key, hybrid, need, offering, ring};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::consent::{consented, register};
use super::{GRANT, dpop, holding, signed_request};
use crate::harness::{Agent, Exchange, Person, Reply, http, route_list, token_request};

/// The participant `c` pays in `chain-1`, and has an account, a note and an approval.
const PRINCIPALS: [&str; 16] = [
    "payer",
    "signed",
    "bound",
    "app",
    "approver",
    "admin",
    "party",
    "outsider",
    "rival",
    "broker",
    "adapter",
    "arbiter",
    "auditor",
    "operator",
    "suspended",
    "stranger",
];
/// The payer's bot by a bearer token, by `AgentSig` and by a proof of its key, and an application that it allowed.
const PAYER: &str = "payer signed bound app";

/// No token opens these: each sends its caller to log in. The console's own tests cover its roles.
const CONSOLE: [&str; 35] = [
    "GET /",
    "GET /console",
    "GET /console/chains",
    "GET /console/chains/{id}",
    "GET /console/chains/{id}/bundle",
    "POST /console/chains/{id}/act",
    "GET /console/listings",
    "GET /console/propose",
    "POST /console/propose",
    "POST /console/people",
    "POST /console/agents/{id}/spending",
    "POST /console/listings",
    "POST /console/listings/remove",
    "POST /console/chains/{id}/ruling",
    "POST /console/chains/{id}/payment",
    "POST /console/chains/{id}/resume",
    "GET /console/approvals/{id}",
    "POST /console/approvals/{id}",
    "GET /console/payments",
    "GET /console/chains/{id}/payments/{edge}",
    "GET /console/ledger",
    "GET /console/statement",
    "GET /console/accounts",
    "POST /console/accounts",
    "GET /console/chains/{id}/payments/{edge}/approve",
    "GET /console/agents",
    "POST /console/agents",
    "GET /console/agents/{id}",
    "POST /console/agents/{id}",
    "POST /console/suspend",
    "GET /console/audit",
    "GET /console/security",
    "GET /console/settings",
    "POST /console/settings",
    "POST /console/agents/{id}/consents",
];

enum Access {
    /// The same status for all: no principal counts here.
    Same(u16),
    /// These succeed, and every other that is let in gets the status.
    Only(String, u16),
    /// As above, but those last named get a 403.
    OnlyBut(String, u16, &'static str),
}

struct Row {
    route: (&'static str, &'static str),
    path: String,
    body: Value,
    access: Access,
}

#[expect(clippy::too_many_lines, reason = "it is one table")]
fn rows(approval: &str, webhook: &str) -> Vec<Row> {
    use Access::{Only, OnlyBut, Same};
    let only = |who: &str, others| Only(who.replace("PAYER", PAYER), others);
    let anyone = || only(&PRINCIPALS[..14].join(" "), 0);
    let taking_part = || only("PAYER approver admin party outsider rival broker", 403);
    let payers_note = |who: &str, forbidden| OnlyBut(who.replace("PAYER", PAYER), 404, forbidden);
    let browsers = || only("broker auditor operator", 403);
    let owners_and_browsers = || only("PAYER approver admin broker auditor operator", 404);
    let removers = || payers_note("PAYER admin", "approver broker adapter arbiter auditor operator");
    let referral = json!({"referral_type": "x", "referring_agent": "agent:bot@c", "referred_agent": "agent:bot@a", "capability": "x"});
    let managers = || only("admin operator", 403);
    let agent = json!({"name": "x", "public_key": exchange_key().public_key(), "scopes": ["sep:admin"]});
    let check = json!({"revision": 0, "verdict": {"can_pay": true, "can_receive": true}});
    let (none, reason) = (|| json!({}), || json!({"reason": "A drill"}));

    let rows = [
        ("GET /health", "", none(), Same(200)),
        ("GET /health/live", "", none(), Same(200)),
        ("GET /health/ready", "", none(), Same(200)),
        ("GET /metrics", "", none(), Same(200)),
        ("GET /api/v1/rules", "", none(), anyone()),
        ("POST /api/v1/rules", "", json!({"version": 2}), only("operator", 403)),
        ("POST /api/v1/chains/{id}/resume", "chain-1", none(), only("operator", 403)),
        (
            "POST /api/v1/chains/{id}/texts",
            "chain-1",
            json!({"texts": ["x"]}),
            OnlyBut(format!("{PAYER} approver admin party broker"), 404, "adapter auditor operator"),
        ),
        ("GET /api/v1/erasures", "", none(), only("auditor operator", 403)),
        ("POST /api/v1/erasures", "", json!({"chain_id": "chain-1"}), only("operator", 403)),
        ("POST /api/v1/erasures/cancel", "", json!({"chain_id": "chain-1"}), only("operator", 403)),
        ("GET /style.css", "", none(), Same(200)),
        ("GET /.well-known/jwks.json", "", none(), Same(200)),
        ("GET /.well-known/oauth-authorization-server", "", none(), Same(200)),
        ("GET /.well-known/oauth-protected-resource", "", none(), Same(200)),
        ("GET /.well-known/sap-oauth.json", "", none(), Same(200)),
        ("POST /oauth/token", "", none(), Same(400)),
        ("POST /oauth/revoke", "", none(), Same(400)),
        ("POST /oauth/device_authorization", "", none(), Same(400)),
        ("POST /oauth/register", "", none(), Same(400)),
        ("GET /reminders/stop", "", none(), Same(400)),
        ("POST /reminders/stop", "", none(), Same(400)),
        ("GET /oauth/authorize", "", none(), Same(400)),
        ("POST /oauth/authorize", "", none(), Same(303)),
        ("GET /oauth/device", "", none(), Same(303)),
        ("POST /oauth/device", "", none(), Same(303)),
        ("GET /login", "", none(), Same(200)),
        ("POST /login", "", none(), Same(403)),
        ("POST /logout", "", none(), Same(303)),
        ("GET /login/setup", "", none(), Same(400)),
        ("POST /login/setup", "", none(), Same(400)),
        ("GET /login/sandbox", "", none(), Same(400)),
        ("GET /api/v1/audit/checkpoint", "", none(), anyone()),
        ("GET /api/v1/audit/keys", "", none(), anyone()),
        ("GET /api/v1/audit/witnessed", "", none(), anyone()),
        ("GET /api/v1/audit/witnessed/history", "", none(), anyone()),
        ("GET /api/v1/audit/inclusion?sequence=1&size=2", "", none(), anyone()),
        ("GET /api/v1/audit/consistency?from=1&to=2", "", none(), anyone()),
        ("GET /api/v1/audit/ledger", "", none(), anyone()),
        ("GET /api/v1/audit/events", "", none(), only("auditor operator", 403)),
        (
            "GET /api/v1/chains/{id}/bundle",
            "chain-1",
            none(),
            only("PAYER approver admin party broker auditor operator", 404),
        ),
        ("GET /openapi.json", "", none(), Same(200)),
        ("GET /asyncapi.json", "", none(), Same(200)),
        ("GET /docs", "", none(), Same(200)),
        ("GET /.well-known/oauth-protected-resource/mcp", "", none(), Same(200)),
        ("GET /.well-known/agent-card.json", "", none(), Same(200)),
        ("GET /.well-known/agent.json", "", none(), Same(200)),
        ("GET /agents/{id}/.well-known/agent-card.json", "c", none(), Same(200)),
        ("GET /agents/{id}/.well-known/agent.json", "c", none(), Same(200)),
        ("POST /a2a", "", none(), anyone()),
        ("POST /a2a/", "", none(), anyone()),
        ("POST /mcp", "", json!({"jsonrpc": "2.0", "id": 1, "method": "ping"}), anyone()),
        ("GET /api/v1/agents", "", none(), browsers()),
        ("GET /api/v1/offerings", "", none(), browsers()),
        ("GET /api/v1/needs", "", none(), browsers()),
        ("GET /api/v1/referrals", "", none(), browsers()),
        ("GET /api/v1/offerings/{id}", "c-hours", none(), owners_and_browsers()),
        ("GET /api/v1/needs/{id}", "c-need", none(), owners_and_browsers()),
        ("POST /api/v1/offerings", "", offering("c", 2), only("PAYER admin operator", 403)),
        ("POST /api/v1/needs", "", need("c"), only("PAYER admin operator", 403)),
        ("POST /api/v1/import", "", json!({"needs": [need("c")]}), only("PAYER admin operator", 403)),
        (
            "POST /api/v1/import/check",
            "",
            json!({"needs": [need("c")]}),
            only("PAYER admin rival party outsider operator", 403),
        ),
        ("DELETE /api/v1/offerings/{id}", "c-hours", none(), removers()),
        ("DELETE /api/v1/needs/{id}", "c-need", none(), removers()),
        ("POST /api/v1/referrals", "", referral, only("payer signed bound", 403)),
        ("GET /api/v1/webhooks", "", none(), taking_part()),
        ("GET /api/v1/webhooks/{id}/deliveries", webhook, none(), taking_part()),
        (
            "POST /api/v1/webhooks",
            "",
            silent_webhook(),
            only("payer signed bound approver admin party outsider rival broker", 403),
        ),
        (
            "POST /api/v1/webhooks/{id}/replay",
            webhook,
            json!({"after": 0}),
            only("payer signed bound admin", 404),
        ),
        ("DELETE /api/v1/webhooks/{id}", webhook, none(), only("payer signed bound admin operator", 404)),
        // Checks and federation are off here, and have tests of their own for when they are on.
        ("GET /api/v1/checks", "", none(), only("", 403)),
        ("POST /api/v1/chains/{id}/edges/{edge}/deliverables", "chain-1 ab", none(), only("", 404)),
        ("GET /api/v1/chains/{id}/edges/{edge}/deliverables/{hash}", "chain-1 ab x", none(), only("", 404)),
        ("GET /federation/.well-known/openid-configuration", "", none(), Same(404)),
        ("GET /federation/jwks.json", "", none(), Same(404)),
        ("POST /federation/sessions", "", none(), Same(404)),
        ("GET /federation/replica", "", none(), Same(404)),
        ("POST /federation/queries", "", none(), Same(404)),
        ("GET /api/v1/federation/offerings", "", none(), only("", 404)),
        ("PUT /api/v1/federation/manifest", "", json!({"manifest": entity_manifest("c", 1)}), only("", 404)),
        ("POST /api/v1/federation/identity", "", json!({"audience": "urn:x:y"}), only("", 404)),
        ("GET /api/v1/federation/usage", "", none(), only("", 404)),
        ("POST /api/v1/handshake", "", none(), Same(400)),
        ("POST /api/v1/messages", "", ring().with("/chain_id", "chain-2"), only("broker", 403)),
        ("GET /api/v1/participants", "", none(), only("broker auditor operator", 403)),
        ("GET /api/v1/participants/{id}", "c", none(), only("broker auditor operator", 403)),
        ("GET /api/v1/chains", "", none(), anyone()),
        (
            "GET /api/v1/chains/{id}",
            "chain-1",
            none(),
            only("PAYER approver admin party broker auditor operator", 404),
        ),
        (
            "GET /api/v1/chains/{id}/saga",
            "chain-1",
            none(),
            only("PAYER approver admin party broker auditor operator", 404),
        ),
        (
            "GET /api/v1/chains/{id}/actions",
            "chain-1",
            none(),
            only("PAYER approver admin party broker auditor operator", 404),
        ),
        ("GET /api/v1/todo", "", none(), anyone()),
        ("GET /api/v1/approvals", "", none(), anyone()),
        ("GET /api/v1/approvals/{id}", approval, none(), only("PAYER approver admin auditor operator", 404)),
        ("GET /api/v1/payments", "", none(), anyone()),
        (
            "GET /api/v1/payments/{chain}/{edge}",
            "chain-1 pay",
            none(),
            only("PAYER approver admin adapter auditor operator", 404),
        ),
        (
            "POST /api/v1/payments/{chain}/{edge}/{action}",
            "chain-1 pay retry",
            none(),
            only("PAYER operator", 404),
        ),
        (
            "GET /api/v1/payments/{chain}/{edge}/notes/{author}",
            "chain-1 pay payer",
            none(),
            payers_note("PAYER adapter", "approver admin auditor operator"),
        ),
        (
            "PUT /api/v1/payments/{chain}/{edge}/notes/{author}",
            "chain-1 pay payer",
            none(),
            payers_note("PAYER", "approver admin adapter auditor operator"),
        ),
        ("GET /api/v1/participants/{id}/accounts/{rail}", "c acme", none(), only("admin adapter", 403)),
        ("PUT /api/v1/participants/{id}/accounts/{rail}", "c acme", none(), only("admin", 403)),
        ("DELETE /api/v1/participants/{id}/accounts/{rail}", "c acme", none(), only("admin", 403)),
        ("GET /api/v1/participants/{id}/accounts/{rail}/check", "c acme", none(), only("admin adapter", 403)),
        ("PUT /api/v1/participants/{id}/accounts/{rail}/check", "c acme", check, only("adapter", 403)),
        (
            "POST /api/v1/participants/{id}/accounts/{rail}/setup",
            "e acme",
            json!({"for": "paying"}),
            only("rival", 403),
        ),
        ("GET /api/v1/participants/{id}/accounts/{rail}/setup", "e acme", none(), only("adapter", 403)),
        (
            "GET /api/v1/participants/{id}/statement?currency=GBP",
            "c",
            none(),
            payers_note("PAYER approver admin auditor operator", "adapter arbiter"),
        ),
        ("GET /api/v1/audit/deliveries", "", none(), anyone()),
        ("GET /api/v1/rails", "", none(), anyone()),
        ("PUT /api/v1/rails/{rail}", "acme", none(), only("adapter", 403)),
        ("GET /api/v1/rails/{rail}/unchecked-accounts", "acme", none(), only("adapter", 403)),
        ("GET /api/v1/inbox", "", none(), taking_part()),
        ("GET /api/v1/inbox/stream", "", none(), taking_part()),
        ("GET /api/v1/events", "", none(), only("auditor operator", 403)),
        ("GET /api/v1/security/log", "", none(), only("admin rival auditor operator", 403)),
        (
            "POST /api/v1/participants",
            "",
            json!({"id": "x", "display_name": "X", "trust_tier": "anchor"}),
            only("operator", 403),
        ),
        ("POST /api/v1/participants/{id}/agents", "c", agent, managers()),
        ("POST /api/v1/participants/{id}/suspend", "c", reason(), managers()),
        ("POST /api/v1/agents/{id}/suspend", "agent:bot@c", reason(), managers()),
        (
            "POST /api/v1/participants/{id}/change",
            "c",
            json!({"trust_tier": "established"}),
            only("operator", 403),
        ),
        ("POST /api/v1/agents/{id}/grant", "agent:admin@c", none(), managers()),
        ("POST /api/v1/agents/{id}/rotate", "agent:admin@c", json!({"secret": true}), managers()),
        (
            "POST /api/v1/applications",
            "",
            json!({"client_id": "x", "name": "X", "scopes": ["sep:audit"]}),
            only("operator", 403),
        ),
        ("DELETE /api/v1/applications/{id}", "app", none(), only("operator", 403)),
        ("POST /api/v1/clock/set-back", "", json!({"today": Timestamp::now().date()}), only("operator", 403)),
        ("POST /api/v1/sandbox/clock", "", json!({"now": "2026-02-06T00:00:00Z"}), only("operator", 403)),
    ];
    let row = |(route, ids, body, access): (&'static str, &str, Value, Access)| {
        let (route, mut ids) = (route.split_once(' ').unwrap(), ids.split(' ').cycle());
        let segments: Vec<_> = route
            .1
            .split('/')
            .map(|part| if part.starts_with('{') { ids.next().unwrap() } else { part })
            .collect();
        Row { route: (route.0, route.1.split('?').next().unwrap()), path: segments.join("/"), body, access }
    };
    rows.into_iter()
        .chain(CONSOLE.map(|route| {
            (route, if route.contains("agents") { "agent:bot@c" } else { approval }, none(), Same(303))
        }))
        .map(row)
        .collect()
}

/// No message comes after its start, so nothing is sent to it.
fn silent_webhook() -> Value {
    json!({"url": "https://sep.invalid/", "after": 1_000_000})
}

impl Access {
    /// A success is given as 200.
    fn status_for(&self, name: &str) -> u16 {
        let is_in = |names: &str| names.split(' ').any(|named| named == name);
        match self {
            Self::Same(status) => *status,
            _ if is_in("suspended stranger") => 401,
            Self::Only(who, _) | Self::OnlyBut(who, ..) if is_in(who) => 200,
            Self::OnlyBut(.., forbidden) if is_in(forbidden) => 403,
            Self::Only(_, status) | Self::OnlyBut(_, status, _) => *status,
        }
    }
}

async fn cast(exchange: &Exchange) -> [Agent; 16] {
    let enrol = async |participant, name, scopes: &[&str]| {
        exchange.enrol(participant, name, json!({"scopes": scopes})).await
    };
    exchange
        .operator
        .post("/participants", json!({"id": "e", "display_name": "E", "trust_tier": "anchor"}).to_string())
        .await
        .ok();
    let (payer, suspended) = (exchange["c"].clone(), enrol("c", "gone", &["sep:admin", "sep:confirm"]).await);
    exchange.operator.post("/agents/agent:gone@c/suspend", json!({"reason": "Gone"}).to_string()).await.ok();

    let form = [GRANT, ("client_id", &payer.id), ("client_secret", &payer.secret)];
    let proof = dpop(&payer.key, "POST", &format!("{}/oauth/token", payer.url), "");
    let bound =
        holding(&payer, &Reply::to(token_request(&payer.url, &form).header("dpop", proof)).await.ok());
    register(exchange).await;
    let clerk = enrol("c", "clerk", &["sep:confirm"]).await;
    let app = holding(&clerk, &consented(exchange, &Person::logged_in(exchange, &clerk.id).await).await);
    [
        payer.clone(),
        payer.clone(),
        bound,
        app,
        *payer.approver.clone().unwrap(),
        enrol("c", "admin", &["sep:admin"]).await,
        exchange["a"].clone(),
        enrol("e", "bot", &["sep:confirm"]).await,
        enrol("e", "admin", &["sep:admin"]).await,
        exchange["broker"].clone(),
        exchange["adapter"].clone(),
        enrol("e", "arbiter", &["sep:arbitrate"]).await,
        enrol("e", "auditor", &["sep:audit"]).await,
        exchange.operator.clone(),
        suspended,
        Agent { token: "none".to_owned(), ..payer },
    ]
}

fn request(name: &str, agent: &Agent, row: &Row) -> RequestBuilder {
    let (method, url): (Method, _) = (row.route.0.parse().unwrap(), format!("{}{}", agent.url, row.path));
    let body = if row.body.get("message_type").is_some() {
        agent.sign(row.body.clone())
    } else {
        row.body.to_string()
    };
    let plain = http().request(method.clone(), &url).body(body.clone());
    let request = match name {
        "signed" => signed_request(agent, method, &row.path, &body, Timestamp::now()),
        "bound" => plain
            .header("authorization", format!("DPoP {}", agent.token))
            .header("dpop", dpop(&agent.key, row.route.0, &url, &agent.token)),
        _ => plain.bearer_auth(&agent.token),
    };
    let request = request
        .header("content-type", "application/json")
        .header("accept", "application/json, text/event-stream");
    // So that no row changes what the next one finds.
    if row.path.starts_with("/api") { request.header("x-usp-execution-mode", "Dry-Run") } else { request }
}

#[test]
fn every_route_has_a_row() {
    assert_eq!(
        rows("x", "x").iter().map(|row| row.route).collect::<BTreeSet<_>>(),
        route_list().into_iter().collect()
    );
}

#[tokio::test]
async fn each_route_admits_only_those_it_is_for() {
    let exchange = Exchange::start().await;
    exchange.commit(hybrid(), "abcd").await;
    exchange.until_logged("payment.requested", 1).await;
    let cast = cast(&exchange).await;
    cast[5].put("/participants/c/accounts/acme", json!({})).await.ok();
    cast[10]
        .put("/rails/acme", json!({"checks_accounts": true, "setup_url": "https://sep.invalid/"}))
        .await
        .ok();
    cast[8].post("/participants/e/accounts/acme/setup", json!({"for": "paying"}).to_string()).await.ok();
    cast[0].put("/payments/chain-1/pay/notes/payer", json!({})).await.ok();
    let approval = cast[0].get("/approvals?status=approved").await.ok()["items"][0]["approval_id"].take();
    cast[0].post("/offerings", offering("c", 1).to_string()).await.ok();
    cast[0].post("/needs", need("c").to_string()).await.ok();
    let webhook = cast[0].post("/webhooks", silent_webhook().to_string()).await.ok()["id"].take();
    exchange.operator.post("/erasures", json!({"chain_id": "chain-1"}).to_string()).await.ok();
    let before = exchange.log().await;

    let mut wrong = Vec::new();
    for row in rows(approval.as_str().unwrap(), webhook.as_str().unwrap()) {
        for (name, agent) in PRINCIPALS.into_iter().zip(&cast) {
            let status = request(name, agent, &row).send().await.unwrap().status();
            let (found, expected) =
                (if status.is_success() { 200 } else { status.as_u16() }, row.access.status_for(name));
            wrong.extend(
                (found != expected).then(|| format!("{:?} gave {name} {found}, not {expected}", row.route)),
            );
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert_eq!(exchange.log().await, before);

    for list in ["/chains", "/approvals?status=approved", "/payments", "/inbox"] {
        assert_eq!(cast[7].get(list).await.ok()["items"], json!([]), "an outsider sees {list}");
    }
}

#[tokio::test]
async fn the_scopes_in_the_reference_are_those_of_whom_each_route_admits() {
    // These answer any token, with nothing in the answer. The metrics are open on loopback.
    const ANSWER_ALL: [&str; 6] = [
        "/api/v1/chains",
        "/api/v1/approvals",
        "/api/v1/payments",
        "/api/v1/audit/ledger",
        "/api/v1/audit/deliveries",
        "/metrics",
    ];
    let exchange = Exchange::start().await;
    let (cast, reference) = (cast(&exchange).await, sep_http::reference::openapi());
    let scopes_of = |agent: &Agent| {
        let claims = BASE64_URL_SAFE_NO_PAD.decode(agent.token.split('.').nth(1).unwrap()).unwrap();
        serde_json::from_slice::<Value>(&claims).unwrap()["sep:scopes"].take()
    };
    let mut checked = 0;
    for Row { route: (method, path), access, .. } in rows("x", "x") {
        let Some(choices) = reference["paths"][path][method.to_lowercase()]["security"].as_array() else {
            continue;
        };
        let listed: Vec<_> =
            choices.iter().filter_map(|choice| choice["oauth"][0].as_str()?.strip_prefix("sep:")).collect();
        let admitted: Vec<_> = PRINCIPALS
            .into_iter()
            .zip(&cast)
            .take(14)
            .filter(|(name, _)| access.status_for(name) == 200)
            .collect();
        if matches!(access, Access::Same(_)) || admitted.len() == 14 {
            assert_eq!(!listed.is_empty(), ANSWER_ALL.contains(&path), "{method} {path}");
            continue;
        }
        assert!(!listed.is_empty(), "{method} {path} lists no scope");
        for (name, agent) in admitted {
            let held = scopes_of(agent);
            assert!(
                listed.iter().any(|scope| held.as_array().unwrap().contains(&json!(scope))),
                "{method} {path} admits {name}"
            );
            checked += 1;
        }
    }
    assert!(checked > 100, "{checked}");
}
