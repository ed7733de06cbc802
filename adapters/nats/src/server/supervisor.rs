//! Starts the private server, restarts it when it dies, and stops it.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::config::Config;
use super::process::Process;
use crate::connection;

/// How long to wait for the store's lock. The server of a killed node exits well within this time.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the server may take to start. Recovering a large store takes a while.
const START_TIMEOUT: Duration = Duration::from_mins(5);
/// A start is retried, because another program may take the chosen port before the server binds it.
const START_ATTEMPTS: usize = 3;
const CLIENT_FILE: &str = "nats.json";
const NODE_URL_FILE: &str = "node.url";
const POLL: Duration = Duration::from_millis(20);
const RESTART_PAUSE: Duration = Duration::from_millis(500);

pub struct PrivateServer {
    url: String,
    stop: CancellationToken,
    supervisor: JoinHandle<()>,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("another sep is already serving {0}")]
    InUse(PathBuf),
    #[error("nats-server did not start: {0}")]
    Failed(String),
    #[error("nats-server did not start: {0}")]
    Io(#[from] io::Error),
}

impl PrivateServer {
    /// Starts the server with its files in `data/nats`, and writes its address to `data/nats.json` for other
    /// clients.
    pub async fn start(binary: &Path, data: &Path) -> Result<Self, StartError> {
        let (folder, client_file) = (data.join("nats"), data.join(CLIENT_FILE));
        sep_files::create_private_folder(&folder)?;
        let lock = lock(&folder).await?.ok_or_else(|| StartError::InUse(data.to_owned()))?;
        // The server runs in its own folder, where a relative path would mean something else.
        let binary =
            if binary.components().count() > 1 { std::path::absolute(binary)? } else { binary.to_owned() };

        for _ in 0..START_ATTEMPTS {
            let config = Config::choose(&client_file)?;
            sep_files::replace_private(&folder.join("server.conf"), config.render())?;
            let mut process = Process::spawn(&binary, &folder, &lock)?;
            let url = config.node_url();
            tokio::select! {
                _ = process.exited() => continue,
                ready = timeout(START_TIMEOUT, accepts(&url)) => if ready.is_err() { break },
            }
            config.write_client_file(&client_file)?;
            sep_files::replace_private(&folder.join(NODE_URL_FILE), &url)?;
            let stop = CancellationToken::new();
            let supervisor = tokio::spawn(supervise(
                process,
                move || Process::spawn(&binary, &folder, &lock),
                stop.clone(),
            ));
            return Ok(Self { url, stop, supervisor });
        }
        Err(StartError::Failed(end_of_server_log(&folder)))
    }

    /// Returns the URL, with the node's password, of the server that another process is running in `data`, if
    /// there is one.
    pub async fn running_in(data: &Path) -> Option<String> {
        let url = fs::read_to_string(data.join("nats").join(NODE_URL_FILE)).ok()?;
        crate::connection::is_reachable(&url).await.then_some(url)
    }

    /// Returns the URL that the node connects to, which includes its password.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub async fn stop(mut self) {
        self.stop.cancel();
        let _ = (&mut self.supervisor).await;
    }
}

impl Drop for PrivateServer {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

impl fmt::Debug for PrivateServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateServer").finish_non_exhaustive()
    }
}

/// Locks the store, since two servers on one store would corrupt it. Returns `None` if another process keeps
/// the lock.
async fn lock(folder: &Path) -> io::Result<Option<File>> {
    let (file, give_up) = (File::create(folder.join("lock"))?, Instant::now() + LOCK_TIMEOUT);
    while Instant::now() < give_up {
        match file.try_lock() {
            Ok(()) => return Ok(Some(file)),
            Err(TryLockError::WouldBlock) => sleep(POLL).await,
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(None)
}

async fn accepts(url: &str) {
    while !connection::is_reachable(url).await {
        sleep(POLL).await;
    }
}

async fn supervise(mut process: Process, respawn: impl Fn() -> io::Result<Process>, stop: CancellationToken) {
    while let Some(status) = stop.run_until_cancelled(process.exited()).await {
        tracing::warn!(
            "nats-server ended ({}); starting it again",
            status.map_or_else(|error| error.to_string(), |status| status.to_string())
        );
        sleep(RESTART_PAUSE).await;
        match respawn() {
            Ok(next) => process = next,
            Err(error) => tracing::error!(%error, "nats-server could not be started"),
        }
    }
    process.stop().await;
}

fn end_of_server_log(folder: &Path) -> String {
    let last_line = |name| Some(fs::read_to_string(folder.join(name)).ok()?.lines().next_back()?.to_owned());
    let said = last_line("server.err").or_else(|| last_line("server.log")).unwrap_or_default();
    format!("{said} (see {})", folder.join("server.log").display())
}
