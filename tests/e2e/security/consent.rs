//! People, and the applications that they allow to act for them.

use std::collections::BTreeMap;

use reqwest::Url;
use sep_events::crypto::SigningKey;
use serde_json::{Value, json};

use super::{dpop, holding};
use crate::harness::{Agent, Exchange, PASSWORD, Person, Reply, http, token_request};

pub(super) const BACK: &str = "http://127.0.0.1/back";
/// The pair in RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub(super) async fn register(exchange: &Exchange) {
    let application = json!({"client_id": "app", "name": "<b>Ledger</b>", "scopes": ["sep:confirm", "sep:discover"], "redirect_uris": [BACK]});
    exchange.operator.post("/applications", application.to_string()).await.ok();
}

fn authorize(changes: &[(&str, &str)]) -> String {
    let mut query = BTreeMap::from([
        ("response_type", "code"),
        ("client_id", "app"),
        ("redirect_uri", BACK),
        ("state", "a&b"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ]);
    query.extend(changes.iter().copied());
    format!("/oauth/authorize?{}", Url::parse_with_params(BACK, query).unwrap().query().unwrap())
}

fn sent_back(answer: &Reply) -> BTreeMap<String, String> {
    assert!(answer.header("location").starts_with(BACK), "{answer:?}");
    Url::parse(answer.header("location")).unwrap().query_pairs().into_owned().collect()
}

async fn redeem(exchange: &Exchange, code: &str, verifier: &str) -> Reply {
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", "app"),
        ("code", code),
        ("code_verifier", verifier),
        ("redirect_uri", BACK),
    ];
    Reply::to(token_request(&exchange.node.url, &form)).await
}

fn refreshing(exchange: &Exchange, granted: &Value) -> reqwest::RequestBuilder {
    let form = [
        ("grant_type", "refresh_token"),
        ("client_id", "app"),
        ("refresh_token", granted["refresh_token"].as_str().unwrap()),
    ];
    token_request(&exchange.node.url, &form)
}

pub(super) async fn consented(exchange: &Exchange, person: &Person) -> Value {
    redeem(exchange, &sent_back(&person.answer(&authorize(&[]), "allow").await)["code"], VERIFIER).await.ok()
}

async fn with_a_person() -> (Exchange, Person, Agent) {
    let exchange = Exchange::start().await;
    register(&exchange).await;
    let (person, agent) = (Person::logged_in(&exchange, "agent:bot@a").await, exchange["a"].clone());
    (exchange, person, agent)
}

#[tokio::test]
async fn a_login_needs_the_password_and_a_code_that_has_not_been_used() {
    let exchange = Exchange::start().await;
    let mut person = Person::invited(&exchange, "agent:bot@a").await;
    let code = person.code(1);
    for (password, code) in [("wrong horse battery", &*code), (PASSWORD, &person.code(5)), (PASSWORD, "")] {
        assert_eq!(person.log_in(password, code).await.status, 403);
    }
    let cookie = person.log_in(PASSWORD, &code).await.header("set-cookie").to_owned();
    assert!(cookie.ends_with("; Path=/; HttpOnly; SameSite=Lax"), "{cookie}");
    assert_eq!(person.log_in(PASSWORD, &code).await.status, 403);

    cookie.split(';').next().unwrap().clone_into(&mut person.cookie);
    let as_token = Agent { token: person.cookie.replace("sep=", ""), ..exchange["a"].clone() };
    as_token.get("/chains").await.refused(401, "auth_invalid_token", "session");

    register(&exchange).await;
    let form = [("form_token", person.form_token(&authorize(&[])).await)];
    assert_eq!(Reply::to(person.post("/logout").form(&form)).await.status, 303);
    assert!(person.visit(&authorize(&[])).await.header("location").starts_with("/login?next=%2Foauth"));
}

#[tokio::test]
async fn consent_is_asked_plainly_and_cannot_be_forged() {
    let (exchange, person, _) = with_a_person().await;
    let (path, token) = (authorize(&[]), person.form_token(&authorize(&[])).await);
    let page = person.visit(&path).await;
    assert!(
        page.text.contains("&lt;b&gt;Ledger")
            && page.text.contains("sep:confirm")
            && !page.text.contains("sep:discover")
    );
    assert!(page.header("content-security-policy").ends_with("form-action 'self' http://127.0.0.1"));

    let others = Person::logged_in(&exchange, "agent:bot@b").await.form_token(&path).await;
    for (token, origin) in
        [("", &*exchange.node.url), (&others, &exchange.node.url), (&token, "https://evil.example")]
    {
        let forged =
            person.post(&path).header("origin", origin).form(&[("form_token", token), ("decision", "allow")]);
        assert_eq!(Reply::to(forged).await.status, 403);
    }
    let denied = sent_back(&person.answer(&path, "deny").await);
    assert_eq!(
        [&*denied["error"], &denied["state"], &denied["iss"]],
        ["access_denied", "a&b", &exchange.node.url]
    );
}

