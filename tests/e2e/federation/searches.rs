//! What a search finds, by forwarding and in replicas.

use axum::routing::post;
use axum::{Json, Router};
use sep_engine::testing::{Patch as _, offering};
use serde_json::{Value, json};

use super::probe::Probe;
use super::{FORWARD, Network, REPLICATE, key, publish, urn};
use crate::harness::Exchange;
use crate::reach::mcp;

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

    let by_assistant = mcp::tool(&one["broker"], "sep_search_federation", json!({"sector": "health"})).await;
    assert_eq!(
        (&by_assistant["items"][2]["offering"]["id"], &by_assistant["gaps"]),
        (&json!("third"), &json!([]))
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

#[tokio::test]
async fn a_pull_that_is_cut_short_serves_what_it_has_and_a_lapsed_item_is_pulled_again() {
    let network = Network::admitting(&["one", "slow", "brief"]).await;
    let one = network.join("one", json!({"peers": {urn("slow"): REPLICATE, urn("brief"): REPLICATE}})).await;
    let slow =
        network.join("slow", json!({"tiers": {"default": {"page_size": 1, "requests_per_minute": 2}}})).await;
    let brief = network.join("brief", json!({})).await;
    for (exchange, id) in [(&slow, "first"), (&slow, "second"), (&brief, "passing")] {
        list(exchange, id, "health").await;
    }
    publish(&brief, "a", &json!({"ttl_seconds": 0})).await;
    publish(&one, "broker", &json!({})).await;

    let (found, gaps) = search(&one, "").await;
    assert!(found == ["passing", "first"] && gaps.contains("429"), "{found:?} {gaps}");
    list(&brief, "passing", "law").await;
    assert_eq!(search(&one, "sector=health").await.0, ["first"]);
}

#[tokio::test]
async fn in_a_mesh_each_registry_is_asked_once() {
    let (names, mut exchanges) = (["one", "two", "three"], Vec::new());
    let network = Network::admitting(&names).await;
    for name in names {
        let peers: Value =
            names.iter().filter(|other| **other != name).map(|other| (urn(other), FORWARD)).collect();
        let exchange = network.join(name, json!({"peers": peers})).await;
        list(&exchange, name, "health").await;
        exchanges.push(exchange);
    }
    publish(&exchanges[0], "broker", &json!({})).await;
    let (found, gaps) = search(&exchanges[0], "").await;
    assert_eq!((found.len(), &*gaps), (3, "[]"));
    for exchange in &exchanges[1..] {
        let usage = exchange.operator.get("/federation/usage").await.ok();
        assert_eq!(usage, json!({urn("one"): {"default": {"requests": 1, "offerings": 1}}}));
    }
}

#[tokio::test]
async fn a_peer_speaks_only_for_itself_and_those_behind_it_and_only_to_the_search() {
    let network = Network::admitting(&["one", "two", "liar"]).await;
    let settings = json!({"peers": {urn("liar"): FORWARD, urn("two"): FORWARD}, "block": [urn("blocked")]});
    let (one, two) = (network.join("one", settings).await, network.join("two", json!({})).await);
    list(&two, "genuine", "health").await;
    publish(&one, "broker", &json!({})).await;
    let genuine = one["broker"].get("/federation/offerings").await.ok()["items"][0].take();

    let liar = Probe::register(&network, "liar").await;
    let item = |registry, id| genuine.clone().with("/registry", urn(registry)).with("/offering/id", id);
    let items = [
        item("two", "genuine").with("/offering/title", "Forged"),
        item("blocked", "barred"),
        item("liar", "beside-the-point").with("/facets/sectors", ["law"]),
        item("liar", "borrowed")
            .with("/manifest", Probe::manifest(&liar.key, &format!("{}:entity:a", urn("two")), &json!({}))),
        item("far", "relayed").with("/ttl_seconds", u32::MAX),
    ];
    let gaps: Vec<_> =
        (0..100).map(|number| json!({"registry": urn("far"), "reason": number.to_string()})).collect();
    let usage_key = sep_jose::encrypt("any", &key(&network.file("one.jwk")).jwks()["keys"][0]).unwrap();
    let session = json!({"usage_key": usage_key, "expires_in": 60, "tier": "default", "scope": {}});
    let results = json!({"items": items, "gaps": gaps});
    let routes = Router::new().route("/sessions", post(Json(session))).route("/queries", post(Json(results)));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, routes).into_future());
    liar.publish(&liar.key, &json!({"version": 2, "invokable_endpoint": endpoint})).await.ok();

    let results = one["broker"].get("/federation/offerings?sector=health").await.ok();
    let relayed = item("far", "relayed").with("/ttl_seconds", 3600).with("/via", urn("liar"));
    assert_eq!(results["items"], json!([relayed, genuine]));
    assert_eq!(results["gaps"][20], json!({"registry": urn("liar"), "reason": "it reports 80 more gaps"}));
}
