//! An assistant that the operator has never heard of connects with the URL alone.

use std::process::Stdio;

use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse as _;
use axum::{Json, Router};
use reqwest::Url;
use sep_engine::testing::{complete, confirm, ring, signal, start, verdict};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt as _, BufReader};

use super::mcp::{rpc, tool};
use crate::harness::{Agent, Exchange, PATIENCE, Person, Reply, eventually, http, python, token_request};

const BACK: &str = "https://assistant.example/back";
/// The pair in RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const ALLOW: (&str, &str) = ("decision", "allow");
const SIGN: (&str, &str) = ("may_sign", "on");

async fn person(exchange: &Exchange, participant: &str, name: &str) -> Person {
    let mut scopes = vec!["sep:discover", "sep:confirm", "sep:execute"];
    scopes.extend((name == "owner").then_some("sep:admin"));
    Person::logged_in(exchange, &exchange.enrol(participant, name, json!({"scopes": scopes})).await.id).await
}

async fn register(exchange: &Exchange, description: &Value) -> Reply {
    Reply::to(http().post(format!("{}/oauth/register", exchange.node.url)).json(description)).await
}

async fn registered(exchange: &Exchange) -> String {
    let description = json!({"client_name": "<b>Helper</b>", "redirect_uris": [BACK], "token_endpoint_auth_method": "client_secret_post"});
    let answer = register(exchange, &description).await.ok();
    assert_eq!(
        (&answer["token_endpoint_auth_method"], &answer["client_secret"]),
        (&json!("none"), &Value::Null)
    );
    answer["client_id"].as_str().unwrap().to_owned()
}

