//! The `sep` binary, as a command and as a server.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt as _, BufReader};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use super::PATIENCE;

/// Returns a command that runs `sep` in `folder`, without the caller's `SEP_` environment variables.
pub(crate) fn sep(folder: &Path) -> Command {
    release(env!("CARGO_BIN_EXE_sep"), folder)
}

/// Returns a command that has `script` start `sep`, which the script names as `"$@"`.
pub(crate) fn sep_from_shell(folder: &Path, shell: &[&str], script: &str) -> Command {
    let mut command = release(shell[0], folder);
    command.args(&shell[1..]).args(["-ec", script, "sh", env!("CARGO_BIN_EXE_sep")]);
    command
}

/// Does the same for any build of `sep`.
pub(crate) fn release(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SEP_")) {
        command.env_remove(name);
    }
    command
        .current_dir(folder)
        .env("SEP_NATS_SERVER", &*super::nats::BINARY)
        .env("XDG_CACHE_HOME", folder.join("cache"))
        .stdin(Stdio::null())
        .kill_on_drop(true);
    command
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Asserts that the command succeeded, and returns its standard output.
    #[track_caller]
    pub(crate) fn succeeded(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn failed_with(self, cause: &str) {
        assert!(
            self.code == Some(1) && (self.stderr.contains(cause) || self.stdout.contains(cause)),
            "expected {cause:?} in {self:#?}"
        );
    }
}

pub(crate) async fn run(command: &mut Command) -> Outcome {
    run_within(PATIENCE, command).await
}

pub(crate) async fn run_within(limit: std::time::Duration, command: &mut Command) -> Outcome {
    let output = timeout(limit, command.output()).await.expect("the command ends").unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub(super) fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid.try_into().unwrap()).unwrap(), signal).unwrap();
}

/// A running server process. For `sep serve`, its data is in `sep-data` below its folder.
pub(crate) struct Node {
    process: Child,
    log: PathBuf,
    pub url: String,
}

impl Node {
    /// Starts `sep serve`, and returns once it is ready. If it exits first, the error has its exit code and
    /// log.
    pub(crate) async fn start(folder: &Path, arguments: &[&str]) -> Result<Self, Outcome> {
        let defaults = [["--listen", "127.0.0.1:0"], ["--limit-scale", "1000"]];
        let unset: Vec<_> =
            defaults.into_iter().filter(|[name, _]| !arguments.contains(name)).flatten().collect();
        Self::run(folder, &[&["serve"], arguments, &unset].concat()).await
    }

    /// Starts any long-running subcommand of `sep`, and waits as `start` does.
    pub(crate) async fn run(folder: &Path, arguments: &[&str]) -> Result<Self, Outcome> {
        Self::spawn(sep(folder).args(arguments).arg("--json"), folder.join(format!("{}.log", arguments[0])))
            .await
    }

    /// Starts any program whose first line of output is a JSON object with its `url`, and waits for that
    /// line.
    pub(crate) async fn spawn(command: &mut Command, log: PathBuf) -> Result<Self, Outcome> {
        let process =
            command.stdout(Stdio::piped()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
        let mut node = Self { process, log, url: String::new() };

        let mut lines = BufReader::new(node.process.stdout.take().unwrap()).lines();
        let Some(ready) =
            timeout(PATIENCE, lines.next_line()).await.expect("the node starts or ends").unwrap()
        else {
            return Err(node.ended().await);
        };
        // A node that starts again by itself says so again.
        tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
        // An adapter that does not listen has no URL.
        serde_json::from_str::<Value>(&ready).unwrap()["url"]
            .as_str()
            .unwrap_or_default()
            .clone_into(&mut node.url);
        Ok(node)
    }

    pub(crate) fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.id().unwrap()
    }

    pub(crate) async fn kill(&mut self) {
        self.process.kill().await.unwrap();
    }

    pub(crate) fn signal(&self, which: Signal) {
        signal(self.pid(), which);
    }

    pub(crate) async fn terminate(&mut self) -> Outcome {
        self.signal(Signal::TERM);
        self.ended().await
    }

    pub(crate) async fn ended(&mut self) -> Outcome {
        let status = timeout(PATIENCE, self.process.wait()).await.expect("the node ends").unwrap();
        Outcome {
            code: status.code(),
            stdout: String::new(),
            stderr: std::fs::read_to_string(&self.log).unwrap(),
        }
    }
}
