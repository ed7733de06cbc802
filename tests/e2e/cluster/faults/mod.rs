//! Card payments through three NATS servers, two nodes and PostgreSQL, while each of them fails.
//! `SEP_FAULTS` sets how many faults there are, and `--nocapture` shows how long each one stalled it.

mod probe;
mod site;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sep_engine::testing::START;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use self::site::{Fault, Site};
use crate::harness::{Agent, assert_each_acknowledged_once, enter_own_namespaces, eventually, play_chain_on};
use crate::rails::{self, fake_stripe};

const SENDERS: usize = 2;
/// No node may fail for this long while it says that it is ready. It is far above any timeout of the node's.
const DENIAL: Duration = Duration::from_secs(30);

impl Site {
    /// Logs everyone in, at one node or the other. A long run outlasts a token.
    async fn agents(&mut self) -> BTreeMap<&'static str, Agent> {
        self.exchange.log_everyone_in().await;
        let mut agents = self.exchange.agents();
        for name in ["b", "d"] {
            agents.insert(name, agents[name].at(&self.second.url));
        }
        agents.insert("operator", self.exchange.operator.clone());
        agents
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

#[tokio::test(flavor = "multi_thread")]
#[ignore = "it needs root, for network namespaces"]
async fn as_root_nothing_acknowledged_is_lost_or_doubled_and_the_books_agree() {
    // It installs a package, which cannot be done from inside the namespaces.
    rails::schemas::stripe();
    if enter_own_namespaces(
        "cluster::faults::as_root_nothing_acknowledged_is_lost_or_doubled_and_the_books_agree",
    ) {
        let hard = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard }).unwrap();
        Box::pin(suffer_under_load()).await;
    }
}

async fn suffer_under_load() {
    let only = std::env::var("SEP_FAULT_KINDS").ok();
    let is_chosen = |fault: &Fault| {
        only.as_ref().is_none_or(|only| only.split(',').any(|kind| kind == format!("{fault:?}")))
    };
    let kinds: Vec<_> = Fault::ALL.into_iter().filter(is_chosen).collect();
    assert!(!kinds.is_empty(), "SEP_FAULT_KINDS names no kind of fault");
    let faults = std::env::var("SEP_FAULTS").map_or(kinds.len(), |count| count.parse().unwrap());
    let mut cluster = Site::start().await;
    let (stripe, _adapter) =
        rails::card_adapter(&cluster.exchange, &cluster.exchange.nats.url_of("card")).await;
    let agents = RefCell::new(cluster.agents().await);

    let (acknowledged, chains, is_over) = (Mutex::default(), Cell::new(0), Cell::new(false));
    let sender = async |_| {
        while !is_over.get() {
            let agents = agents.borrow().clone();
            play_chain_on(
                "card",
                &format!("chain-{}", chains.replace(chains.get() + 1)),
                &agents,
                &acknowledged,
            )
            .await;
            // Rebuilding the tables and checking the log take longer as the log grows.
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    };
    let mut stalls = BTreeMap::<_, Vec<_>>::new();
    let saboteur = async {
        for (count, fault) in (1..=faults).zip(kinds.iter().copied().cycle()) {
            let before = Mutex::lock(&acknowledged).map(|sent| Vec::len(&sent)).unwrap();
            eventually("the load moves on", async || acknowledged.lock().unwrap().len() > before + 3).await;
            let stall = cluster.suffer(fault).await;
            println!("{fault:?}: {stall:.2?}");
            assert!(
                stall.denied < DENIAL,
                "after {fault:?}, a node that did not work said that it was ready"
            );
            stalls.entry(fault).or_default().push(stall);
            if fault == Fault::Upkeep || count % Fault::ALL.len() == 0 {
                agents.replace(cluster.agents().await);
            }
        }
        is_over.set(true);
    };
    // An operation that a fault left pending is asked about again as the clock moves.
    let clock = async {
        for minutes in 1.. {
            let now = START.parse::<Timestamp>().unwrap().plus(TimeDelta::minutes(minutes));
            let operator = agents.borrow()["operator"].clone();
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
    cluster.upkeep("projections rebuild").await;
    assert_eq!(cluster.tables().await, live);

    println!(
        "{faults} faults, {} chains, {} acknowledged messages, {} events",
        chains.get(),
        acknowledged.len(),
        log.len()
    );
    for (fault, mut stalls) in stalls {
        stalls.sort_by_key(|stall| stall.length);
        let [median, longest] = [stalls.len() / 2, stalls.len() - 1].map(|place| stalls[place].length);
        let denied = stalls.iter().map(|stall| stall.denied).max().unwrap();
        println!("{fault:?}: median {median:.2?}, longest {longest:.2?}, said ready for {denied:.2?}");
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