#[tokio::test]
async fn a_request_needs_a_registered_redirect_and_pkce() {
    let (_exchange, person, _) = with_a_person().await;
    for change in
        [("redirect_uri", "https://evil.example/back"), ("redirect_uri", ""), ("client_id", "other")]
    {
        let answer = person.visit(&authorize(&[change])).await;
        assert_eq!((answer.status, answer.headers.get("location")), (400, None), "{change:?}");
    }
    for (change, error) in [
        (("code_challenge", ""), "invalid_request"),
        (("code_challenge_method", "plain"), "invalid_request"),
        (("response_type", "token"), "unsupported_response_type"),
        (("scope", "sep:execute"), "invalid_scope"),
    ] {
        assert_eq!(sent_back(&person.visit(&authorize(&[change])).await)["error"], error);
    }
}

#[tokio::test]
async fn a_code_works_once_and_its_replay_ends_what_it_gave() {
    let (exchange, person, agent) = with_a_person().await;
    let code = &sent_back(&person.answer(&authorize(&[]), "allow").await)["code"];
    redeem(&exchange, code, &VERIFIER.to_lowercase()).await.refused(400, "invalid_grant", "code_verifier");
    Reply::to(refreshing(&exchange, &json!({"refresh_token": code}))).await.refused(
        400,
        "invalid_grant",
        "unknown",
    );

    let granted = redeem(&exchange, code, VERIFIER).await.ok();
    assert_eq!(granted["scope"], "sep:confirm");
    holding(&agent, &granted).get("/chains").await.ok();

    redeem(&exchange, code, VERIFIER).await.refused(400, "invalid_grant", "used before");
    holding(&agent, &granted).get("/chains").await.refused(401, "auth_invalid_token", "revoked");
}

#[tokio::test]
async fn a_refresh_token_rotates_and_its_replay_ends_the_whole_consent() {
    let (mut exchange, person, agent) = with_a_person().await;
    let first = consented(&exchange, &person).await;
    let rehearsal = Reply::to(refreshing(&exchange, &first).header("x-usp-execution-mode", "Dry-Run")).await;
    assert_eq!(rehearsal.ok(), json!({"dry_run": true}));
    let second = Reply::to(refreshing(&exchange, &first)).await.ok();

    // The consent's id is in the log, and must not let a reader end it.
    let guess = json!({"refresh_token": first["refresh_token"].as_str().unwrap().replace(".1.", ".2.")});
    Reply::to(refreshing(&exchange, &guess)).await.refused(400, "invalid_grant", "unknown");
    holding(&agent, &second).get("/chains").await.ok();

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    Reply::to(refreshing(&exchange, &first)).await.refused(400, "invalid_grant", "used before");
    Reply::to(refreshing(&exchange, &second)).await.refused(400, "invalid_grant", "revoked");
    holding(&agent, &second).get("/chains").await.refused(401, "auth_invalid_token", "revoked");
    let alerts = exchange.operator.get("/security/log?type=alert").await.ok();
    assert_eq!(alerts["items"][0]["entry"]["details"]["alert"], "grant_reused");
}

#[tokio::test]
async fn a_refresh_token_stays_with_its_key_and_ends_with_its_application() {
    let (exchange, person, agent) = with_a_person().await;
    let (key, endpoint) = (SigningKey::generate(), format!("{}/oauth/token", agent.url));
    let proving = async |granted: &Value, key: &SigningKey| {
        Reply::to(refreshing(&exchange, granted).header("dpop", dpop(key, "POST", &endpoint, ""))).await
    };
    let plain = consented(&exchange, &person).await;
    let bound = proving(&plain, &key).await.ok();
    Reply::to(refreshing(&exchange, &bound)).await.refused(400, "invalid_grant", "DPoP");
    proving(&bound, &SigningKey::generate()).await.refused(400, "invalid_grant", "DPoP");
    let latest = proving(&bound, &key).await.ok();

    exchange.operator.delete("/applications/app").await.ok();
    holding(&agent, &plain).get("/chains").await.refused(401, "auth_invalid_token", "removed");
    proving(&latest, &key).await.refused(401, "invalid_client", "application");
}

#[tokio::test]
async fn a_device_waits_for_a_person_and_its_code_works_once() {
    let (mut exchange, person, agent) = with_a_person().await;
    exchange.node.kill().await;
    exchange.restart_with(&["--limit-scale", "1"]).await.unwrap();
    let start = async || {
        let asked =
            http().post(format!("{}/oauth/device_authorization", agent.url)).form(&[("client_id", "app")]);
        let device = Reply::to(asked).await.ok();
        let page =
            format!("/oauth/device?user_code={}", device["user_code"].as_str().unwrap().to_lowercase());
        (device["device_code"].as_str().unwrap().to_owned(), page)
    };
    let poll = async |code: &str| {
        let form = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
            ("client_id", "app"),
            ("device_code", code),
        ];
        Reply::to(token_request(&agent.url, &form)).await
    };
    let (code, page) = start().await;
    let (one, other) = tokio::join!(poll(&code), poll(&code));
    let mut errors = [one, other].map(|answer| answer.json["error"].to_string());
    errors.sort();
    assert_eq!(errors, [r#""authorization_pending""#, r#""slow_down""#]);

    person.answer(&page, "allow").await.ok();
    assert_eq!(person.visit(&page).await.status, 404);
    holding(&agent, &poll(&code).await.ok()).get("/chains").await.ok();
    poll(&code).await.refused(400, "invalid_grant", "used before");

    let (code, page) = start().await;
    person.answer(&page, "deny").await.ok();
    poll(&code).await.refused(400, "access_denied", "no");
}
