//! An agent's side: invoking a service, context tokens and the sidecar.

use sep_client::Client;
use sep_engine::testing::{Patch as _, offering, ring};
use sep_events::sadar::CONTEXT_TYPE;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::{FORWARD, Network, publish, urn};
use crate::harness::{Agent, Exchange, Node, Reply, http, python, run};

const JOSE: [&str; 1] = ["jwcrypto==1.5.6"];
const ENCRYPT: &str = "
import json, sys
from jwcrypto import jwe, jwk
encrypted = jwe.JWE(sys.argv[2].encode(), json.dumps({'alg': 'ECDH-ES', 'enc': 'A256GCM', 'apu': 'QQ', 'apv': 'Qg'}))
encrypted.add_recipient(jwk.JWK.from_json(sys.argv[1]))
print(encrypted.serialize(compact=True))";

async fn sidecar(exchange: &Exchange) -> (Node, Client) {
    exchange.command("enrol agent broker buyer --scopes discover,propose --out buyer.json").await.succeeded();
    let sidecar = Node::run(exchange.folder(), &["sidecar", "--as", "buyer.json"]).await.unwrap();
    let client = Client::from_sidecar(&sidecar.url).await.unwrap();
    (sidecar, client)
}

#[tokio::test]
async fn search_and_invoke_provisions_once_renews_after_a_401_and_searches_again_after_the_ttl() {
    let network = Network::admitting(&["one", "two"]).await;
    let (one, two) = (
        network.join("one", json!({"peers": {urn("two"): FORWARD}})).await,
        network.join("two", json!({})).await,
    );
    let mut script = python(&JOSE);
    script
        .args(["-c", include_str!("service.py")])
        .arg(two.folder().join("a.jwk"))
        .arg(format!("{}/federation", one.node.url));
    let service = Node::spawn(&mut script, two.folder().join("service.log")).await.unwrap();
    let served = |ttl: u32| json!({"oidc_issuer": service.url, "invokable_endpoint": format!("{}/call", service.url), "ttl_seconds": ttl});
    two["a"].post("/offerings", offering("a", 5).to_string()).await.ok();
    publish(&two, "a", &served(0)).await;
    publish(
        &one,
        "broker",
        &json!({"agents": {"buyer": {"credential_scope": "project", "name": "sourcing"}}}),
    )
    .await;

    let (_sidecar, client) = sidecar(&one).await;
    let (search, context) = (json!({"capability": "a work"}), json!({"business_process_id": "procurement"}));
    let invoke = async |request: Value| {
        let answer = client
            .search_and_invoke(&search, &request, &context)
            .await
            .unwrap_or_else(|error| panic!("{error}: {}", two.read("service.log")));
        (answer, two.operator.get("/federation/usage").await.ok()[urn("one")]["default"]["requests"].take())
    };
    let entity = format!("{}:entity:broker", urn("one"));
    let after = |provisions: u32, searches: u32| {
        (
            json!([
                format!("{entity}:project:sourcing"),
                format!("{entity}:agent:buyer"),
                "procurement",
                provisions
            ]),
            json!(searches),
        )
    };
    assert_eq!(invoke(json!({})).await, after(1, 1));
    assert_eq!(invoke(json!({})).await, after(1, 2));
    publish(&two, "a", &served(3600)).await;
    assert_eq!(invoke(json!({"forget": true})).await, after(2, 3));
    assert_eq!(invoke(json!({})).await, after(3, 3));
}

#[tokio::test]
async fn the_sidecar_signs_for_those_who_know_its_url_and_the_log_keeps_the_context() {
    let network = Network::admitting(&["one"]).await;
    let exchange = network.join("one", json!({"anchor": null})).await;
    let (sidecar, client) = sidecar(&exchange).await;
    let context = json!({"business_process_id": "procurement", "originating_user": {"id": "user-7", "trust": "authenticated"}});
    client.submit_in_context(&ring().with("/chain_id", "chain-1"), &context).await.unwrap();
    let event = exchange.log().await.pop().unwrap();
    assert_eq!(event["data"]["authority"]["context"]["claims"]["originating_user"]["id"], "user-7");

    let (origin, now) = (sidecar.url.rsplit_once('/').unwrap().0, Timestamp::now().unix_seconds());
    for (url, body, status) in [
        (format!("{origin}/jws"), json!({"typ": "JWT", "claims": {"iat": now}}), 404),
        (format!("{}/jws", sidecar.url), json!({"typ": "JWT", "claims": {"iat": now + 3600}}), 400),
        (
            format!("{}/jws", sidecar.url),
            json!({"typ": "JWT", "claims": {"iat": now, "exp": now + 3600}}),
            400,
        ),
        (format!("{}/jws", sidecar.url), json!({"typ": "JWT", "claims": {"iat": now}}), 400),
        (format!("{}/message", sidecar.url), json!({"manifest": {}, "scopes": []}), 400),
    ] {
        assert_eq!(Reply::to(http().post(url).json(&body)).await.status, status, "{body}");
    }
}

