//! Real exchanges and a real anchor, on loopback.

mod entities;
mod probe;
mod registries;
mod searches;

use std::path::{Path, PathBuf};

use sep_engine::testing::Patch as _;
use sep_jose::P256Key;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Exchange, Node, Reply, eventually, http, run, sep};

const FORWARD: &str = "sadar:registry:forward";
const REPLICATE: &str = "sadar:registry:replicate";

fn urn(name: &str) -> String {
    format!("urn:sadar:registry:{name}:primary")
}

fn key(file: &Path) -> P256Key {
    P256Key::from_private_jwk(&serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap()).unwrap()
}

struct Network {
    anchor: Node,
    folder: TempDir,
}

impl Network {
    async fn admitting(names: &[&str]) -> Self {
        let (folder, mut registries) = (TempDir::new().unwrap(), json!({}));
        for name in names {
            let thumbprint =
                run(sep(folder.path()).args(["federation", "key", &format!("{name}.jwk")])).await.succeeded();
            registries[urn(name)] = json!({"key": thumbprint.trim()});
        }
        std::fs::write(folder.path().join("members.json"), json!({"registries": registries}).to_string())
            .unwrap();
        let anchor =
            Node::run(folder.path(), &["federation", "anchor", "members.json", "--listen", "127.0.0.1:0"])
                .await
                .unwrap();
        Self { anchor, folder }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// An exchange whose manifest the anchor has, unless `settings` make it private with a null `anchor`.
    async fn join(&self, name: &str, settings: Value) -> Exchange {
        let mut config = json!({"urn": urn(name), "key": format!("{name}.jwk"), "anchor": self.anchor.url});
        let fields = config.as_object_mut().unwrap();
        fields.extend(settings.as_object().unwrap().clone());
        fields.retain(|_, value| !value.is_null());
        let file = self.file(&format!("{name}.json"));
        std::fs::write(&file, config.to_string()).unwrap();
        let exchange =
            Exchange::start_with(&["--federation", file.to_str().unwrap(), "--call-loopback"]).await;
        let manifest = format!("{}/registries/{}", self.anchor.url, urn(name));
        eventually("the anchor has it", async || {
            config.get("anchor").is_none() || Reply::to(http().get(&manifest)).await.status == 200
        })
        .await;
        exchange
    }
}

/// Publishes `participant`'s manifest, under the key in `PARTICIPANT.jwk`, and returns it.
async fn publish(exchange: &Exchange, participant: &str, fields: &Value) -> String {
    if !exchange.folder().join(format!("{participant}.jwk")).exists() {
        exchange.command(&format!("enrol agent {participant} admin --scopes admin")).await.succeeded();
        exchange.command(&format!("federation key {participant}.jwk")).await.succeeded();
    }
    let scope = fields.get("scope").cloned().unwrap_or_else(|| json!({}));
    exchange.write("manifest.json", fields.clone().with("/scope", scope).to_string());
    let line = format!(
        "federation publish manifest.json --key {participant}.jwk --as admin@{participant}.json --json"
    );
    serde_json::from_str::<Value>(&exchange.command(&line).await.succeeded()).unwrap()["manifest"]
        .as_str()
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn the_demo_finds_an_offering_on_another_exchange_and_shows_a_block() {
    let folder = TempDir::new().unwrap();
    let story =
        run(sep(folder.path()).args(["demo", "federation"]).env("TMPDIR", folder.path())).await.succeeded();
    for beat in ["south:primary  brand-design", "scope_violation", "refused by this registry's lists"] {
        assert!(story.contains(beat), "{story}");
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}
