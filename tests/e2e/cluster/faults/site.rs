//! The cluster under test, and each fault that it suffers.

use std::time::Duration;

use rustix::process::Signal;
use sep_engine::testing::START;
use sep_projections::testing::Postgres;
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio::sync::watch;
use tokio::time::sleep;

use super::probe::{Stall, is_ready, stall};
use crate::cluster::is_writer;
use crate::harness::{Agent, Exchange, Nats, Node, eventually, free_port, relay, run, sep_from_shell};

/// Past the lease.
const PAUSE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    KillWriter,
    PauseWriter,
    RollingRestart,
    DamageSnapshot,
    LeapClock,
    IdleClients,
    Upkeep,
    KillStreamLeader,
    IsolateStreamLeader,
    CutOffStreamLeader,
    FillLeadersDisk,
    WipeFollower,
    CrashDatabase,
    SilenceDatabase,
    DropTables,
}

impl Fault {
    pub(super) const ALL: [Self; 15] = [
        Self::KillWriter,
        Self::IsolateStreamLeader,
        Self::CrashDatabase,
        Self::LeapClock,
        Self::FillLeadersDisk,
        Self::PauseWriter,
        Self::SilenceDatabase,
        Self::KillStreamLeader,
        Self::DamageSnapshot,
        Self::IdleClients,
        Self::CutOffStreamLeader,
        Self::RollingRestart,
        Self::DropTables,
        Self::WipeFollower,
        Self::Upkeep,
    ];
}

/// How to start either node. They share a folder, and each has an address and a clock of its own.
struct Launcher {
    storage: Vec<String>,
    addresses: [String; 2],
}