#[tokio::test]
async fn a_context_tokens_authority_is_enforced_or_the_token_is_refused() {
    let network = Network::admitting(&["one"]).await;
    let exchange = network.join("one", json!({"anchor": null})).await;
    let (_sidecar, client) = sidecar(&exchange).await;
    let submit = async |grant: Value| {
        let context = json!({"business_process_id": "procurement", "authority": [grant]});
        client.submit_in_context(&ring().with("/chain_id", "chain-1"), &context).await
    };
    let grant =
        json!({"type": "urn:sadar:authority:v1", "actions": ["ChainProposal"], "locations": [urn("one")]});
    for (pointer, value, cause) in [
        ("/actions", json!(["ExecutionStart"]), "does not grant"),
        ("/locations", json!([urn("two")]), "does not grant"),
        ("/privileges", json!(["read"]), "cannot be enforced"),
        ("/type", json!("payment_initiation"), "cannot be enforced"),
    ] {
        let refusal = submit(grant.clone().with(pointer, value)).await.unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    submit(grant).await.unwrap();
}

#[tokio::test]
async fn a_context_token_works_only_for_its_caller_its_audience_its_time_and_its_operations() {
    let network = Network::admitting(&["one"]).await;
    let exchange = network.join("one", json!({"anchor": null})).await;
    let broker = &exchange["broker"];
    let bound = Client::from_key(&broker.url, &broker.id, broker.key.clone())
        .unwrap()
        .with_dpop()
        .token()
        .await
        .unwrap();
    let registry_key =
        Reply::to(http().get(format!("{}/federation/jwks.json", broker.url))).await.ok()["keys"][0].take();
    let now = Timestamp::now().unix_seconds();
    let claims = json!({
        "jti": "1", "aud": urn("one"), "iat": now, "exp": now + 300, "agent_id": format!("{}:entity:broker:agent:bot", urn("one")),
        "cnf": {"jkt": sep_jose::thumbprint(&sep_jose::jwk(&broker.key.public_key()))}, "business_process_id": "p", "intent_instance_id": "i",
        "step_status": {"status": "urn:sadar:step_status:v1:success"}, "authorized_operations": ["GET /api/v1/chains"],
    });
    let signed = |claims: &Value, agent: &Agent| sep_jose::signed_with_jwk(CONTEXT_TYPE, claims, &agent.key);
    let encrypted = |claims: Value| sep_jose::encrypt(&signed(&claims, broker), &registry_key).unwrap();
    let call = async |path: &str, context: &str| {
        let url = format!("{}/api/v1/{path}", broker.url);
        let proof = sep_jose::signed_with_jwk(
            sep_jose::PROOF_TYPE,
            &sep_jose::proof_claims("GET", &url, Some(&bound)),
            &broker.key,
        );
        Reply::to(
            http()
                .get(url)
                .header("authorization", format!("DPoP {bound}"))
                .header("dpop", proof)
                .header("sadar-sct", context),
        )
        .await
    };

    let by_jwcrypto =
        run(python(&JOSE).args(["-c", ENCRYPT, &registry_key.to_string(), &signed(&claims, broker)]))
            .await
            .succeeded();
    let genuine = by_jwcrypto.trim();
    call("chains", genuine).await.ok();
    call("payments", genuine).await.refused(403, "auth_insufficient_scope", "authorized_operations");
    Reply::to(broker.request(reqwest::Method::GET, "/chains").header("sadar-sct", genuine)).await.refused(
        400,
        "invalid_format",
        "cnf",
    );
    for (context, cause) in [
        (signed(&claims, broker), "JWE"),
        (sep_jose::encrypt(&signed(&claims, &exchange["a"]), &registry_key).unwrap(), "signature"),
        (encrypted(claims.clone().with("/exp", now - 1)), "expired"),
        (
            encrypted(
                claims
                    .clone()
                    .with("/aud", urn("two"))
                    .with("/agent_id", format!("{}:entity:broker:agent:bot", urn("two"))),
            ),
            "audience",
        ),
        (encrypted(claims.clone().with("/cnf/jkt", "another")), "cnf"),
        (
            encrypted(
                claims
                    .clone()
                    .with("/originating_user", json!({"id": "u", "trust": "asserted", "jwt": "a.b.c"})),
            ),
            "jwt",
        ),
        (encrypted(claims.clone().with("/step_status/description", "<b>")), "description"),
    ] {
        call("chains", &context).await.refused(400, "invalid_format", cause);
    }
}
