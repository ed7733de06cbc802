//! One run of the server, which cannot outlive us.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use tokio::io::AsyncWriteExt as _;
use tokio::process::{Child, Command};

const GRACE: Duration = Duration::from_secs(10);

pub(super) struct Process {
    server: Child,
    /// A shell that waits on a pipe from us. A line makes it stop the server gently. If we die,
    /// even by SIGKILL, the pipe closes and it kills the server, which has synced every write.
    watchdog: Child,
}

impl Process {
    /// The server inherits `lock`, so the store stays locked until both of us are gone.
    pub(super) fn spawn(binary: &Path, folder: &Path, lock: &File) -> io::Result<Self> {
        // Their own process groups keep a Ctrl-C from them: the node still needs the log to drain.
        let server = Command::new(binary)
            .args(["--config", "server.conf"])
            .current_dir(folder)
            .stdin(lock.try_clone()?)
            .stdout(Stdio::null())
            .stderr(File::create(folder.join("server.err"))?)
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
        // The process id is free for reuse now, so the watchdog must not act on it.
        let _ = self.watchdog.start_kill();
        status
    }

    /// Dropping it afterwards kills a server that did not stop in time.
    pub(super) async fn stop(mut self) {
        if let Some(pipe) = &mut self.watchdog.stdin
            && pipe.write_all(b"stop\n").await.is_ok()
        {
            let _ = tokio::time::timeout(GRACE, self.exited()).await;
        }
    }
}
