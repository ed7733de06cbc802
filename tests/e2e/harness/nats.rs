//! A nats-server that a test can kill and start again, alone or as the first of a cluster.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::LazyLock;

use async_nats::jetstream;
use sep_nats::server::{Download, locate};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::{Machine, Reply, eventually, http};

pub(super) static BINARY: LazyLock<PathBuf> = LazyLock::new(|| locate(Download::Allowed).unwrap());

pub(crate) struct Nats {
    process: Child,
    folder: TempDir,
    pub url: String,
    /// The environment variables that a cluster member's configuration reads. A lone server has none.
    environment: Vec<(&'static str, String)>,
    peers: Vec<Self>,
    machine: Option<Machine>,
}

pub(crate) fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Nats {
    pub(crate) async fn start() -> Self {
        Self::start_with("").await
    }

    pub(crate) async fn start_with(more_settings: &str) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("more"), more_settings).unwrap();
        let (process, url) = spawn(&folder, "-1").await;
        Self { process, folder, url, environment: Vec::new(), peers: Vec::new(), machine: None }
    }

    /// Starts a cluster of three servers, with the configuration that docker-compose.yml gives them.
    pub(crate) async fn cluster() -> Self {
        let addresses = [(); 3].map(|()| [(); 3].map(|()| format!("127.0.0.1:{}", free_port())));
        Self::cluster_at(addresses, [None; 3]).await
    }

    /// Starts that cluster with a machine for each server. The test must be in namespaces of its own.
    pub(crate) async fn on_machines() -> Self {
        let addresses = Machine::ALL
            .map(|machine| [4222, 8222, 6222].map(|port| format!("{}:{port}", machine.address())));
        Self::cluster_at(addresses, Machine::ALL.map(Some)).await
    }

    async fn cluster_at(addresses: [[String; 3]; 3], machines: [Option<Machine>; 3]) -> Self {
        let routes = json!(addresses.each_ref().map(|[.., route]| format!("nats://route:route@{route}")));
        let member = |index: usize| {
            let ([listen, monitor, route], machine) = (&addresses[index], machines[index]);
            let settings = [
                ("NAME", &*listen.replace(['.', ':'], "-")),
                ("LISTEN", listen),
                ("MONITOR", monitor),
                ("CLUSTER_LISTEN", route),
                ("STORE", "."),
                ("ROUTE_PASSWORD", "route"),
                ("NODE_PASSWORD", "node"),
                ("CARD_PASSWORD", "card"),
            ]
            .map(|(name, text)| (name, json!(text).to_string()));
            let (folder, environment) = (
                machine.map_or_else(|| TempDir::new().unwrap(), Machine::build),
                [&settings[..], &[("ROUTES", routes.to_string())]].concat(),
            );
            Self {
                process: spawn_member(&folder, &environment, machine),
                machine,
                folder,
                url: format!("nats://node:node@{listen}"),
                environment,
                peers: Vec::new(),
            }
        };
        let [mut first, second, third] = [0, 1, 2].map(member);
        first.url = [&*first.url, &second.url, &third.url].join(",");
        first.peers = vec![second, third];
        first.until_healthy().await;
        first
    }

    fn setting(&self, wanted: &str) -> &str {
        self.environment.iter().find(|(name, _)| *name == wanted).unwrap().1.trim_matches('"')
    }

    pub(crate) async fn until_healthy(&self) {
        for server in self.peers.iter().chain([self]) {
            let url = format!("http://{}/healthz", server.setting("MONITOR"));
            eventually("the cluster is healthy", async || Reply::to(http().get(&url)).await.status == 200)
                .await;
        }
    }

    /// Waits until the log's stream has a leader, and returns that server.
    pub(crate) async fn leader(&mut self) -> &mut Self {
        let (jetstream, mut name) = (jetstream::new(self.client_as("node").await), None);
        eventually("the stream has a leader", async || {
            name = jetstream
                .get_stream("SEP_EVENTS")
                .await
                .ok()
                .and_then(|stream| stream.cached_info().cluster.clone()?.leader);
            name.is_some()
        })
        .await;
        match self.peers.iter().position(|peer| Some(peer.setting("NAME")) == name.as_deref()) {
            Some(index) => &mut self.peers[index],
            None => self,
        }
    }

    /// Returns a server that does not lead the log's stream.
    pub(crate) async fn follower(&mut self) -> &mut Self {
        let leader = self.leader().await.own_url().to_owned();
        if self.own_url() == leader { &mut self.peers[0] } else { self }
    }

    pub(crate) fn machine(&self) -> Machine {
        self.machine.unwrap()
    }

    pub(crate) fn disk(&self) -> &std::path::Path {
        self.folder.path()
    }

    /// Returns the servers of a cluster other than the one at `url`.
    pub(crate) fn others(&self, url: &str) -> impl Iterator<Item = &Self> {
        self.peers.iter().chain([self]).filter(move |server| server.own_url() != url)
    }

    /// Returns the URL of this server alone.
    pub(crate) fn own_url(&self) -> &str {
        self.url.split(',').next().unwrap()
    }

    pub(crate) fn url_of(&self, user: &str) -> String {
        self.url.replace("node", user)
    }

    pub(crate) async fn client_as(&self, user: &str) -> async_nats::Client {
        async_nats::ConnectOptions::with_user_and_password(user.to_owned(), user.to_owned())
            .connect(self.setting("LISTEN"))
            .await
            .unwrap()
    }

    pub(crate) async fn kill(&mut self) {
        self.process.kill().await.unwrap();
    }

    pub(crate) async fn restart(&mut self) {
        self.process = if self.environment.is_empty() {
            spawn(&self.folder, self.url.rsplit(':').next().unwrap()).await.0
        } else {
            spawn_member(&self.folder, &self.environment, self.machine)
        };
    }

    /// Kills the server, copies its store, restarts it, and returns the copy.
    pub(crate) async fn back_up(&mut self) -> TempDir {
        let backup = TempDir::new().unwrap();
        self.kill().await;
        copy_store(&self.folder, &backup).await;
        self.restart().await;
        backup
    }

    pub(crate) async fn restore(&mut self, backup: &TempDir) {
        self.kill().await;
        std::fs::remove_dir_all(self.folder.path().join("jetstream")).unwrap();
        copy_store(backup, &self.folder).await;
        self.restart().await;
    }

    pub(crate) fn signal(&self, signal: rustix::process::Signal) {
        super::node::signal(self.process.id().unwrap(), signal);
    }

    pub(crate) async fn client(&self) -> async_nats::Client {
        async_nats::connect(&self.url).await.unwrap()
    }

    pub(crate) async fn jetstream(&self) -> jetstream::Context {
        jetstream::new(self.client().await)
    }
}

