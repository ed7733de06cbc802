//! Card payments through three NATS servers, two nodes and PostgreSQL, while each of them fails.
//! `SEP_FAULTS` sets how many faults there are, and `--nocapture` shows how long each one stalled it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rustix::process::Signal;
use sep_engine::testing::{Patch as _, START, ring};
use sep_events::id::MessageId;
use sep_events::time::{TimeDelta, Timestamp};
use sep_projections::testing::Postgres;
use serde_json::{Value, json};

use super::is_writer;
use crate::harness::{Agent, Exchange, Nats, Node, assert_each_acknowledged_once, eventually, play_chain_on};
use crate::rails::{self, fake_stripe};

const SENDERS: usize = 4;
/// Past the lease.
const PAUSE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillWriter,
    PauseWriter,
    KillStreamLeader,
    CrashDatabase,
    RollingRestart,
}

struct Cluster {
    /// Its own node is the first.
    exchange: Exchange,
    second: Node,
    postgres: Postgres,
    options: Vec<String>,
}

impl Cluster {
    async fn start() -> Self {
        let postgres = Postgres::start();
        let options = ["--database-url", &postgres.database(), "--replicas", "3", "--consumer-for", "card"]
            .map(str::to_owned)
            .to_vec();
        let shared: Vec<_> = options.iter().map(String::as_str).collect();
        let exchange =
            Exchange::on(Nats::cluster().await, &[&["--sandbox", "--clock", START], &shared[..]].concat())
                .await;
        let second = Node::start(
            exchange.folder(),
            &[&["--sandbox", "--nats", &exchange.nats.url], &shared[..]].concat(),
        )
        .await
        .unwrap();
        Self { exchange, second, postgres, options }
    }

    fn node(&mut self, index: usize) -> &mut Node {
        if index == 0 { &mut self.exchange.node } else { &mut self.second }
    }

