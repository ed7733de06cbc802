//! Between registries.

use reqwest::{Method, RequestBuilder};
use sep_engine::testing::{Patch as _, offering};
use sep_events::jose::{self, P256Key};
use sep_events::sadar::MANIFEST_TYPE;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::{FORWARD, Network, REPLICATE, key, publish, urn};
use crate::harness::{Answer, Exchange, eventually, http, python, run};

async fn list(exchange: &Exchange, id: &str, sector: &str) {
    let listed = offering("a", 5).with("/id", id).with("/capability_matching/sector_tags", [sector]);
    exchange["a"].post("/offerings", listed.to_string()).await.ok();
}

/// The ids that were found, and each gap.
async fn search(exchange: &Exchange, query: &str) -> (Vec<String>, String) {
    let results = exchange["broker"].get(&format!("/federation/offerings?{query}")).await.ok();
    let ids = results["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item["offering"]["id"].as_str().unwrap().to_owned());
    (ids.collect(), results["gaps"].to_string())
}

#[tokio::test]
async fn a_query_goes_two_hops_without_looping_and_needs_the_anchor_only_to_begin() {
    let mut network = Network::admitting(&["one", "two", "three"]).await;
    let one = network.join("one", json!({"peers": {urn("two"): FORWARD}})).await;
    let two = network.join("two", json!({"peers": {urn("one"): FORWARD, urn("three"): FORWARD}})).await;
    let tiers = json!({"gold": {"scope": {"sectors": ["health"]}}});
    let settings = json!({"peers": {urn("one"): FORWARD}, "allow": [urn("two")], "tiers": tiers, "members": {urn("two"): "gold"}});
    let three = network.join("three", settings).await;
    for (exchange, id) in [(&one, "first"), (&two, "second"), (&three, "third")] {
        list(exchange, id, "health").await;
    }
    three["b"]
        .post(
            "/offerings",
            offering("b", 1)
                .with("/visibility", "network_only")
                .with("/capability_matching/sector_tags", ["health"])
                .to_string(),
        )
        .await
        .ok();

    one["broker"].get("/federation/offerings").await.refused(403, "scope_violation", "no manifest");
    publish(&one, "broker", &json!({"scope": {"sectors": ["health", "law"]}})).await;
    for query in ["sector=finance", "text=health"] {
        one["broker"].get(&format!("/federation/offerings?{query}")).await.refused(
            403,
            "scope_violation",
            "sector must be one of",
        );
    }
    let complete = (["first", "second", "third"].map(str::to_owned).to_vec(), "[]".to_owned());
    assert_eq!(search(&one, "sector=health").await, complete);
    assert!(search(&one, "sector=law").await.1.contains("the tier gold"));

    network.anchor.kill().await;
    assert_eq!(search(&one, "sector=health").await, complete);
    assert_eq!(
        three.operator.get("/federation/usage").await.ok(),
        json!({urn("two"): {"gold": {"requests": 2, "offerings": 2}}})
    );

    publish(&one, "broker", &json!({"lifecycle": "deprecated"})).await;
    one["broker"].get("/federation/offerings?sector=health").await.refused(
        403,
        "scope_violation",
        "deprecated",
    );
    one.log().await;
}

#[tokio::test]
async fn a_replica_is_pulled_by_the_page_within_its_scope_and_kept_for_its_time() {
    let network = Network::admitting(&["one", "two"]).await;
    let one = network.join("one", json!({"peers": {urn("two"): REPLICATE}})).await;
    let tiers = json!({"default": {"page_size": 1, "scope": {"sectors": ["health"]}}});
    let mut two = network.join("two", json!({"tiers": tiers, "ttl_seconds": 3600})).await;
    for (id, sector) in [("first", "health"), ("other", "law"), ("second", "health")] {
        list(&two, id, sector).await;
    }
    publish(&one, "broker", &json!({})).await;

    let (found, gaps) = search(&one, "").await;
    assert!(found == ["first", "second"] && gaps.contains("its replica"), "{found:?} {gaps}");
    assert_eq!(
        two.operator.get("/federation/usage").await.ok()[urn("one")]["default"],
        json!({"requests": 2, "offerings": 2})
    );
    two.node.kill().await;
    assert_eq!(search(&one, "sector=health").await, (found, "[]".to_owned()));
}

/// A registry that the test plays by hand.
struct Probe<'a> {
    network: &'a Network,
    name: &'a str,
    key: P256Key,
}

impl<'a> Probe<'a> {
    async fn register(network: &'a Network, name: &'a str) -> Self {
        let probe = Self { key: key(&network.file(&format!("{name}.jwk"))), network, name };
        probe.publish(&probe.key, &json!({})).await.ok();
        probe
    }

