//! Offerings, needs and referrals.

use futures_util::future::join_all;
use sep_engine::testing::{Patch as _, booking, confirm, need, offering};
use serde_json::{Value, json};

use crate::harness::{Exchange, Reply, http};

#[tokio::test]
async fn racing_commitments_cannot_overbook_an_offering_even_on_two_nodes() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    exchange["a"].post("/offerings", offering("a", 20).to_string()).await.ok();
    let of = |number: usize, message: Value| message.with("/chain_id", format!("chain-{number}"));
    for number in 0..8 {
        exchange["broker"].send(of(number, booking(8))).await.ok();
        for party in ["a", "b"] {
            exchange[party].send(of(number, confirm(party))).await.ok();
        }
    }

    let last = [exchange["c"].clone(), exchange["c"].at(&other.url)];
    let answers = join_all((0..8).map(|number| last[number % 2].send(of(number, confirm("c"))))).await;
    let (committed, refused): (Vec<_>, Vec<_>) = answers.into_iter().partition(|answer| answer.status == 200);
    assert_eq!(committed.len(), 2);
    for answer in refused {
        answer.refused(409, "invalid_state_transition", "4 hours left");
    }
    let shown = exchange["broker"].at(&other.url).get("/offerings/a-hours").await.ok();
    assert_eq!([&shown["status"], &shown["capacity"]["left"]], [&json!("partially_committed"), &json!(4)]);
    assert_eq!(exchange.log().await.iter().filter(|event| event["type"] == "chain.committed").count(), 2);
}

#[tokio::test]
async fn listings_are_found_by_each_criterion_and_after_a_restart() {
    let mut exchange = Exchange::start().await;
    let design = offering("a", 20)
        .with("/capability_matching/capability_outputs", ["Brand identity design", "Pitch decks"])
        .with("/capability_matching/sector_tags", ["creative"])
        .with("/constraints", json!({"geographic": ["UK only"]}))
        .with("/track_record", json!({"on_time_delivery_rate": 1.0}));
    exchange["a"].post("/offerings", design.to_string()).await.ok();
    exchange["b"]
        .post("/offerings", offering("b", 5).with("/visibility", "network_only").to_string())
        .await
        .ok();
    exchange["c"].post("/needs", need("c").to_string()).await.ok();
    let referral = json!({"referral_type": "capability_match", "referring_agent": "agent:bot@c", "referred_agent": "agent:bot@a", "capability": "pitch-decks"});
    exchange["c"].post("/referrals", referral.to_string()).await.ok();
    exchange.node.terminate().await;
    exchange.restart().await.unwrap();

    let broker = &exchange["broker"];
    for (query, count) in [
        ("offerings", 2),
        ("offerings?limit=1", 1),
        ("offerings?capability=brand-identity&sector=Creative&region=uk&text=spare", 1),
        ("offerings?region=Ukraine", 0),
        ("needs?capability=a+work", 1),
        ("referrals?capability=pitch+decks&participant=a", 1),
    ] {
        assert_eq!(
            broker.get(&format!("/{query}")).await.ok()["items"].as_array().unwrap().len(),
            count,
            "{query}"
        );
    }
    let index = broker.get("/agents?capability=brand-identity&exchange_type=surplus&region=UK").await.ok();
    let agent = &index["agents"][0];
    assert_eq!(
        json!([
            index["total"],
            index["page"],
            agent["matching_capabilities"],
            agent["trust_tier"],
            agent["availability"]
        ]),
        json!([1, 1, ["brand-identity-design"], "anchor", "20 hours"])
    );

    let card = async |base: &str| Reply::to(http().get(format!("{base}/.well-known/agent.json"))).await;
    let own = card(agent["url"].as_str().unwrap()).await.ok();
    assert_eq!(
        [&own["name"], &own["capabilities"][1]["sep:availability"]["capacity"]],
        ["Spare hours at a", "20 hours remaining"]
    );
    assert!(!card(&broker.url).await.text.contains("b-hours"));
    card(&format!("{}/agents/b", broker.url)).await.refused(404, "not_found", "public offering");
}

#[tokio::test]
async fn a_party_sees_the_offering_as_the_exchange_has_it_whatever_the_broker_wrote() {
    let exchange = Exchange::start().await;
    exchange["a"].post("/offerings", offering("a", 20).to_string()).await.ok();
    exchange["broker"]
        .send(booking(8).with("/edges/0/sep:offering", "1 hour").with("/edges/1/sep:offering", "9 hours"))
        .await
        .ok();
    let edges = exchange["a"].get("/inbox").await.ok()["items"][0]["message"]["edges"].take();
    assert_eq!([&edges[0]["sep:offering"]["quantity"], &edges[1]["sep:offering"]], [&json!(8), &Value::Null]);
    assert_eq!(exchange.chain().await["edges"][0]["offering"]["terms"], offering("a", 20));
}

#[tokio::test]
async fn a_bad_listing_is_refused_by_its_field() {
    let exchange = Exchange::start().await;
    let deep = (0..20).fold(json!(1), |inner, _| json!([inner]));
    for (pointer, value, cause) in [
        ("/type", json!("favour"), "type"),
        ("/capability_matching/capacity_available/amount", json!(-1), "capacity_available.amount"),
        ("/title", json!("x".repeat(101)), "title"),
        ("/notes", json!("x".repeat(17_000)), "16384"),
        ("/notes", deep, "16"),
    ] {
        exchange["a"].post("/offerings", offering("a", 1).with(pointer, value).to_string()).await.refused(
            400,
            "invalid_format",
            cause,
        );
    }
}

#[tokio::test]
async fn the_command_registers_a_list_as_windows_saves_it() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent a clerk --scopes confirm,discover --out a.json").await.succeeded();
    let text = format!("\u{feff}{:#}", json!([offering("a", 20), offering("a", 3).with("/id", "more")]))
        .replace('\n', "\r\n");
    exchange.write("offerings.json", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());

    exchange.command("offerings register offerings.json --as a.json").await.succeeded();
    exchange.command("offerings remove more --as a.json").await.succeeded();
    let listed = exchange.command("offerings list spare --as a.json").await.succeeded();
    assert!(listed.contains("20 hours") && !listed.contains("more"), "{listed}");
}
