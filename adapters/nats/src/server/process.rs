//! One nats-server process, which cannot outlive the node.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use sep_files::Owner;
use tokio::io::AsyncWriteExt as _;
use tokio::process::{Child, Command};

const GRACE: Duration = Duration::from_secs(10);

/// All that it takes to start the server, once or again.
pub(super) struct Launch {
    pub binary: PathBuf,
    /// The server runs in this folder, and keeps its store there.
    pub store: PathBuf,
    /// This folder has `server.conf`, and takes the server's standard error.
    pub settings: PathBuf,
    /// The server inherits this, so the store stays locked until both the node and the server are gone.
    pub lock: File,
    pub run_as: Option<Owner>,
}

pub(super) struct Process {
    server: Child,
    /// A shell that waits on a pipe from the node. A line on the pipe makes it stop the server gracefully. If
    /// the node dies, even by SIGKILL, the pipe closes and the shell kills the server. That loses nothing,
    /// since the server syncs every write.
    watchdog: Child,
}

impl Process {
    /// Starts the server and its watchdog.
    pub(super) fn spawn(Launch { binary, store, settings, lock, run_as }: &Launch) -> io::Result<Self> {
        let mut command = Command::new(binary);
        if let Some(owner) = run_as {
            command.uid(owner.uid).gid(owner.gid);
        }
        // Both children get their own process group, so that Ctrl-C does not reach them. The node still needs
        // the log while it finishes its requests.
        let server = command
            .arg("--config")
            .arg(settings.join("server.conf"))
            .current_dir(store)
            .stdin(lock.try_clone()?)
            .stdout(Stdio::null())
            .stderr(File::create(settings.join("server.err"))?)
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        let pid = server.id().ok_or_else(|| io::Error::other("nats-server ended at once"))?;
        let watchdog = Command::new("/bin/sh")
            .args([
                "-c",
                r#"read -r _ && kill -INT "$1" && read -r _; kill -KILL "$1""#,
                "sep-watchdog",
                &pid.to_string(),
            ])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        Ok(Self { server, watchdog })
    }

    pub(super) async fn exited(&mut self) -> io::Result<ExitStatus> {
        let status = self.server.wait().await;
        // The server's process id may be reused from here on, so the watchdog must not signal it.
        let _ = self.watchdog.start_kill();
        status
    }

    /// Asks the server to stop, and waits for up to `GRACE`. A server that is still running is then killed,
    /// as `self` is dropped.
    pub(super) async fn stop(mut self) {
        if let Some(pipe) = &mut self.watchdog.stdin
            && pipe.write_all(b"stop\n").await.is_ok()
        {
            let _ = tokio::time::timeout(GRACE, self.exited()).await;
        }
    }
}