    fn manifest(key: &P256Key, urn: &str, fields: &Value) -> String {
        let mut claims = json!({"urn": urn, "version": 1, "jwks": key.jwks()});
        claims.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        key.sign(MANIFEST_TYPE, &claims).unwrap()
    }

    async fn publish(&self, key: &P256Key, fields: &Value) -> Answer {
        let manifest = Self::manifest(key, &urn(self.name), fields);
        Answer::to(
            http()
                .post(format!("{}/registries", self.network.anchor.url))
                .json(&json!({"manifest": manifest})),
        )
        .await
    }

    async fn ask_anchor(&self, audience: &str, scope: &str) -> Answer {
        let (endpoint, own) = (format!("{}/token", self.network.anchor.url), urn(self.name));
        let claims = json!({"iss": own, "sub": own, "aud": endpoint, "iat": Timestamp::now().unix_seconds()});
        let assertion = self.key.sign("client-authentication+jwt", &claims).unwrap();
        Answer::to(http().post(endpoint).form(&[
            ("client_assertion", &*assertion),
            ("audience", &urn(audience)),
            ("scope", scope),
        ]))
        .await
    }

    async fn token(&self, audience: &str, scope: &str) -> String {
        self.ask_anchor(audience, scope).await.ok()["access_token"].as_str().unwrap().to_owned()
    }

    fn request(&self, exchange: &Exchange, path: &str, token: &str) -> RequestBuilder {
        let (url, method) = (
            format!("{}/federation/{path}", exchange.node.url),
            if path == "replica" { Method::GET } else { Method::POST },
        );
        let proof =
            self.key.sign(jose::PROOF_TYPE, &jose::proof_claims(method.as_str(), &url, Some(token))).unwrap();
        http()
            .request(method, url)
            .header("sadar-registry", urn(self.name))
            .header("authorization", format!("DPoP {token}"))
            .header("dpop", proof)
    }

    /// As it came, encrypted.
    async fn usage_key(&self, exchange: &Exchange, audience: &str, scope: &str) -> String {
        let session =
            Answer::to(self.request(exchange, "sessions", &self.token(audience, scope).await)).await.ok();
        session["usage_key"].as_str().unwrap().to_owned()
    }
}

#[tokio::test]
async fn a_wrong_audience_a_replay_a_stolen_key_and_an_expired_one_are_refused() {
    let network = Network::admitting(&["one", "brief", "probe", "thief"]).await;
    let (one, brief) =
        (network.join("one", json!({})).await, network.join("brief", json!({"usage_key_seconds": 1})).await);
    let (probe, thief) = (Probe::register(&network, "probe").await, Probe::register(&network, "thief").await);
    let refused = async |request, cause| Answer::to(request).await.refused(401, "auth_invalid_token", cause);

    let token = probe.token("one", REPLICATE).await;
    refused(probe.request(&brief, "sessions", &token), "audience").await;
    refused(probe.request(&one, "replica", &token), "typ").await;
    Answer::to(probe.request(&one, "sessions", &token)).await.ok();
    refused(probe.request(&one, "sessions", &token), "token has been used").await;

    let usage_key = probe.key.decrypt(&probe.usage_key(&one, "one", REPLICATE).await).unwrap();
    let pull = probe.request(&one, "replica", &usage_key);
    Answer::to(pull.try_clone().unwrap()).await.ok();
    refused(pull, "proof is refused: it has been used").await;
    refused(thief.request(&one, "replica", &usage_key), "not issued to").await;
    refused(Probe { name: "probe", ..thief }.request(&one, "replica", &usage_key), "the token's key").await;
    Answer::to(probe.request(&one, "queries", &usage_key)).await.refused(
        403,
        "auth_insufficient_scope",
        REPLICATE,
    );

    let usage_key = probe.key.decrypt(&probe.usage_key(&brief, "brief", REPLICATE).await).unwrap();
    eventually("it expires", async || {
        Answer::to(probe.request(&brief, "replica", &usage_key)).await.text.contains("it has expired")
    })
    .await;
}

