//! Proofs that are made for one request, and hold once on any node.

use reqwest::Method;
use sep_engine::testing::ring;
use sep_events::crypto::SigningKey;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::json;

use super::{GRANT, dpop, holding, jwt, signed_request};
use crate::harness::{Agent, Exchange, Reply, http, token_request};

const INVALID: &str = "auth_invalid_token";

#[tokio::test]
async fn a_bound_token_is_useless_without_a_fresh_proof_from_its_key() {
    let mut exchange = Exchange::start().await;
    let (agent, key) = (exchange["a"].clone(), SigningKey::generate());
    let form = [GRANT, ("client_id", &agent.id), ("client_secret", &agent.secret)];
    let proof = dpop(&key, "POST", &format!("{}/oauth/token", agent.url), "");
    let asking = async || Reply::to(token_request(&agent.url, &form).header("dpop", &proof)).await;
    let granted = asking().await.ok();
    assert_eq!(granted["token_type"], "DPoP");
    asking().await.refused(400, "invalid_dpop_proof", "used");

    let (bound, url) = (holding(&agent, &granted), format!("{}/api/v1/chains", agent.url));
    let calling = async |scheme: &str, proofs: &[&str]| {
        let request = http().get(&url).header("authorization", format!("{scheme} {}", bound.token));
        Reply::to(proofs.iter().fold(request, |request, proof| request.header("dpop", *proof))).await
    };
    let proof = dpop(&key, "GET", &url, &bound.token);
    calling("Bearer", &[]).await.refused(401, INVALID, "bound");
    calling("Bearer", &[&proof]).await.refused(401, INVALID, "bound");
    calling("DPoP", &[]).await.refused(401, INVALID, "token's key");
    calling("DPoP", &[&proof, &proof]).await.refused(401, INVALID, "proof");
    calling("DPoP", &[&dpop(&agent.key, "GET", &url, &bound.token)]).await.refused(
        401,
        INVALID,
        "token's key",
    );
    bound.send(ring()).await.refused(401, INVALID, "bound");
    calling("DPoP", &[&proof]).await.ok();

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    calling("DPoP", &[&proof]).await.refused(401, INVALID, "used");
}

#[tokio::test]
async fn a_signed_request_works_once_whatever_its_nonce_and_on_whichever_node() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let (broker, now) = (&exchange["broker"], Timestamp::now());
    let message = broker.sign(ring());
    let request = |agent: &Agent, seconds| {
        signed_request(
            agent,
            Method::POST,
            "/api/v1/messages",
            &message,
            now.plus(TimeDelta::seconds(seconds)),
        )
    };

    Reply::to(request(broker, 0).body(broker.sign(ring()))).await.refused(401, INVALID, "does not match");
    let impostor = Agent { key: exchange["a"].key.clone(), ..broker.clone() };
    Reply::to(request(&impostor, 0)).await.refused(401, INVALID, "does not match");
    for seconds in [-31, 120] {
        Reply::to(request(broker, seconds)).await.refused(401, INVALID, "X-Timestamp");
    }
    Reply::to(request(broker, 0).header("x-nonce", "aa")).await.ok();
    assert_eq!(
        exchange.log().await.last().unwrap()["data"]["authority"]["via"],
        json!({"method": "agent_sig"})
    );

    let elsewhere = broker.at(&other.url);
    Reply::to(request(&elsewhere, 0).header("x-nonce", "bb")).await.refused(401, INVALID, "used");
    Reply::to(request(&elsewhere, 1).header("x-nonce", "AA")).await.refused(401, INVALID, "used");
    Reply::to(request(&elsewhere, 2).header("x-nonce", "bb")).await.ok();
}

#[tokio::test]
async fn an_assertion_works_once_and_only_under_the_enrolled_key() {
    let exchange = Exchange::start().await;
    let agent = &exchange["a"];
    let claims = json!({"iss": agent.id, "sub": agent.id, "aud": agent.url, "exp": Timestamp::now().unix_seconds() + 120, "jti": "1"});
    let asserting = async |alg: &str, key: &SigningKey| {
        let (kind, text) = (
            "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            jwt(&json!({"alg": alg}), &claims, key),
        );
        Reply::to(token_request(
            &agent.url,
            &[GRANT, ("client_assertion_type", kind), ("client_assertion", &text)],
        ))
        .await
    };
    asserting("EdDSA", &exchange["b"].key).await.refused(401, "invalid_client", "signature");
    asserting("none", &agent.key).await.refused(401, "invalid_client", "alg");
    holding(agent, &asserting("EdDSA", &agent.key).await.ok()).get("/chains").await.ok();
    asserting("EdDSA", &agent.key).await.refused(401, "invalid_client", "used");
}
