//! Showing offerings, and publishing the manifest that lets a participant search for them elsewhere.
//! The commands and the demo both do this.

use sep_client::Client;
use sep_events::sadar::MANIFEST_TYPE;
use sep_events::time::Timestamp;
use sep_jose::P256Key;
use serde_json::{Map, Value, json};

use crate::terminal::{field, items, say, table, words};

pub(crate) fn offering_row(item: &Value) -> [String; 4] {
    let left = words(["/capacity/left", "/capacity/unit"].map(|at| field(item, at)));
    [field(item, "/offering/id"), field(item, "/offering/provider"), left, field(item, "/offering/title")]
}

pub(crate) async fn publish_manifest(
    admin: &Client,
    mut fields: Map<String, Value>,
    key: &P256Key,
) -> anyhow::Result<String> {
    // `scope` is required. If it were optional, misspelling the field's name would allow every search.
    anyhow::ensure!(
        fields.contains_key("scope"),
        "the manifest has no `scope`; give {{}} to allow any search"
    );
    let urn = format!("{}:entity:{}", admin.registry_urn().await?, admin.participant_id());
    for (name, default) in [
        ("urn", json!(urn)),
        ("version", json!(Timestamp::now().since(Timestamp::EPOCH).num_milliseconds())),
        ("jwks", key.jwks()),
    ] {
        fields.entry(name).or_insert(default);
    }
    let manifest = key.sign(MANIFEST_TYPE, &fields.into()).map_err(anyhow::Error::msg)?;
    Ok(admin.publish_manifest(&manifest).await.map(|()| manifest)?)
}

pub(crate) fn describe_results(results: &Value) -> std::io::Result<()> {
    let row = |item: &Value| {
        let [id, provider, left, title] = offering_row(item);
        [field(item, "/registry"), id, provider, left, title]
    };
    table(["REGISTRY", "OFFERING", "PROVIDER", "LEFT", "TITLE"], items(results, "/items").iter().map(row))?;
    items(results, "/gaps")
        .iter()
        .try_for_each(|gap| say!("Missing from {}: {}", field(gap, "/registry"), field(gap, "/reason")))
}