#[tokio::test]
async fn the_lists_come_first_and_a_forwarded_query_is_judged_by_its_originator_and_its_path() {
    let network = Network::admitting(&["one", "probe", "blocked"]).await;
    let one = network
        .join("one", json!({"block": [urn("blocked")], "tiers": {"default": {"requests_per_minute": 6}}}))
        .await;
    let (probe, blocked) =
        (Probe::register(&network, "probe").await, Probe::register(&network, "blocked").await);
    for token in [blocked.token("one", FORWARD).await, "none".to_owned()] {
        Answer::to(blocked.request(&one, "sessions", &token)).await.refused(
            403,
            "auth_insufficient_scope",
            "lists",
        );
    }

    let usage_key = probe.key.decrypt(&probe.usage_key(&one, "one", FORWARD).await).unwrap();
    let query = async |path: &[&str], fields: Value| {
        let originator = Probe::manifest(&probe.key, &format!("{}:entity:x", urn(path[0])), &fields);
        let query = json!({"search": {}, "originator": originator, "path": path.iter().map(|name| urn(name)).collect::<Vec<_>>()});
        Answer::to(probe.request(&one, "queries", &usage_key).json(&query)).await
    };
    query(&["probe"], json!({})).await.ok();
    query(&["probe"], json!({"scope": {"regions": ["UK"]}})).await.refused(
        403,
        "scope_violation",
        "originator",
    );
    query(&["probe"], json!({"deprecated_date": "2020-01-01"})).await.refused(
        403,
        "scope_violation",
        "deprecated",
    );
    query(&["blocked", "probe"], json!({})).await.refused(403, "auth_insufficient_scope", "lists");
    query(&["one", "probe"], json!({})).await.refused(400, "invalid_format", "loop");
    query(&["probe"], json!({})).await.refused(429, "rate_limit_exceeded", "6 requests");
}

#[tokio::test]
async fn the_anchor_vouches_only_for_admitted_keys_and_active_manifests_and_a_private_registry_takes_no_part()
{
    let mut network = Network::admitting(&["private", "probe", "other"]).await;
    let private = network.join("private", json!({"anchor": null})).await;
    let (probe, other) = (Probe::register(&network, "probe").await, Probe::register(&network, "other").await);
    probe.publish(&other.key, &json!({"version": 2})).await.refused(
        403,
        "auth_insufficient_scope",
        "not admitted",
    );
    probe.ask_anchor("private", FORWARD).await.refused(400, "invalid_target", "no manifest");
    Answer::to(probe.request(&private, "sessions", "none")).await.refused(404, "not_found", "federation");
    Probe { name: "other", key: key(&network.file("probe.jwk")), network: &network }
        .ask_anchor("probe", FORWARD)
        .await
        .refused(401, "invalid_client", "signature");
    other.publish(&other.key, &json!({"version": 2, "lifecycle": "deprecated"})).await.ok();

    network.anchor.kill().await;
    let arguments = ["federation", "anchor", "members.json", "--listen", "127.0.0.1:0"];
    network.anchor = crate::harness::Node::run(network.folder.path(), &arguments).await.unwrap();
    Probe::register(&network, "other").await.ask_anchor("probe", FORWARD).await.refused(
        401,
        "invalid_client",
        "deprecated",
    );
}

const READ: &str = "
import json, sys
from jwcrypto import jwe, jwk, jws
own, usage_key, *signed = sys.argv[1:]
opened = jwe.JWE()
opened.deserialize(usage_key, jwk.JWK.from_json(open(own).read()))
for keys, token in zip(signed[::2], signed[1::2]):
    checked = jws.JWS()
    checked.deserialize(token or opened.payload.decode(), jwk.JWKSet.from_json(keys))
    claims = json.loads(checked.payload)
    print(claims.get('sub') or claims['urn'])";

#[tokio::test]
async fn jwcrypto_reads_the_manifest_the_anchors_token_and_the_usage_key() {
    let network = Network::admitting(&["one", "probe"]).await;
    let (one, probe) = (network.join("one", json!({})).await, Probe::register(&network, "probe").await);
    let granted = probe.ask_anchor("one", FORWARD).await.ok();
    let keys = async |url: String| Answer::to(http().get(url)).await.text;
    let (anchors, ones) = (
        keys(format!("{}/jwks.json", network.anchor.url)).await,
        keys(format!("{}/federation/jwks.json", one.node.url)).await,
    );

    let mut reader = python(&["jwcrypto==1.5.6"]);
    reader.args(["-c", READ]).arg(network.file("probe.jwk")).arg(probe.usage_key(&one, "one", FORWARD).await);
    reader.args([
        &ones,
        granted["manifest"].as_str().unwrap(),
        &anchors,
        granted["access_token"].as_str().unwrap(),
        &ones,
        "",
    ]);
    assert_eq!(
        run(&mut reader).await.succeeded().lines().collect::<Vec<_>>(),
        [urn("one"), urn("probe"), urn("probe")]
    );
}
