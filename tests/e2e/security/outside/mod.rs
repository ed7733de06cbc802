//! Clients and an identity provider that we did not write.

use sep_engine::testing::{Patch as _, ring};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::consent::{BACK, register};
use super::{GRANT, base64, holding};
use crate::harness::{Agent, Exchange, Node, PASSWORD, Person, Reply, http, node, python, run};

const NODE_PACKAGES: [&str; 2] = ["oauth4webapi@3.8.9", "oidc-provider@8.8.1"];

#[tokio::test]
async fn authlib_logs_in_with_a_secret_a_key_and_pkce() {
    let exchange = Exchange::start().await;
    register(&exchange).await;
    let (agent, person) = (&exchange["a"], Person::invited(&exchange, "agent:bot@b").await);
    let settings = json!({
        "url": agent.url, "client_id": agent.id, "secret": agent.secret, "key": agent.key.to_pem(), "redirect_uri": BACK,
        "login": {"name": person.id, "password": PASSWORD, "code": person.code(1)},
    });
    let mut authlib = python(&["authlib==1.9.12", "requests==2.32.5"]);
    let statuses =
        run(authlib.args(["-c", include_str!("authlib_client.py"), &settings.to_string()])).await.succeeded();
    assert_eq!(
        serde_json::from_str::<Value>(&statuses).unwrap(),
        json!({"client_secret_basic": 200, "client_secret_post": 200, "private_key_jwt": 200, "code": 200, "refreshed": 200, "revoked": 401})
    );
}

#[tokio::test]
async fn oauth4webapi_proves_each_kind_of_dpop_key() {
    let exchange = Exchange::start().await;
    let agent = &exchange["a"];
    let mut client = node(&NODE_PACKAGES, include_str!("dpop_client.mjs"));
    let statuses = run(client.args([&agent.url, &agent.id, &agent.secret])).await.succeeded();
    let each = json!({"type": "dpop", "proved": 200, "as_bearer": 401});
    assert_eq!(
        serde_json::from_str::<Value>(&statuses).unwrap(),
        json!({"ES256": each, "RS256": each, "PS256": each, "Ed25519": each})
    );
}

#[tokio::test]
async fn a_token_from_oidc_provider_grants_no_more_than_the_enrolment() {
    let folder = TempDir::new().unwrap();
    let start = async |log| {
        Node::spawn(&mut node(&NODE_PACKAGES, include_str!("provider.mjs")), folder.path().join(log))
            .await
            .unwrap()
    };
    let (mut trusted, untrusted) = (start("trusted").await, start("untrusted").await);
    let file = folder.path().join("issuers.json");
    std::fs::write(
        &file,
        json!({"issuers": [{"issuer": trusted.url, "participants": ["broker"]}]}).to_string(),
    )
    .unwrap();
    let exchange = Exchange::start_with(&["--issuers", file.to_str().unwrap()]).await;

    let broker = &exchange["broker"];
    // The provider signs with the algorithm that the resource's query names.
    let token = async |provider: &Node, id: &str, audience: &str, alg: &str| {
        let resource = format!("{audience}?alg={alg}");
        let form = [
            GRANT,
            ("client_id", id),
            ("client_secret", "secret"),
            ("resource", &resource),
            ("scope", "sep:propose sep:audit"),
        ];
        holding(broker, &Reply::to(http().post(format!("{}/token", provider.url)).form(&form)).await.ok())
    };
    for alg in ["RS256", "ES256", "EdDSA"] {
        let agent = token(&trusted, &broker.id, &broker.url, alg).await;
        agent.send(ring().with("/chain_id", alg)).await.ok();
        agent.get("/events").await.refused(403, "auth_insufficient_scope", "sep:audit");
        agent.get("/participants").await.refused(403, "auth_insufficient_scope", "sep:discover");
    }
    let authority = exchange.log().await.pop().unwrap()["data"]["authority"].take();
    assert_eq!(
        [&authority["scopes"], &authority["via"]["issuer"]],
        [&json!(["sep:propose"]), &json!(trusted.url)]
    );

    let genuine = token(&trusted, &broker.id, &broker.url, "RS256").await;
    let under = |alg: &str| {
        let (_, rest) = genuine.token.split_once('.').unwrap();
        Agent { token: format!("{}.{rest}", base64(json!({"alg": alg}).to_string())), ..genuine.clone() }
    };
    for (agent, cause) in [
        (token(&untrusted, &broker.id, &broker.url, "RS256").await, "issuer that it trusts"),
        (token(&trusted, &broker.id, "https://other.example", "RS256").await, "aud"),
        (token(&trusted, "agent:bot@a", &broker.url, "RS256").await, "speak for"),
        (under("none"), "alg"),
        (under("HS256"), "alg"),
    ] {
        agent.get("/chains").await.refused(401, "auth_invalid_token", cause);
    }

    trusted.kill().await;
    genuine.get("/chains").await.ok();
    exchange.operator.post("/agents/agent:bot@broker/rotate", "{}").await.ok();
    genuine.get("/chains").await.refused(401, "auth_invalid_token", "rotation");
}
