//! A sandbox exchange on a nats-server of its own, with the participants of `sep_engine::testing` enrolled.

use std::collections::BTreeMap;
use std::ops::Index;
use std::path::{Path, PathBuf};

use sep_engine::testing::{CHAIN, START, complete, confirm, signal, start};
use sep_events::crypto::SigningKey;
use sep_verifier::{Trust, verify};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Agent, Nats, Node, Outcome, eventually, run, sep};

const PARTY_SCOPES: [&str; 4] = ["sep:receive_proposals", "sep:confirm", "sep:execute", "sep:dispute"];

pub(crate) struct Exchange {
    pub node: Node,
    pub nats: Nats,
    pub operator: Agent,
    agents: BTreeMap<&'static str, Agent>,
    folder: TempDir,
}

impl Exchange {
    pub(crate) async fn start() -> Self {
        Self::start_with(&[]).await
    }

    pub(crate) async fn start_with(more: &[&str]) -> Self {
        Self::production(&[&["--sandbox", "--clock", START], more].concat()).await
    }

    /// Starts a production exchange, unless `options` include `--sandbox`.
    pub(crate) async fn production(options: &[&str]) -> Self {
        Self::on(Nats::start().await, options).await
    }

    pub(crate) async fn on(nats: Nats, options: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let node = Node::start(folder.path(), &[&["--nats", &nats.url], options].concat()).await.unwrap();
        Self::around(node, nats, folder).await
    }

    /// Enrols the usual participants on a new node that runs in `folder`.
    pub(crate) async fn around(node: Node, nats: Nats, folder: TempDir) -> Self {
        let operator = Agent::operator(&node.url, folder.path()).await;
        let mut exchange = Self { node, nats, operator, agents: BTreeMap::new(), folder };

        for name in ["a", "b", "c", "d", "broker", "adapter"] {
            let grant = match name {
                "broker" => json!({"scopes": ["sep:propose", "sep:discover"]}),
                "adapter" => json!({"scopes": ["sep:settle"], "rails": ["acme"]}),
                _ => {
                    json!({"scopes": PARTY_SCOPES, "delegation_limits": {"max_concurrent_chains": 100_000}})
                }
            };
            let participant = json!({"id": name, "display_name": name, "trust_tier": "anchor"});
            exchange.operator.post("/participants", participant.to_string()).await.ok();
            let mut agent = exchange.enrol(name, "bot", grant).await;
            if name.len() == 1 {
                agent.approver =
                    Some(exchange.enrol(name, "approver", json!({"scopes": ["sep:approve"]})).await.into());
            }
            exchange.agents.insert(name, agent);
        }
        exchange
    }

    pub(crate) async fn enrol(&self, participant: &str, name: &str, mut grant: Value) -> Agent {
        let key = SigningKey::generate();
        grant["name"] = name.into();
        grant["public_key"] = json!(key.public_key());
        let credentials =
            self.operator.post(&format!("/participants/{participant}/agents"), grant.to_string()).await.ok();
        Agent::log_in(&self.node.url, &credentials, key).await
    }

    pub(crate) async fn log_everyone_in(&mut self) {
        self.operator = Agent::operator(&self.node.url, self.folder()).await;
        for agent in self.agents.values_mut() {
            agent.log_in_again().await;
            if let Some(approver) = &mut agent.approver {
                approver.log_in_again().await;
            }
        }
    }

    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Runs `sep` in the exchange's folder. No argument in `line` may hold a space.
    pub(crate) async fn command(&self, line: &str) -> Outcome {
        run(sep(self.folder()).args(line.split(' ')).env("SEP_URL", &self.node.url)).await
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder().join(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.folder().join(name), contents).unwrap();
    }

    pub(crate) fn data(&self, file: &str) -> PathBuf {
        self.folder().join("sep-data").join(file)
    }

    /// Starts the node again, in the same folder and at the same address. The previous process must have
    /// ended.
    pub(crate) async fn restart(&mut self) -> Result<(), Outcome> {
        self.restart_with(&[]).await
    }

    pub(crate) async fn restart_with(&mut self, more: &[&str]) -> Result<(), Outcome> {
        let arguments =
            [&["--sandbox", "--nats", &self.nats.url, "--listen", self.node.address()], more].concat();
        self.node = Node::start(self.folder(), &arguments).await?;
        Ok(())
    }

    /// Starts another node on the same stream, and returns it with its folder.
    pub(crate) async fn another_node(&self, more: &[&str]) -> (Node, TempDir) {
        let folder = TempDir::new().unwrap();
        std::fs::create_dir(folder.path().join("sep-data")).unwrap();
        std::fs::copy(self.data("exchange.key"), folder.path().join("sep-data/exchange.key")).unwrap();
        (
            Node::start(folder.path(), &[&["--sandbox", "--nats", &self.nats.url], more].concat())
                .await
                .unwrap(),
            folder,
        )
    }

    pub(crate) fn agents(&self) -> BTreeMap<&'static str, Agent> {
        self.agents.clone()
    }

    /// Sends the proposal as the broker, and a confirmation from each party. Each letter of `parties` names
    /// one, as in `"abc"`.
    pub(crate) async fn commit(&self, proposal: Value, parties: &str) {
        self["broker"].send(proposal).await.ok();
        for party in parties.split_inclusive(|_| true) {
            self[party].send(confirm(party)).await.ok();
        }
    }

    pub(crate) async fn satisfy(&self, edge: &str) {
        let (provider, recipient) = edge.split_at(1);
        self[provider].send(start(edge)).await.ok();
        self[provider].send(complete(edge)).await.ok();
        self[recipient].send(signal(edge, "satisfied")).await.ok();
    }

    pub(crate) async fn move_clock(&self, now: &str) {
        self.operator.post("/sandbox/clock", json!({"now": now}).to_string()).await.ok();
    }

    pub(crate) async fn chain(&self) -> Value {
        self.operator.get(&format!("/chains/{CHAIN}")).await.ok()
    }

    /// Waits until the chain has `value` at a JSON pointer.
    pub(crate) async fn until(&self, pointer: &str, value: &str) {
        eventually(&format!("{pointer} is {value}"), async || {
            self.chain().await.pointer(pointer).is_some_and(|found| found == value)
        })
        .await;
    }

    pub(crate) async fn until_logged(&self, kind: &str, count: usize) {
        eventually(&format!("{count} of {kind}"), async || {
            self.log().await.iter().filter(|event| event["type"] == kind).count() >= count
        })
        .await;
    }

    /// Verifies the whole log, and returns every event.
    pub(crate) async fn log(&self) -> Vec<Value> {
        let export = self.operator.get("/events").await.text;
        verify(export.as_bytes(), &Trust::default()).unwrap();
        export.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl Index<&str> for Exchange {
    type Output = Agent;

    fn index(&self, name: &str) -> &Agent {
        &self.agents[name]
    }
}
