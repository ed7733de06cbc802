//! `sep demo federation`: an anchor, and two exchanges that search each other.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context as _, ensure};
use sep_client::Client;
use serde_json::{Map, Value, json};

use super::cast::Cast;
use crate::listings::{describe_results, publish_manifest};
use crate::node::federation::{AnchorOptions, key_in};
use crate::node::{Downloads, HttpOptions, Node, Options};
use crate::terminal::{field, items, say};

const NORTH: &str = "urn:sadar:registry:north:primary";
const SOUTH: &str = "urn:sadar:registry:south:primary";
const PAUSE: Duration = Duration::from_millis(100);
const MAX_TRIES: usize = 100;

pub(super) async fn run(
    folder: &Path,
    downloads: Downloads,
    interrupted: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let admitted =
        |name: &str| anyhow::Ok(json!({"key": key_in(&folder.join(format!("{name}.jwk")))?.thumbprint()}));
    let members = folder.join("members.json");
    std::fs::write(
        &members,
        json!({"registries": {NORTH: admitted("north")?, SOUTH: admitted("south")?}}).to_string(),
    )?;
    let options = AnchorOptions {
        members,
        data: folder.join("anchor"),
        listen: ([127, 0, 0, 1], 0).into(),
        http: HttpOptions::default(),
    };
    let (anchor, serving) = options.start().await?;
    tokio::spawn(serving);
    say!("A trust anchor at {anchor} has admitted two registries.")?;

    let start = async |name: &str, urn: &str, peer: &str, block: &[&str]| {
        let file = folder.join(format!("{name}.json"));
        let config = json!({"urn": urn, "key": format!("{name}.jwk"), "anchor": anchor, "peers": {peer: "sadar:registry:forward"}, "block": block});
        std::fs::write(&file, config.to_string())?;
        let node = Node::start(&Options {
            federation: Some(file),
            call_loopback: true,
            ..Options::sandbox(folder.join(name), downloads)
        })
        .await?;
        say!("The exchange {urn} is running at {}.", node.url())?;
        anyhow::Ok(node)
    };
    let north = Box::pin(start("north", NORTH, SOUTH, &[SOUTH])).await?;
    let north_url = north.url();
    let with_south = async {
        let south = Box::pin(start("south", SOUTH, NORTH, &[])).await?;
        let urls = [north_url, south.url()];
        let playing = async {
            tokio::select! {
                outcome = Box::pin(play(folder, &urls)) => outcome,
                outcome = interrupted => outcome,
            }
        };
        south.run_until(playing).await
    };
    Box::pin(north.run_until(with_south)).await
}

async fn play(folder: &Path, [north, south]: &[String; 2]) -> anyhow::Result<()> {
    let (north, south) =
        (Cast::enrol(north, &folder.join("north")).await?, Cast::enrol(south, &folder.join("south")).await?);
    let offering = json!({
        "id": "brand-design", "type": "service", "provider": "agency", "status": "available", "title": "Spare design days",
        "capability_matching": {"capability_outputs": ["brand design"], "capacity_available": {"amount": 12, "unit": "days"}},
    });
    south
        .enrol_agent("agency", "lister", json!({"scopes": ["sep:confirm"]}))
        .await?
        .register_offering(&offering)
        .await?;
    let (northern, southern) = (searcher(&north, folder).await?, searcher(&south, folder).await?);
    let design = json!({"capability": "design"});

    say!()?;
    say!("A broker in the north, whose manifest lets it look for design, searches:")?;
    let found = until(&northern, &design, |results| !items(results, "/items").is_empty()).await?;
    describe_results(&found)?;

    say!()?;
    say!("It looks for something else, and gets an error rather than an empty list:")?;
    let refusal = northern
        .search_federation(&json!({"capability": "catering"}))
        .await
        .err()
        .context("the search was let through")?;
    say!("{refusal}")?;

    say!()?;
    say!(
        "The north has blocked the south. Though the anchor vouches for it, a search from there is refused:"
    )?;
    let refused =
        until(&southern, &design, |results| field(results, "/gaps/0/reason").contains("lists")).await?;
    ensure!(
        items(&refused, "/items").iter().all(|item| field(item, "/registry") == SOUTH),
        "the block was passed"
    );
    Ok(describe_results(&refused)?)
}

async fn searcher(cast: &Cast, folder: &Path) -> anyhow::Result<Client> {
    let admin = cast.enrol_agent("broker", "admin", json!({"scopes": ["sep:admin", "sep:discover"]})).await?;
    let manifest = Map::from_iter([("scope".to_owned(), json!({"capabilities": ["design"]}))]);
    publish_manifest(&admin, manifest, &key_in(&folder.join("broker.jwk"))?).await.map(|_| admin)
}

/// Repeats a search until `is_settled` accepts the results. Early searches may miss, because each exchange
/// publishes its manifest to the anchor in the background.
async fn until(
    broker: &Client,
    search: &Value,
    is_settled: impl Fn(&Value) -> bool,
) -> anyhow::Result<Value> {
    let mut tries = 0..MAX_TRIES;
    loop {
        let results = broker.search_federation(search).await?;
        if is_settled(&results) {
            return Ok(results);
        }
        tries.next().with_context(|| format!("the search keeps giving {results}"))?;
        tokio::time::sleep(PAUSE).await;
    }
}
