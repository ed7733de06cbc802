//! Configuring, watching and looking after a node.

mod backup;
mod clock;
mod damage;
mod disk;
mod postgres;
mod process;
mod upkeep;

use std::path::{Path, PathBuf};

use futures_util::StreamExt as _;
use sep_engine::testing::{Patch as _, confirm, hybrid, verdict};
use sep_events::id::MessageId;
use sep_nats::STREAM;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Command;

use crate::harness::{
    Agent, Exchange, Nats, Node, Outcome, Reply, free_port, http, python, run, sep, sep_from_shell,
};

/// A production node with its own nats-server, as the operations guide starts it.
struct Deployment {
    node: Node,
    operator: Agent,
    folder: TempDir,
}

impl Deployment {
    async fn start(options: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let node = Node::start(folder.path(), options).await.unwrap();
        Self { operator: Agent::operator(&node.url, folder.path()).await, node, folder }
    }

    async fn command(&self, line: &str) -> Outcome {
        run(sep(self.folder.path()).args(line.split(' ')).env("SEP_URL", &self.node.url)).await
    }

    fn data(&self, file: &str) -> PathBuf {
        self.folder.path().join("sep-data").join(file)
    }
}

/// Returns a command that has `script` start `sep serve`, which the script names as `"$@"`.
fn serve_from_shell(folder: &Path, shell: &[&str], script: &str) -> Command {
    let mut command = sep_from_shell(folder, shell, script);
    command.args(["serve", "--json", "--listen", "127.0.0.1:0"]);
    command
}

async fn probe(node: &Node, path: &str) -> Reply {
    Reply::to(http().get(format!("{}{path}", node.url))).await
}

/// Makes the smallest write there is.
async fn enrol(operator: &Agent) -> Reply {
    let participant =
        json!({"id": MessageId::random(), "display_name": "A business", "trust_tier": "anchor"});
    operator.post("/participants", participant.to_string()).await
}

#[tokio::test]
async fn flags_override_the_environment_which_overrides_the_file() {
    let folder = TempDir::new().unwrap();
    let file = "\u{feff}data = 'from-file'\r\nlisten = '0.0.0.0:1'\r\nsandbox = true\r\nclock = 2031-01-01T00:00:00Z\r\nlog_format = 'json'\r\n";
    std::fs::write(folder.path().join("sep.toml"), file).unwrap();
    let mut serve = sep(folder.path());
    serve
        .args(["serve", "--json", "--config", "sep.toml", "--listen", "127.0.0.1:0"])
        .env("SEP_DATA", "from-environment")
        .env("SEP_LISTEN", "0.0.0.0:2");
    let mut node = Node::spawn(&mut serve, folder.path().join("log")).await.unwrap();

    assert_eq!(
        Reply::to(http().get(format!("{}/health/ready", node.url))).await.ok()["now"],
        "2031-01-01T00:00:00Z"
    );
    assert!(
        folder.path().join("from-environment/exchange.key").exists()
            && !folder.path().join("from-file").exists()
    );
    let second = Node::spawn(&mut serve, folder.path().join("second")).await.err().unwrap();
    let line: Value = serde_json::from_str(second.stderr.lines().last().unwrap()).unwrap();
    assert!(
        line["level"] == "ERROR" && line["message"].as_str().unwrap().contains("already serving"),
        "{line}"
    );
    run(sep(folder.path()).args(["doctor", "--config", "sep.toml"]).env("SEP_DATA", "from-environment"))
        .await
        .succeeded();
    node.terminate().await.succeeded();
}

#[tokio::test]
async fn a_mistake_in_the_file_is_named_and_no_password_is_shown() {
    let folder = TempDir::new().unwrap();
    for (file, cause) in [
        ("lisen = 'x'", "lisen is not an option"),
        ("\nnats = \"nats://a:hunter2@b", "line 2"),
        ("replicas = 1.5", "replicas: expected text"),
        ("roles = ['gateway']", "pass --nats"),
        (
            include_str!("../../../deploy/sep.toml")
                .replace("0.0.0.0", "127.0.0.1")
                .replace("data =", "database-url =")
                .as_str(),
            "--database-url: expected",
        ),
    ] {
        std::fs::write(folder.path().join("sep.toml"), file).unwrap();
        let outcome = run(sep(folder.path()).args(["serve", "--config", "sep.toml"])).await;
        assert!(!outcome.stderr.contains("hunter2"));
        outcome.failed_with(cause);
    }
}

#[tokio::test]
async fn prometheus_reads_the_metrics_and_a_node_without_nats_is_alive_but_not_ready() {
    let mut exchange = Exchange::start().await;
    exchange["broker"].send(hybrid()).await.ok();
    exchange.chain().await;
    let url = exchange.node.url.clone();
    let get = async |path: &str| Reply::to(http().get(format!("{url}{path}"))).await;
    let parse = "import json, sys\nfrom prometheus_client.openmetrics.parser import text_string_to_metric_families as read\n\
                 print(json.dumps({' '.join([s.name, *s.labels.values()]): s.value for f in read(sys.argv[1]) for s in f.samples}))";
    let samples =
        run(python(&["prometheus-client==0.23.1"]).args(["-c", parse, &get("/metrics").await.text]))
            .await
            .succeeded();
    let samples: Value = serde_json::from_str(&samples).unwrap();
    for (name, value) in [
        ("sep_requests_total /api/v1/messages 200", 1),
        ("sep_requests_total /api/v1/chains/{id} 200", 1),
        ("sep_projected_sequence", 22),
        ("sep_writer", 1),
    ] {
        assert_eq!(samples[name], value, "{name} in {samples}");
    }

    exchange.nats.kill().await;
    assert_eq!([get("/health/live").await.status, get("/health/ready").await.status], [200, 503]);
}

