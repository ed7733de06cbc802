//! A nats-server that a test can kill and start again.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::LazyLock;

use async_nats::jetstream;
use sep_adapters::nats_server::{Download, locate};
use serde_json::Value;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::eventually;

pub(super) static BINARY: LazyLock<PathBuf> = LazyLock::new(|| locate(Download::Allowed).unwrap());

pub(crate) struct Nats {
    process: Child,
    folder: TempDir,
    pub url: String,
}

impl Nats {
    pub(crate) async fn start() -> Self {
        Self::start_with("").await
    }

    pub(crate) async fn start_with(more_settings: &str) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("more"), more_settings).unwrap();
        let (process, url) = spawn(&folder, "-1").await;
        Self { process, folder, url }
    }

    pub(crate) async fn kill(&mut self) {
        self.process.kill().await.unwrap();
    }

    pub(crate) async fn restart(&mut self) {
        (self.process, _) = spawn(&self.folder, self.url.rsplit(':').next().unwrap()).await;
    }

    /// A copy of its store, taken while it is stopped for a moment.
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
