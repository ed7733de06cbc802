//! What registries and their anchor ask of each other.

use serde_json::{Value, json};

use super::probe::Probe;
use super::{FORWARD, Network, REPLICATE, key, urn};
use crate::harness::{Reply, eventually, http, python, run};

#[tokio::test]
async fn a_wrong_audience_a_replay_a_stolen_key_and_an_expired_one_are_refused() {
    let network = Network::admitting(&["one", "brief", "probe", "thief"]).await;
    let (one, brief) =
        (network.join("one", json!({})).await, network.join("brief", json!({"usage_key_seconds": 1})).await);
    let (probe, thief) = (Probe::register(&network, "probe").await, Probe::register(&network, "thief").await);
    let refused = async |request, cause| Reply::to(request).await.refused(401, "auth_invalid_token", cause);

    let token = probe.token("one", REPLICATE).await;
    refused(probe.request(&brief, "sessions", &token), "audience").await;
    refused(probe.request(&one, "replica", &token), "typ").await;
    let rehearsal = probe.request(&one, "sessions", &token).header("x-usp-execution-mode", "Dry-Run");
    Reply::to(rehearsal).await.refused(400, "invalid_format", "no dry run");
    Reply::to(probe.request(&one, "sessions", &token)).await.ok();
    refused(probe.request(&one, "sessions", &token), "token has been used").await;

    let usage_key = probe.key.decrypt(&probe.usage_key(&one, "one", REPLICATE).await).unwrap();
    let pull = probe.request(&one, "replica", &usage_key);
    Reply::to(pull.try_clone().unwrap()).await.ok();
    refused(pull, "proof is refused: it has been used").await;
    refused(thief.request(&one, "replica", &usage_key), "not issued to").await;
    refused(Probe { name: "probe", ..thief }.request(&one, "replica", &usage_key), "the token's key").await;
    Reply::to(probe.request(&one, "queries", &usage_key)).await.refused(
        403,
        "auth_insufficient_scope",
        REPLICATE,
    );

    let usage_key = probe.key.decrypt(&probe.usage_key(&brief, "brief", REPLICATE).await).unwrap();
    eventually("it expires", async || {
        Reply::to(probe.request(&brief, "replica", &usage_key)).await.text.contains("it has expired")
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
        Reply::to(blocked.request(&one, "sessions", &token)).await.refused(
            403,
            "auth_insufficient_scope",
            "lists",
        );
    }

    let usage_key = probe.key.decrypt(&probe.usage_key(&one, "one", FORWARD).await).unwrap();
    let query = async |path: &[&str], fields: Value| {
        let originator = Probe::manifest(&probe.key, &format!("{}:entity:x", urn(path[0])), &fields);
        let query = json!({"search": {}, "originator": originator, "path": path.iter().map(|name| urn(name)).collect::<Vec<_>>()});
        Reply::to(probe.request(&one, "queries", &usage_key).json(&query)).await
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
    Reply::to(probe.request(&private, "sessions", "none")).await.refused(404, "not_found", "federation");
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
    let keys = async |url: String| Reply::to(http().get(url)).await.text;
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
