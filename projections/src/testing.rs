//! A real PostgreSQL server for tests. It stops when the test process ends, even if that process is killed.

#![expect(
    clippy::missing_panics_doc,
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a failed expectation is a failed test"
)]

use std::io::{BufRead as _, BufReader, Write as _};
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt as _;
use std::os::unix::process::CommandExt as _;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Mutex;

/// The user and group to run the server as if the tests run as root, which PostgreSQL refuses.
const NOBODY: u32 = 65534;

/// A shell script that runs the server. It reads one command per line, and prints `done` after each.
const KEEPER: &str = r#"
set -e
PATH=$PATH:$(ls -d /usr/lib/postgresql/*/bin 2>/dev/null | tail -n 1)
data=$(mktemp -d) && cd "$data"
trap 'pg_ctl -D db -s stop -m immediate; rm -rf "$data"' EXIT
start() { pg_ctl -D db -s -w -l log -o "-p $1 -h 127.0.0.1 -k '' -c max_connections=500" start; }
initdb -D db -U sep -A trust -E UTF8 --no-sync --no-locale >/dev/null
start "$1"
while read -r command name; do
  case $command in
    create) createdb -h 127.0.0.1 -p "$1" -U sep "$name" ;;
    crash) pg_ctl -D db -s stop -m immediate; start "$1" ;;
  esac
  echo done
done
"#;

#[derive(Debug)]
pub struct Postgres {
    port: u16,
    keeper: Mutex<(Child, BufReader<ChildStdout>)>,
}

impl Postgres {
    pub fn start() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", KEEPER, "keeper", &port.to_string()])
            .current_dir("/")
            .env("TMPDIR", "/tmp")
            .process_group(0);
        if std::fs::metadata("/proc/self").is_ok_and(|own| own.uid() == 0) {
            shell.uid(NOBODY).gid(NOBODY);
        }
        let mut keeper = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(keeper.stdout.take().unwrap());
        Self { port, keeper: Mutex::new((keeper, answers)) }
    }

    /// Creates an empty database, and returns its URL.
    pub fn database(&self) -> String {
        let name = format!("test_{}", u64::from_le_bytes(sep_events::crypto::random_bytes()));
        self.tell(&format!("create {name}"));
        format!("postgres://sep@127.0.0.1:{}/{name}", self.port)
    }

    pub fn crash_and_restart(&self) {
        self.tell("crash");
    }

    fn tell(&self, command: &str) {
        let (keeper, answers) = &mut *self.keeper.lock().unwrap();
        writeln!(keeper.stdin.as_mut().unwrap(), "{command}").unwrap();
        answers.lines().next().expect("PostgreSQL is installed and runs").unwrap();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Ok((keeper, _)) = self.keeper.get_mut() {
            let _ = keeper.wait();
        }
    }
}