fn authorize(client_id: &str) -> String {
    let query = [
        ("response_type", "code"),
        ("client_id", client_id),
        ("redirect_uri", BACK),
        ("scope", "sep:discover sep:confirm sep:admin offline_access"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    format!("/oauth/authorize?{}", Url::parse_with_params(BACK, query).unwrap().query().unwrap())
}

async fn redeem(exchange: &Exchange, client_id: &str, allowed: &Reply) -> Reply {
    let back = Url::parse(allowed.header("location")).unwrap();
    let (_, code) = back.query_pairs().find(|(name, _)| name == "code").unwrap();
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", client_id),
        ("code", &code),
        ("code_verifier", VERIFIER),
    ];
    Reply::to(token_request(&exchange.node.url, &form)).await
}

async fn connect(exchange: &Exchange, person: &Person, client_id: &str, answer: &[(&str, &str)]) -> Agent {
    let granted = redeem(exchange, client_id, &person.submit(&authorize(client_id), answer).await).await.ok();
    Agent { token: granted["access_token"].as_str().unwrap().to_owned(), ..exchange["b"].clone() }
}

async fn confirming(exchange: &Exchange, assistant: &Agent) -> Value {
    tool(
        assistant,
        "sep_confirm",
        json!({"chain_id": "chain-1", "terms_hash": exchange.chain().await["terms_hash"]}),
    )
    .await
}

async fn status_of(assistant: &Agent) -> u16 {
    Reply::to(rpc(assistant, "tools/list", &json!({}))).await.status
}

#[tokio::test]
async fn the_official_client_registers_and_takes_a_chain_from_proposal_to_completion() {
    let exchange = Exchange::start().await;
    let owner = person(&exchange, "b", "owner").await;
    exchange["broker"].send(ring()).await.ok();
    let mut client = python(&["mcp==2.4.0"]);
    client.args(["-c", include_str!("assistant.py"), &format!("{}/mcp", exchange.node.url)]);
    let mut client = client.stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(client.stdout.take().unwrap()).lines();

    // The person ticks no further scope, so the client must come back for the one that work needs.
    let at_the_browser = async {
        let mut consents = 0;
        loop {
            let line = output.next_line().await.unwrap().expect("the client goes on");
            if !line.starts_with("http://127.0.0.1") {
                return (consents, line);
            }
            let page = Reply::to(http().get(line)).await.header("location").replace(&exchange.node.url, "");
            assert!(owner.visit(&page).await.text.contains("Allow An assistant to act for you?"));
            Reply::to(http().get(owner.submit(&page, &[ALLOW, SIGN]).await.header("location"))).await.ok();
            consents += 1;
        }
    };
    let everyone_else = async {
        let approver = exchange["b"].approver.as_ref().unwrap();
        exchange.until_logged("approval.requested", 1).await;
        let held = approver.get("/approvals").await.ok()["items"][0]["approval_id"].take();
        approver.send(verdict(held, "approve")).await.ok();
        for (party, message) in
            [("a", confirm("a")), ("c", confirm("c")), ("a", start("ab")), ("a", complete("ab"))]
        {
            exchange[party].send(message).await.ok();
        }
        exchange.satisfy("ca").await;
        exchange.until("/edges/1/status", "delivered").await;
        exchange["c"].send(signal("bc", "satisfied")).await.ok();
    };
    let (outcome, ()) =
        tokio::time::timeout(PATIENCE, async { tokio::join!(at_the_browser, everyone_else) }).await.unwrap();
    assert_eq!(outcome, (2, "confirm deliver signal start".to_owned()));

    // A counterparty's evidence shows that the exchange was allowed to sign.
    exchange.write("bundle.json", exchange["a"].get("/chains/chain-1/bundle").await.text);
    assert!(
        exchange
            .command("audit verify bundle.json")
            .await
            .succeeded()
            .contains("the exchange for agent:owner@b")
    );
}

#[tokio::test]
async fn the_exchange_signs_only_if_an_admin_has_said_so() {
    let exchange = Exchange::start().await;
    let (owner, trader, id) = (
        person(&exchange, "b", "owner").await,
        person(&exchange, "b", "trader").await,
        registered(&exchange).await,
    );
    exchange["broker"].send(ring()).await.ok();

    let pages = [owner.visit(&authorize(&id)).await.text, trader.visit(&authorize(&id)).await.text];
    assert_eq!(pages.each_ref().map(|page| page.contains("may_sign")), [true, false]);
    assert!(
        pages[0].contains("&lt;b&gt;Helper")
            && pages[0].contains("not checked")
            && !pages[0].contains("<code>sep:admin")
    );
    assert_eq!(trader.submit(&authorize(&id), &[ALLOW, SIGN]).await.status, 403);

    let signing = connect(&exchange, &owner, &id, &[ALLOW, SIGN]).await;
    let again = owner.visit(&authorize(&id)).await.text;
    assert_eq!([&pages[0], &again].map(|page| page.contains(r#"name="may_sign" checked"#)), [false, true]);
    for person in [&owner, &trader] {
        let refusal = confirming(&exchange, &connect(&exchange, person, &id, &[ALLOW]).await).await;
        assert!(refusal["error_description"].as_str().unwrap().contains("may not sign"), "{refusal}");
    }
    assert_eq!(confirming(&exchange, &signing).await["processing_status"], "pending");
    signing.get("/chains").await.refused(401, "auth_invalid_token", "audience");

    assert_eq!(owner.submit("/console/agents/agent:trader@b", &[("replace", "signing")]).await.status, 303);
    assert!(owner.visit("/console/agents/agent:trader@b").await.text.contains("Stop signing"));
}

#[tokio::test]
async fn an_assistant_gets_what_was_ticked_and_never_a_scope_that_manages() {
    let exchange = Exchange::start().await;
    let (owner, id) = (person(&exchange, "b", "owner").await, registered(&exchange).await);
    let answer =
        [ALLOW, ("occasion", "one"), ("also", "sep:execute"), ("also", "sep:admin"), ("also", "sep:propose")];
    let [first, second] =
        [owner.submit(&authorize(&id), &answer).await, owner.submit(&authorize(&id), &answer).await];
    assert_eq!(first.header("location"), second.header("location"));
    assert_eq!(exchange.log().await.iter().filter(|event| event["type"] == "consent.given").count(), 1);

    let other = register(&exchange, &json!({"redirect_uris": [BACK]})).await.ok();
    redeem(&exchange, other["client_id"].as_str().unwrap(), &first).await.refused(
        400,
        "invalid_grant",
        "another application",
    );
    assert_eq!(redeem(&exchange, &id, &first).await.ok()["scope"], "sep:discover sep:confirm sep:execute");
    assert_eq!(owner.submit(&authorize(&id), &answer).await.status, 409);
}

#[tokio::test]
async fn an_admin_sees_and_revokes_a_colleagues_consent_and_a_stranger_cannot() {
    let exchange = Exchange::start().await;
    let (owner, trader, id) = (
        person(&exchange, "b", "owner").await,
        person(&exchange, "b", "trader").await,
        registered(&exchange).await,
    );
    let [first, second] =
        [connect(&exchange, &trader, &id, &[ALLOW]).await, connect(&exchange, &trader, &id, &[ALLOW]).await];
    let log = exchange.log().await;
    let ids: Vec<_> = log.iter().filter_map(|event| event["data"]["consent"]["token_id"].as_str()).collect();
    let revoke = async |by: &Person, id| {
        by.submit("/console/agents/agent:trader@b/consents", &[("consent", id)]).await.status
    };

    let page = owner.visit("/console/agents").await.text;
    assert!(page.contains("At assistant.example") && page.contains(ids[0]), "{page}");
    assert_eq!(revoke(&person(&exchange, "a", "owner").await, ids[0]).await, 403);
    assert_eq!([revoke(&owner, ids[0]).await, revoke(&owner, ids[0]).await], [303; 2]);
    assert_eq!([status_of(&first).await, status_of(&second).await], [401, 200]);
    assert!(!owner.visit("/console/agents").await.text.contains(ids[0]));

    assert!(trader.visit("/console/settings").await.text.contains(ids[1]));
    revoke(&trader, ids[1]).await;
    assert_eq!(status_of(&second).await, 401);
    assert_eq!(exchange.log().await.iter().filter(|event| event["data"]["reason"] == "withdrawn").count(), 2);
}

/// Serves a metadata document at `/client.json`, and flawed ones beside it. The receiver counts the requests.
async fn publish_documents() -> (String, tokio::sync::watch::Receiver<usize>) {
    let (listener, count) =
        (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), tokio::sync::watch::Sender::new(0));
    let (site, requests) = (format!("http://{}", listener.local_addr().unwrap()), count.subscribe());
    let answer = async move |headers: HeaderMap, uri: Uri| {
        count.send_modify(|count| *count += 1);
        let own = format!("http://{}/client.json", headers["host"].to_str().unwrap());
        match uri.path() {
            "/moved.json" => (StatusCode::FOUND, [("location", own)]).into_response(),
            "/huge.json" => " ".repeat(9000).into_response(),
            _ => Json(json!({"client_id": own, "client_name": "Helper", "redirect_uris": [BACK]}))
                .into_response(),
        }
    };
    tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
    (site, requests)
}

#[tokio::test]
async fn a_metadata_document_is_fetched_only_for_a_person_and_only_past_the_guard() {
    let mut exchange = Exchange::start_with(&["--call-loopback"]).await;
    let (owner, (site, requests)) = (person(&exchange, "b", "owner").await, publish_documents().await);
    let id = format!("{site}/client.json");
    let stranger = Reply::to(http().get(format!("{}{}", exchange.node.url, authorize(&id)))).await;
    assert!(stranger.header("location").starts_with("/login") && *requests.borrow() == 0);

    assert!(owner.visit(&authorize(&id)).await.text.contains("Its name comes from <strong>127.0.0.1"));
    assert_eq!(status_of(&connect(&exchange, &owner, &id, &[ALLOW]).await).await, 200);
    for (page, cause) in [
        (authorize(&format!("{site}/moved.json")), "answered 302"),
        (authorize(&format!("{site}/huge.json")), "longer than"),
        (authorize(&format!("{site}/copy.json")), "own URL"),
        (authorize(&format!("{site}/x/../client.json")), "dot segment"),
        (authorize(&id).replace("assistant.example", "other.example"), "redirect_uri"),
        (authorize(&id).replace("S256", "plain"), "PKCE"),
    ] {
        let answer = owner.visit(&page).await;
        assert!(answer.status == 400 && answer.text.contains(cause), "{cause}: {answer:?}");
    }

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    let before = *requests.borrow();
    eventually("the node answers", async || owner.visit("/console").await.status == 200).await;
    assert!(owner.visit(&authorize(&id)).await.text.contains("not public") && *requests.borrow() == before);
}

#[tokio::test]
async fn a_registration_is_checked_and_needs_version_2_of_the_rules() {
    let exchange = Exchange::start_with(&["--rules", "1"]).await;
    let offered = async || {
        let metadata =
            Reply::to(http().get(format!("{}/.well-known/oauth-authorization-server", exchange.node.url)))
                .await
                .ok();
        [
            metadata["registration_endpoint"].is_string(),
            metadata["client_id_metadata_document_supported"] == true,
        ]
    };
    assert_eq!(offered().await, [false; 2]);
    register(&exchange, &json!({"redirect_uris": [BACK]})).await.refused(
        400,
        "invalid_client_metadata",
        "sep rules adopt",
    );

    exchange.operator.post("/rules", json!({"version": 2}).to_string()).await.ok();
    assert_eq!(offered().await, [true; 2]);
    let before = exchange.log().await;
    registered(&exchange).await;
    register(&exchange, &json!({"redirect_uris": ["http://assistant.example/"]})).await.refused(
        400,
        "invalid_redirect_uri",
        "https",
    );
    register(&exchange, &json!({"client_name": "A"})).await.refused(
        400,
        "invalid_client_metadata",
        "redirect_uris",
    );
    assert_eq!(exchange.log().await, before);
}
