//! Starts the private server, restarts it when it dies, and stops it.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{PermissionsExt as _, chown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use sep_files::Owner;
use tempfile::TempDir;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::config::Config;
use super::process::{Launch, Process};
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
    restart: Arc<Notify>,
    supervisor: JoinHandle<()>,
    _settings: Option<TempDir>,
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
        let (launch, client_file) = (prepare(binary, data).await?, data.join(CLIENT_FILE));
        let (process, config) = boot(&launch, Some(&client_file)).await?;
        config.write_client_file(&client_file)?;
        sep_files::replace_private(&launch.store.join(NODE_URL_FILE), config.node_url())?;
        Ok(Self::supervising(process, launch, &config, None))
    }

    /// Starts the server for one command, such as a backup. Nothing in `data` but the store is written, so
    /// other clients keep their address. Root runs the server as the store's owner, who can then still use it.
    pub async fn start_for_upkeep(binary: &Path, data: &Path) -> Result<Self, StartError> {
        let (mut launch, settings) = (prepare(binary, data).await?, TempDir::new()?);
        launch.settings = settings.path().to_owned();
        launch.run_as = Owner::other_than_root(&launch.store);
        if launch.run_as.is_some() {
            fs::set_permissions(&settings, fs::Permissions::from_mode(0o711))?;
        }
        let booted = match boot(&launch, None).await {
            // The program may be where only root can reach it, such as in root's cache.
            Err(StartError::Io(error))
                if error.kind() == io::ErrorKind::PermissionDenied && launch.run_as.is_some() =>
            {
                let copy = settings.path().join("nats-server");
                fs::copy(&launch.binary, &copy)?;
                fs::set_permissions(&copy, fs::Permissions::from_mode(0o755))?;
                launch.binary = copy;
                boot(&launch, None).await
            }
            booted => booted,
        };
        let (process, config) = booted?;
        Ok(Self::supervising(process, launch, &config, Some(settings)))
    }

    fn supervising(process: Process, launch: Launch, config: &Config, settings: Option<TempDir>) -> Self {
        let (stop, restart) = (CancellationToken::new(), Arc::new(Notify::new()));
        let supervisor = tokio::spawn(supervise(process, launch, stop.clone(), Arc::clone(&restart)));
        Self { url: config.node_url(), stop, restart, supervisor, _settings: settings }
    }

    /// Returns the URL, with the node's password, of the server that another process is running in `data`, if
    /// there is one.
    pub async fn running_in(data: &Path) -> Option<String> {
        let store = data.join("nats");
        // A copy of a folder has the address of the original's server, but not its lock.
        if File::open(store.join("lock")).ok()?.try_lock_shared().is_ok() {
            return None;
        }
        let url = fs::read_to_string(store.join(NODE_URL_FILE)).ok()?;
        connection::is_reachable(&url).await.then_some(url)
    }

    /// Returns a function that restarts the server. After one failed write, a stream takes no more until then.
    pub fn restarter(&self) -> impl Fn() + Send + Sync + use<> {
        let restart = Arc::clone(&self.restart);
        move || restart.notify_one()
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

async fn prepare(binary: &Path, data: &Path) -> Result<Launch, StartError> {
    // The server runs in its own folder, where a relative path would mean something else.
    let store = std::path::absolute(data.join("nats"))?;
    let binary =
        if binary.components().count() > 1 { std::path::absolute(binary)? } else { binary.to_owned() };
    sep_files::create_private_folder(&store)?;
    let lock = lock(&store).await?.ok_or_else(|| StartError::InUse(data.to_owned()))?;
    Ok(Launch { binary, settings: store.clone(), store, lock, run_as: None })
}

/// Starts the server, and waits until it accepts connections.
async fn boot(launch: &Launch, client_file: Option<&Path>) -> Result<(Process, Config), StartError> {
    let file = launch.settings.join("server.conf");
    for _ in 0..START_ATTEMPTS {
        let config = Config::choose(client_file)?;
        sep_files::replace_private(&file, config.render())?;
        if let Some(owner) = launch.run_as {
            chown(&file, Some(owner.uid), Some(owner.gid))?;
        }
        let (mut process, url) = (Process::spawn(launch)?, config.node_url());
        tokio::select! {
            _ = process.exited() => {}
            ready = timeout(START_TIMEOUT, accepts(&url)) => match ready {
                Ok(()) => return Ok((process, config)),
                Err(_) => break,
            },
        }
    }
    Err(StartError::Failed(end_of_server_log(launch)))
}

/// Locks the store, since two servers on one store would corrupt it. Returns `None` if another process keeps
/// the lock.
async fn lock(folder: &Path) -> io::Result<Option<File>> {
    let (path, give_up) = (folder.join("lock"), Instant::now() + LOCK_TIMEOUT);
    // A lock needs no right to write, so it does not matter who made the file.
    let file = File::open(&path).or_else(|_| File::create_new(&path)).or_else(|_| File::open(&path))?;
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

async fn supervise(process: Process, launch: Launch, stop: CancellationToken, restart: Arc<Notify>) {
    let mut running = Some(process);
    while !stop.is_cancelled() {
        if let Some(mut process) = running.take() {
            tokio::select! {
                () = stop.cancelled() => return process.stop().await,
                () = restart.notified() => process.stop().await,
                status = process.exited() => tracing::warn!(
                    "nats-server ended ({}); starting it again",
                    status.map_or_else(|error| error.to_string(), |status| status.to_string())
                ),
            }
        }
        if stop.run_until_cancelled(sleep(RESTART_PAUSE)).await.is_some() {
            let started = Process::spawn(&launch);
            running =
                started.inspect_err(|error| tracing::error!(%error, "nats-server could not be started")).ok();
        }
    }
}

fn end_of_server_log(launch: &Launch) -> String {
    let last_line = |path: &Path| Some(fs::read_to_string(path).ok()?.lines().next_back()?.to_owned());
    let log = launch.store.join("server.log");
    let said = last_line(&launch.settings.join("server.err")).or_else(|| last_line(&log)).unwrap_or_default();
    format!("{said} (see {})", log.display())
}