#[tokio::test]
async fn a_trace_reaches_the_adapter_through_the_saga_and_comes_back_with_its_result() {
    const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
    let exchange = Exchange::start().await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abc").await;
    let held =
        exchange["d"].post("/messages", exchange["d"].sign(confirm("d"))).await.json["approval_id"].take();
    let approver = exchange["d"].approver.as_ref().unwrap();
    let request =
        approver.request(reqwest::Method::POST, "/messages").body(approver.sign(verdict(held, "approve")));
    Reply::to(
        request
            .header("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-01"))
            .header("tracestate", "vendor=1"),
    )
    .await
    .ok();

    let stream = exchange.nats.jetstream().await.get_stream(STREAM).await.unwrap();
    let payments = async_nats::jetstream::consumer::pull::Config {
        filter_subject: "sep.events.payment.>".to_owned(),
        ..Default::default()
    };
    let mut events = stream.create_consumer(payments).await.unwrap().messages().await.unwrap();
    for subject in ["sep.events.payment.requested.sandbox", "sep.events.payment.authorized"] {
        let event = events.next().await.unwrap().unwrap();
        let header = |name: &str| event.headers.as_ref().unwrap().get(name).unwrap().as_str();
        assert_eq!(
            [event.subject.as_str(), header("traceparent").split('-').nth(1).unwrap(), header("tracestate")],
            [subject, TRACE, "vendor=1"]
        );
    }
}

#[tokio::test]
async fn the_doctor_warns_of_lazy_sync_and_a_loose_key_and_fails_a_wrong_one() {
    let [strict, lazy] = [free_port(), free_port()];
    let exchange =
        Exchange::on(Nats::start_with(&format!("http: \"127.0.0.1:{strict}\"")).await, &["--sandbox"]).await;
    let _lazy =
        Nats::start_with(&format!("http: \"127.0.0.1:{lazy}\"\njetstream {{ store_dir: \".\" }}")).await;
    let doctor = async |more: &str| {
        exchange.command(format!("doctor --nats {} {more}", exchange.nats.url).trim()).await
    };

    assert!(!doctor(&format!("--monitor http://127.0.0.1:{strict}")).await.succeeded().contains("warning"));
    assert!(
        doctor(&format!("--monitor http://127.0.0.1:{lazy}"))
            .await
            .succeeded()
            .contains("syncs only every 120s")
    );
    assert!(doctor("").await.succeeded().contains("pass --monitor"));
    std::fs::set_permissions(
        exchange.data("exchange.key"),
        std::os::unix::fs::PermissionsExt::from_mode(0o644),
    )
    .unwrap();
    assert!(doctor("").await.succeeded().contains("chmod 600"));
    std::fs::write(exchange.data("exchange.key"), sep_events::crypto::SigningKey::generate().to_pem())
        .unwrap();
    doctor("").await.failed_with("not signed by exchange.key");
}

#[tokio::test]
async fn after_a_benchmark_a_node_starts_from_its_snapshot_and_without_one_that_is_damaged() {
    let mut exchange = Exchange::start().await;
    let proposal = exchange["broker"].sign(hybrid());
    let first = exchange["broker"].post("/messages", proposal.clone()).await.ok();
    let bench = format!("bench --json --chains 45 --url {} --as sep-data/operator.json", exchange.node.url);
    let report: Value = serde_json::from_str(&exchange.command(&bench).await.succeeded()).unwrap();
    assert_eq!(report["messages"], 36 * 13 + 9 * 11);
    exchange.node.terminate().await.succeeded();
    let snapshot = exchange.read("sep-data/snapshot");

    for (file, fits) in [(snapshot.clone(), true), (snapshot.replace("299.00", "999.00"), false)] {
        exchange.write("sep-data/snapshot", file);
        std::fs::remove_file(exchange.data("projections.sqlite")).unwrap();
        exchange.restart().await.unwrap();
        assert_eq!(exchange["broker"].post("/messages", proposal.clone()).await.ok(), first);
        exchange[if fits { "a" } else { "b" }].send(confirm(if fits { "a" } else { "b" })).await.ok();
        assert_eq!(exchange.node.terminate().await.stderr.contains("replaying the whole log"), !fits);
    }
}

#[test]
fn each_fault_has_an_alert_and_each_alert_a_runbook_entry() {
    let (alerts, runbook) =
        (include_str!("../../../deploy/alerts.yml"), include_str!("../../../docs/runbook.md"));
    for kind in sep_gateway::FaultKind::ALL {
        assert!(alerts.contains(&format!(r#"sep_fault{{kind="{kind}"}}"#)), "{kind}");
    }
    for alert in alerts.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(runbook.contains(&format!("\n## {alert}\n")), "{alert}");
    }
}