    async fn restart(&mut self, index: usize) {
        let address = self.node(index).address().to_owned();
        let mut options = vec!["--sandbox", "--nats", &self.exchange.nats.url, "--listen", &address];
        options.extend(self.options.iter().map(String::as_str));
        *self.node(index) = Node::start(self.exchange.folder(), &options).await.unwrap();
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

    /// Returns how long it was from the fault until a new message was acknowledged.
    async fn suffer(&mut self, fault: Fault) -> Duration {
        let writer = self.writer().await;
        let other = self.node(1 - writer).url.clone();
        let broker = self.exchange["broker"].at(&other);
        match fault {
            Fault::KillWriter => {
                self.node(writer).kill().await;
                let stall = stall(&broker).await;
                self.restart(writer).await;
                stall
            }
            Fault::PauseWriter => {
                self.node(writer).signal(Signal::STOP);
                let (stall, ()) = tokio::join!(stall(&broker), tokio::time::sleep(PAUSE));
                self.node(writer).signal(Signal::CONT);
                stall
            }
            Fault::KillStreamLeader => {
                let leader = self.exchange.nats.leader().await;
                leader.kill().await;
                let stall = stall(&broker).await;
                leader.restart().await;
                self.exchange.nats.until_healthy().await;
                stall
            }
            Fault::CrashDatabase => {
                let began = Instant::now();
                self.postgres.crash_and_restart();
                began.elapsed() + stall(&broker).await
            }
            Fault::RollingRestart => {
                let (stopped, stall) = tokio::join!(self.node(writer).terminate(), stall(&broker));
                stopped.succeeded();
                self.restart(writer).await;
                self.node(1 - writer).terminate().await.succeeded();
                self.restart(1 - writer).await;
                stall
            }
        }
    }

    async fn tables(&self) -> Vec<String> {
        let mut answers = Vec::new();
        for path in [
            "/chains",
            "/payments",
            "/approvals?status=approved&",
            "/participants/c",
            "/audit/ledger",
            "/audit/checkpoint",
        ] {
            let path =
                if path.ends_with('&') { format!("{path}limit=1000") } else { format!("{path}?limit=1000") };
            let answer = self.exchange.operator.get(&path).await;
            assert_eq!(answer.status, 200, "{answer:?}");
            answers.push(answer.text);
        }
        answers.push(self.exchange["d"].get("/inbox?limit=1000").await.ok().to_string());
        answers
    }
}

async fn stall(broker: &Agent) -> Duration {
    let (began, probe) = (Instant::now(), broker.sign(ring().with("/chain_id", MessageId::random())));
    eventually("a message is acknowledged again", async || {
        broker.post("/messages", probe.clone()).await.status == 200
    })
    .await;
    began.elapsed()
}

#[tokio::test]
async fn nothing_acknowledged_is_lost_or_doubled_and_the_books_agree() {
    use Fault::{CrashDatabase, KillStreamLeader, KillWriter, PauseWriter, RollingRestart};
    let kinds = [KillWriter, PauseWriter, KillStreamLeader, CrashDatabase, RollingRestart];
    let faults = std::env::var("SEP_FAULTS").map_or(kinds.len(), |count| count.parse().unwrap());
    let mut cluster = Cluster::start().await;
    let (stripe, _adapter) =
        rails::card_adapter(&cluster.exchange, &cluster.exchange.nats.url_of("card")).await;
    let (mut agents, operator) = (cluster.exchange.agents(), cluster.exchange.operator.clone());
    for name in ["b", "d"] {
        agents.insert(name, agents[name].at(&cluster.second.url));
    }

    let (acknowledged, chains, is_over) = (Mutex::default(), Cell::new(0), Cell::new(false));
    let sender = async |_| {
        while !is_over.get() {
            play_chain_on(
                "card",
                &format!("chain-{}", chains.replace(chains.get() + 1)),
                &agents,
                &acknowledged,
            )
            .await;
        }
    };
    let mut stalls = BTreeMap::<_, Vec<_>>::new();
    let saboteur = async {
        for fault in kinds.into_iter().cycle().take(faults) {
            let before = Mutex::lock(&acknowledged).map(|sent| Vec::len(&sent)).unwrap();
            eventually("the load moves on", async || acknowledged.lock().unwrap().len() > before + 8).await;
            stalls.entry(fault).or_default().push(cluster.suffer(fault).await);
        }
        is_over.set(true);
    };
    // An operation that a fault left pending is asked about again as the clock moves.
    let clock = async {
        for minutes in 1.. {
            let now = START.parse::<Timestamp>().unwrap().plus(TimeDelta::minutes(minutes));
            operator.post("/sandbox/clock", json!({"now": now}).to_string()).await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    };
    tokio::select! {
        _ = async { tokio::join!(join_all((0..SENDERS).map(sender)), saboteur) } => {}
        () = clock => {}
    }

    let (log, acknowledged) = (cluster.exchange.log().await, acknowledged.into_inner().unwrap());
    assert_each_acknowledged_once(&log, &acknowledged, chains.get());
    assert_books_agree(&log, &stripe);
    let live = cluster.tables().await;
    let storage = format!("--nats {} {}", cluster.exchange.nats.url, cluster.options[..2].join(" "));
    cluster.exchange.command(&format!("projections rebuild {storage}")).await.succeeded();
    assert_eq!(cluster.tables().await, live);

    println!(
        "{faults} faults, {} chains, {} acknowledged messages, {} events",
        chains.get(),
        acknowledged.len(),
        log.len()
    );
    for (fault, mut times) in stalls {
        times.sort();
        println!("{fault:?}: median {:.2?}, longest {:.2?}", times[times.len() / 2], times.last().unwrap());
    }
}

/// The log has captured each of its holds, so Stripe must have done that and nothing else.
fn assert_books_agree(log: &[Value], stripe: &fake_stripe::FakeStripe) {
    let holds = log.iter().filter(|event| event["type"] == "payment.authorized");
    let ours: BTreeMap<_, _> = holds
        .map(|event| {
            (event["data"]["provider_reference"].as_str().unwrap().to_owned(), json!(["succeeded", 29_900]))
        })
        .collect();
    let theirs = stripe.all("payment_intent").into_iter().map(|intent| {
        (
            [&intent["account"], &intent["id"]].map(|part| part.as_str().unwrap()).join("/"),
            json!([intent["status"], intent["amount"]]),
        )
    });
    assert_eq!(ours, theirs.collect());
}