async fn copy_store(from: &TempDir, to: &TempDir) {
    super::run(Command::new("cp").arg("-r").arg(from.path().join("jetstream")).arg(to.path()))
        .await
        .succeeded();
}

fn spawn_member(folder: &TempDir, environment: &[(&str, String)], machine: Option<Machine>) -> Child {
    let mut command = machine.map_or_else(
        || Command::new(&*BINARY),
        |machine| {
            let mut command = Command::new("ip");
            command.args(["netns", "exec", &machine.name()]).arg(&*BINARY);
            command
        },
    );
    command
        .args(["-c", concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/nats.conf")])
        .envs(environment.iter().cloned());
    command.current_dir(folder).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap()
}

async fn spawn(folder: &TempDir, port: &str) -> (Child, String) {
    let config = format!(
        "listen: \"127.0.0.1:{port}\"\nports_file_dir: \".\"\njetstream {{ store_dir: \".\", sync_interval: always }}\ninclude ./more"
    );
    std::fs::write(folder.path().join("conf"), config).unwrap();
    let mut command = Command::new(&*BINARY);
    let process = command
        .args(["-c", "conf"])
        .current_dir(folder)
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap();

    // The server writes this file once it listens.
    let suffix = format!("_{}.ports", process.id().unwrap());
    let url = || {
        let file = std::fs::read_dir(folder)
            .unwrap()
            .flatten()
            .find(|file| file.file_name().to_string_lossy().ends_with(&suffix))?;
        let ports: Value = serde_json::from_slice(&std::fs::read(file.path()).ok()?).ok()?;
        Some(ports["nats"][0].as_str()?.to_owned())
    };
    eventually("nats-server listens", async || url().is_some()).await;
    (process, url().unwrap())
}