impl Launcher {
    async fn start(&self, folder: &std::path::Path, index: usize, more: &[&str]) -> Node {
        let script = r#"ulimit -Sn 1024; LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1); export LD_PRELOAD; exec "$@""#;
        let (mut serve, offset) =
            (sep_from_shell(folder, &["sh"], script), folder.join(format!("offset-{index}")));
        std::fs::write(&offset, "+0").unwrap();
        serve.env("FAKETIME_TIMESTAMP_FILE", offset);
        serve.envs([("FAKETIME_CACHE_DURATION", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
        serve.args(["serve", "--json", "--sandbox", "--limit-scale", "1000", "--consumer-for", "card"]);
        serve.args(["--listen", &self.addresses[index]]).args(&self.storage).args(more);
        Node::spawn(&mut serve, folder.join(format!("node-{index}.log"))).await.unwrap()
    }
}

pub(super) struct Site {
    /// Its own node is the first.
    pub exchange: Exchange,
    pub second: Node,
    launcher: Launcher,
    postgres: Postgres,
    database: String,
    failover: watch::Sender<()>,
}

impl Site {
    pub(super) async fn start() -> Self {
        let (postgres, nats, folder) =
            (Postgres::start(), Nats::on_machines().await, TempDir::new().unwrap());
        let database = postgres.database();
        let (relayed, failover) = relay(&database.parse().unwrap()).await;
        let launcher = Launcher {
            storage: ["--nats", &nats.url, "--replicas", "3", "--database-url", &relayed]
                .map(str::to_owned)
                .into(),
            addresses: [(); 2].map(|()| format!("127.0.0.1:{}", free_port())),
        };
        let first = launcher.start(folder.path(), 0, &["--clock", START]).await;
        let second = launcher.start(folder.path(), 1, &[]).await;
        Self {
            exchange: Exchange::around(first, nats, folder).await,
            second,
            launcher,
            postgres,
            database,
            failover,
        }
    }

    fn node(&mut self, index: usize) -> &mut Node {
        if index == 0 { &mut self.exchange.node } else { &mut self.second }
    }

    async fn restart(&mut self, index: usize) {
        *self.node(index) = self.launcher.start(self.exchange.folder(), index, &[]).await;
    }

    pub(super) async fn upkeep(&self, command: &str) {
        self.exchange.command(&format!("{command} {}", self.launcher.storage.join(" "))).await.succeeded();
    }

    async fn writer(&self) -> usize {
        let mut roles = [false; 2];
        eventually("one node writes", async || {
            roles = [is_writer(&self.exchange.node).await, is_writer(&self.second).await];
            roles[0] != roles[1]
        })
        .await;
        usize::from(roles[1])
    }

    /// Inflicts `fault`, and mends it. It returns once everything works again, with the stall of the nodes that
    /// were left running.
    pub(super) async fn suffer(&mut self, fault: Fault) -> Stall {
        let writer = self.writer().await;
        let both = [writer, 1 - writer].map(|index| {
            let url = self.node(index).url.clone();
            self.exchange["broker"].at(&url)
        });
        let suffered = match fault {
            _ if fault <= Fault::Upkeep => self.suffer_in_node(fault, writer, &both).await,
            _ if fault <= Fault::WipeFollower => self.suffer_in_nats(fault, &both).await,
            _ => self.suffer_in_database(fault, &both).await,
        };
        self.exchange.nats.until_healthy().await;
        for broker in &both {
            eventually("the node is ready", async || is_ready(&broker.url).await).await;
        }
        suffered
    }

    async fn suffer_in_node(&mut self, fault: Fault, writer: usize, both: &[Agent; 2]) -> Stall {
        let (other, folder) = (&both[1..], self.exchange.folder().to_owned());
        match fault {
            Fault::KillWriter | Fault::DamageSnapshot => {
                self.node(writer).kill().await;
                let stall = stall(other).await;
                if fault == Fault::DamageSnapshot {
                    let mut snapshot = std::fs::read(self.exchange.data("snapshot")).unwrap_or_default();
                    snapshot.truncate(snapshot.len() / 2);
                    std::fs::write(self.exchange.data("snapshot"), snapshot).unwrap();
                }
                self.restart(writer).await;
                stall
            }
            Fault::PauseWriter => {
                self.node(writer).signal(Signal::STOP);
                let (stall, ()) = tokio::join!(stall(other), sleep(PAUSE));
                self.node(writer).signal(Signal::CONT);
                stall
            }
            Fault::RollingRestart => {
                let (stopped, stall) = tokio::join!(self.node(writer).terminate(), stall(other));
                stopped.succeeded();
                self.restart(writer).await;
                self.node(1 - writer).terminate().await.succeeded();
                self.restart(1 - writer).await;
                stall
            }
            Fault::LeapClock => {
                let shift =
                    |by| sep_files::replace_private(&folder.join(format!("offset-{writer}")), by).unwrap();
                shift("+365d");
                eventually("the leap is noticed", async || !is_ready(&both[0].url).await).await;
                tokio::join!(stall(other), async {
                    sleep(PAUSE).await;
                    shift("+0");
                })
                .0
            }
            Fault::IdleClients => {
                let mut idle = Vec::new();
                for _ in 0..1100 {
                    idle.push(TcpStream::connect(self.node(writer).address()).await.unwrap());
                }
                stall(both).await
            }
            _ => {
                let backup = async {
                    self.upkeep("doctor").await;
                    self.upkeep("backup copy").await;
                    std::fs::remove_dir_all(folder.join("copy")).unwrap();
                };
                tokio::join!(stall(both), backup).0
            }
        }
    }

    async fn suffer_in_nats(&mut self, fault: Fault, both: &[Agent; 2]) -> Stall {
        let leader = self.exchange.nats.leader().await;
        match fault {
            Fault::KillStreamLeader => {
                leader.kill().await;
                let stall = stall(both).await;
                leader.restart().await;
                stall
            }
            Fault::IsolateStreamLeader => {
                let _partition = leader.machine().isolate();
                stall(both).await
            }
            Fault::CutOffStreamLeader => {
                let _partition = leader.machine().cut_off();
                stall(both).await
            }
            Fault::FillLeadersDisk => {
                let ballast = leader.disk().join("ballast");
                run(Command::new("sh").args(["-c", r#"cat /dev/zero > "$0""#]).arg(&ballast))
                    .await
                    .failed_with("No space left");
                // The server notices only once it needs another page.
                let mut worst = Stall::default();
                for _ in 0..4 {
                    let stall = stall(both).await;
                    worst = Stall {
                        length: worst.length.max(stall.length),
                        denied: worst.denied.max(stall.denied),
                    };
                }
                std::fs::remove_file(ballast).unwrap();
                leader.kill().await;
                leader.restart().await;
                worst
            }
            _ => {
                let follower = self.exchange.nats.follower().await;
                follower.kill().await;
                std::fs::remove_dir_all(follower.disk().join("jetstream")).unwrap();
                follower.restart().await;
                stall(both).await
            }
        }
    }

    async fn suffer_in_database(&mut self, fault: Fault, both: &[Agent; 2]) -> Stall {
        let began = std::time::Instant::now();
        match fault {
            Fault::CrashDatabase => tokio::task::block_in_place(|| self.postgres.crash_and_restart()),
            Fault::SilenceDatabase => self.failover.send_replace(()),
            _ => {
                let drop_schema = "SELECT 'DROP SCHEMA ' || nspname || ' CASCADE' FROM pg_namespace WHERE nspname LIKE 'sep%'";
                let psql = async |statement: &str| {
                    run(Command::new("psql").args([&self.database, "-Atqc", statement])).await
                };
                let statement = psql(drop_schema).await.succeeded();
                eventually("the tables are gone", async || psql(&statement).await.code == Some(0)).await;
                let mend = async {
                    for broker in both {
                        eventually("the node says so", async || !is_ready(&broker.url).await).await;
                    }
                    for index in 0..2 {
                        self.node(index).kill().await;
                    }
                    for index in 0..2 {
                        self.restart(index).await;
                    }
                };
                return tokio::join!(stall(both), mend).0;
            }
        }
        let down = began.elapsed();
        let stall = stall(both).await;
        Stall { length: down + stall.length, ..stall }
    }
}
