//! `sep import` and `register`. How each format is read is tested beside the readers.

use std::fmt::Write as _;

use sep_engine::testing::{Patch as _, need, offering};
use serde_json::json;

use super::{NEEDS, OFFERINGS, listed};
use crate::harness::Exchange;

#[tokio::test]
async fn a_network_loads_whole_or_not_at_all_and_once() {
    let exchange = Exchange::start().await;
    exchange["a"].post("/offerings", offering("a", 5).to_string()).await.ok();
    exchange.write("people.csv", "id;Display name;Regions\nmill;The Mill;north\n");
    exchange.write("needs.csv", format!("{NEEDS}bread,mill,service,Bread,baking,2,days\n"));
    let rows =
        |more: &str| format!("{OFFERINGS}flour,mill,physical_good,Flour,milling,\"1,200\",kg,,\n{more}");
    exchange.write("offerings.csv", rows("a-hours,mill,service,Taken,x,1,days,,\nlost,nobody,service,X,x,1,days,,\nodd,mill,service,X,x,many,days,,\n"));
    let (import, before) = ("import needs.csv offerings.csv people.csv", exchange.log().await.len());

    let refused = exchange.command(import).await;
    for line in 2..=5 {
        assert_eq!(refused.stderr.contains(&format!("offerings.csv, line {line}:")), line > 2, "{refused:?}");
    }
    refused.failed_with("nothing was loaded, because of the 3 rows above");
    exchange.write("offerings.csv", rows(""));
    assert!(exchange.command(&format!("{import} --dry-run")).await.succeeded().contains("needs: 1 to load"));
    assert_eq!(exchange.log().await.len(), before);

    assert!(exchange.command(import).await.succeeded().contains("offerings: 1 loaded, 0 unchanged"));
    assert_eq!(listed(&exchange, "offerings").await[1]["capacity"]["amount"], 1200);
    let loaded = exchange.log().await.len();
    assert!(exchange.command(import).await.succeeded().contains("participants: 0 loaded, 1 unchanged"));
    assert_eq!(exchange.log().await.len(), loaded);
    exchange.command("audit export log.jsonl").await.succeeded();
    exchange.command("audit verify log.jsonl").await.succeeded();
}

#[tokio::test]
async fn a_long_file_shows_progress_and_its_last_row_can_stop_it_all() {
    let exchange = Exchange::start().await;
    let mut rows = OFFERINGS.to_owned();
    for (provider, number) in ["a", "b"].into_iter().flat_map(|id| (0..510).map(move |number| (id, number))) {
        writeln!(rows, "{provider}-{number},{provider},service,Work,work,1,days,,").unwrap();
    }
    exchange.write("long.csv", format!("{rows}last,unknown,service,Work,work,1,days,,\n"));
    exchange.command("import long.csv").await.failed_with("long.csv, line 1022:");
    let planned = exchange.command("import long.csv --enrol-owners --dry-run").await.succeeded();
    assert!(
        planned.contains("participants: 1 to load") && planned.contains("offerings: 1021 to load"),
        "{planned}"
    );
    assert_eq!(listed(&exchange, "offerings").await.len(), 0);

    exchange.write("long.csv", rows);
    let loaded = exchange.command("import long.csv").await;
    assert!(loaded.stderr.contains("Loaded 510 of 1020 rows."), "{loaded:?}");
    assert!(loaded.succeeded().contains("offerings: 1020 loaded"));
}

#[tokio::test]
async fn a_business_loads_its_own_listings_and_hears_how_they_were_read() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent a lister --scopes confirm --out a.json").await.succeeded();
    exchange.write("mine.csv", b"Spare capacity\n\nID;Type;Title;Capabilities;Amount;Unit\nrooms;Service;Caf\xe9;caf\xe9 hire;2,5;days\n");
    let said =
        exchange.command("offerings register mine.csv --as a.json --encoding windows-1252").await.succeeded();
    assert_eq!(said, "Registered rooms. It offers 2.5 days of café hire.\n");

    exchange.write("theirs.json", json!({"needs": [need("a"), need("b")]}).to_string());
    exchange.command("needs register theirs.json --as a.json").await.failed_with("nothing was loaded");
    assert_eq!(listed(&exchange, "needs").await.len(), 0);
}

#[tokio::test]
async fn an_import_is_one_step_and_only_the_operators_changes_participants() {
    let exchange = Exchange::start().await;
    let half = json!({"needs": [need("a"), need("b").with("/id", "a-need")]});
    exchange.operator.post("/import", half.to_string()).await.refused(409, "duplicate", "needs[1]");
    for participant in [
        json!({"id": "new", "display_name": "New", "trust_tier": "anchor"}),
        json!({"id": "a", "display_name": "Renamed", "trust_tier": "anchor"}),
    ] {
        let import = json!({"participants": [participant], "needs": [need("a")]});
        assert_eq!(exchange["a"].post("/import", import.to_string()).await.status, 403);
    }
    assert_eq!(listed(&exchange, "needs").await.len(), 0);
}
