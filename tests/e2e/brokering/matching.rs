//! `sep broker match`, and the console's suggestions. What the matcher chooses is tested in its own crate.

use sep_engine::testing::{Patch as _, bare, confirm};
use serde_json::{Value, json};

use super::{NEEDS, OFFERINGS};
use crate::console::browse;
use crate::harness::{Exchange, Person, Running, sep};

const RING: [(&str, &str, &str); 3] =
    [("a", "Logos", "vans"), ("b", "Lunch", "logo"), ("c", "Van", "lunches")];

/// Each of `businesses` is its id, what it has, and what it needs. An offering of `Audit` is also for sale.
async fn market(businesses: &[(&str, &str, &str)]) -> Exchange {
    let exchange = Exchange::start().await;
    exchange
        .command("enrol agent broker matcher --scopes discover,propose --out broker.json")
        .await
        .succeeded();
    load(&exchange, businesses).await;
    exchange
}

async fn load(exchange: &Exchange, businesses: &[(&str, &str, &str)]) {
    let (mut offerings, mut needs) = (vec![OFFERINGS.to_owned()], vec![NEEDS.to_owned()]);
    for (id, has, wants) in businesses {
        let price = if *has == "Audit" { "40.00,GBP" } else { "," };
        offerings.push(format!("{id}-has,{id},service,{has},{has},5,days,{price}\n"));
        needs.push(format!("{id}-wants,{id},service,{wants},{wants},2,days\n"));
    }
    exchange.write("offerings.csv", offerings.concat());
    exchange.write("needs.csv", needs.concat());
    exchange.command("import offerings.csv needs.csv").await.succeeded();
}

async fn matched(exchange: &Exchange, options: &str) -> Vec<Value> {
    let printed =
        exchange.command(format!("broker match --as broker.json --json {options}").trim()).await.succeeded();
    printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[tokio::test]
async fn it_only_prints_until_told_to_propose_and_repeats_nothing() {
    let exchange = market(&[&RING[..], &[("d", "Desks", "welding")]].concat()).await;
    let before = exchange.log().await.len();
    let said = exchange.command("broker match --as broker.json").await.succeeded();
    for words in [
        r#"b-wants seeks "logo", and a-has has "Logos""#,
        "Unmet: d-wants of d",
        "They meet 3 of 4 open needs",
    ] {
        assert!(said.contains(words), "{said}");
    }
    let [printed] = <[Value; 1]>::try_from(matched(&exchange, "").await).unwrap();
    assert_eq!(exchange.log().await.len(), before);

    assert_eq!(matched(&exchange, "--propose").await, std::slice::from_ref(&printed));
    assert_eq!(matched(&exchange, "--propose").await.len(), 0);
    let decline = confirm("a").with("/chain_id", &printed["chain_id"]).with("/decision", "decline");
    exchange["a"].send(decline).await.ok();
    assert_eq!(matched(&exchange, "--propose").await.len(), 0);
}

#[tokio::test]
async fn synonyms_and_a_payment_close_what_does_not_close_alone() {
    let exchange = market(&[("a", "Audit", "welding"), ("b", "Desks", "accounts check")]).await;
    exchange.write("synonyms.txt", "audit, accounts check\n");
    for options in ["--synonyms synonyms.txt", "--hybrid --rail sandbox"] {
        assert_eq!(matched(&exchange, options).await.len(), 0, "{options}");
    }
    exchange.command("broker match --as broker.json --hybrid --rail none").await.failed_with("choose one of");
    let more = json!({"id": "a-logos", "type": "service", "provider": "a", "status": "available", "title": "Logos",
        "capability_matching": {"capability_outputs": ["logo"], "capacity_available": {"amount": 5, "unit": "days"}}});
    exchange["a"].post("/offerings", more.to_string()).await.ok();
    let wish = json!({"id": "b-logo", "type": "service", "participant": "b", "status": "active", "description": "A logo",
        "capability_matching": {"capability_sought": ["logo"]}});
    exchange["b"].post("/needs", wish.to_string()).await.ok();

    let sent = matched(&exchange, "--synonyms synonyms.txt --hybrid --rail sandbox --propose").await;
    let edges = sent[0]["edges"].as_array().unwrap();
    let paid: Vec<_> = edges.iter().filter_map(|edge| edge.pointer("/settlement/amount/value")).collect();
    assert_eq!(paid, ["80.00"], "{sent:#?}");
}

#[tokio::test]
async fn a_watch_finds_a_replacement_for_a_party_that_drops_out() {
    let exchange = market(&RING).await;
    let mut command = sep(exchange.folder());
    command
        .args("broker match --as broker.json --propose --watch --every 1".split(' '))
        .env("SEP_URL", &exchange.node.url);
    let mut watch = Running::start(&mut command);
    let proposed = watch.line_with("Proposed ring-").await;
    let id = proposed.split([' ', ',']).nth(1).unwrap();
    for party in ["a", "b", "c"] {
        exchange[party].send(confirm(party).with("/chain_id", id)).await.ok();
    }
    exchange.write(
        "offerings.csv",
        "id,provider,capabilities,amount,unit,available_from\nd-has,d,vans,5,days,2026-02-15",
    );
    exchange.write("needs.csv", "id,participant,capabilities,needed_by\nd-wants,d,lunch,2026-02-20");
    exchange.command("import offerings.csv needs.csv").await.succeeded();
    exchange["c"].send(bare("ParticipantWithdrawal").with("/chain_id", id)).await.ok();

    assert_eq!(watch.line_with("has halted").await, format!("{id} has halted. d is asked to step in."));
    let path = format!("/chains/{id}");
    let plan = exchange["d"].get(&path).await.ok()["compensation_plan"]["plan_id"].take();
    for party in ["a", "b", "d"] {
        let accept = json!({"message_type": "CompensationResponse", "chain_id": id, "plan_id": plan, "reply_to": plan, "decision": "accept"});
        exchange[party].send(accept).await.ok();
    }
    let dates = exchange["d"].get(&path).await.ok()["timing"]["edge_schedules"].to_string();
    assert!(
        dates.contains(r#"start":"2026-02-15"#) && dates.contains(r#"completion":"2026-02-20"#),
        "{dates}"
    );
    assert_eq!(exchange["d"].get("/needs/d-wants").await.ok()["status"], "fulfilled");
}

#[tokio::test]
async fn the_composer_suggests_a_ring_that_is_then_accepted() {
    let exchange = market(&[&RING[..], &[("d", "Desks", "welding")]].concat()).await;
    let mut early = exchange["a"].get("/offerings/a-has").await.ok()["offering"].take();
    early["constraints"] = json!({"timing": {"available_until": "2026-02-20"}});
    exchange["a"].post("/offerings", early.to_string()).await.ok();
    let broker = Person::logged_in(&exchange, &exchange["broker"].id).await;
    let settings = json!({"url": exchange.node.url, "broker": broker.cookie.strip_prefix("sep=")});
    browse(include_str!("suggestions.mjs"), settings).await;
    exchange.until_logged("chain.proposed", 1).await;
}
