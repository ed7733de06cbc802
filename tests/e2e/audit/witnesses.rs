//! Witnesses: ours, and two implementations by other people.

use sep_engine::testing::{Patch as _, ring};
use tempfile::TempDir;

use crate::harness::{
    Agent, Exchange, Node, Outcome, ROOT, Running, eventually, free_port, python, run, sep,
};

const WITNESSED: [&str; 4] = ["--witnesses", "policy.txt", "--witness-every", "1"];

fn others() -> tokio::process::Command {
    // aics-witness asks for Python 3.12, and runs on Debian 12's 3.11.
    python(&[
        "--ignore-requires-python",
        "aics-witness==0.1.0",
        "aics-tlog==0.2.1",
        "tlog-scales==0.0.3",
        "pytest==9.2.0",
    ])
}

/// Starts our witness, and returns it with its line for a policy.
async fn our_witness(folder: &std::path::Path, log_key: &str, port: u16) -> (Running, String) {
    let arguments =
        ["audit", "witness", "ours", "--log", log_key.trim(), "--listen", &format!("127.0.0.1:{port}")];
    let mut witness = Running::start(sep(folder).args(arguments));
    let line = witness.line_with("witness ours ").await;
    (witness, line)
}

async fn restart_witnessed(exchange: &mut Exchange) {
    exchange.node.terminate().await;
    exchange.restart_with(&WITNESSED).await.unwrap();
}

async fn until_witnessed(exchange: &Exchange) {
    let is_cosigned = async || {
        let said = exchange.command("audit watch --once --policy policy.txt").await.stdout;
        said.contains(&format!("The first {} are vouched for", exchange.log().await.len()))
    };
    eventually("the quorum has cosigned the whole log", is_cosigned).await;
}

#[tokio::test]
async fn an_auditor_with_a_policy_catches_a_fork_under_the_real_key_alone() {
    let mut exchange = Exchange::start().await;
    let log_key = exchange.command("audit log-key").await.succeeded();
    let (_witness, line) = our_witness(exchange.folder(), &log_key, free_port()).await;
    exchange.write("policy.txt", format!("log {log_key}{line}\nquorum ours\n"));
    restart_witnessed(&mut exchange).await;
    until_witnessed(&exchange).await;
    exchange.command(&format!("backup saved --nats {}", exchange.nats.url)).await.succeeded();
    exchange["broker"].send(ring()).await.ok();
    until_witnessed(&exchange).await;

    exchange.command("audit export true.jsonl --policy policy.txt").await.succeeded();
    let verdict = exchange
        .command("audit verify true.jsonl --policy policy.txt --report report.html")
        .await
        .succeeded();
    assert!(verdict.contains("Witnesses vouch") && verdict.contains("backdated by more than"), "{verdict}");
    assert!(exchange.read("report.html").contains(line.split(' ').nth(2).unwrap()));
    exchange.command("audit bundle chain-1").await.succeeded();
    exchange.command("audit verify chain-1.bundle.json --policy policy.txt").await.succeeded();

    // The operator starts a second exchange from the backup, and gives it another history.
    exchange.command("restore saved --data forked").await.succeeded();
    let mut fork =
        Node::start(exchange.folder(), &[&["--sandbox", "--data", "forked"][..], &WITNESSED].concat())
            .await
            .unwrap();
    let on_fork =
        async |line: &str| -> Outcome { exchange.command(&format!("{line} --url {}", fork.url)).await };
    let mut broker = exchange["broker"].at(&fork.url);
    broker.log_in_again().await;
    for id in ["chain-1", "chain-2", "chain-3"] {
        broker.send(ring().with("/chain_id", id).with("/edges/0/offering_summary", "Other terms")).await.ok();
    }

    on_fork("audit export fork.jsonl").await.succeeded();
    exchange.command("audit verify fork.jsonl --checkpoint fork.jsonl.checkpoint").await.succeeded();
    exchange
        .command("audit verify fork.jsonl --checkpoint fork.jsonl.checkpoint --policy policy.txt")
        .await
        .failed_with("does not vouch");
    on_fork("audit export again.jsonl --policy policy.txt")
        .await
        .failed_with("the witness ours cosigned: a fork");
    on_fork("audit watch --once --policy policy.txt --state new.json")
        .await
        .failed_with("the witness ours cosigned: a fork");
    on_fork("audit bundle chain-1").await.succeeded();
    exchange
        .command("audit verify chain-1.bundle.json --policy policy.txt")
        .await
        .failed_with("does not vouch");
    let is_failing =
        async || broker.get("/../../metrics").await.text.contains(r#"{kind="witness_failing"} 1"#);
    eventually("the fork's operator is told", is_failing).await;

    // With no address for the witness, the fork shows as cosignatures that have stopped.
    exchange.write("offline.txt", format!("{}\nquorum ours\n", line.rsplit_once(' ').unwrap().0));
    let is_stale = async || {
        on_fork("audit watch --once --policy offline.txt --state stale.json --max-age 0")
            .await
            .stdout
            .contains("cosigned nothing of this log since")
    };
    eventually("the cosignature is too old", is_stale).await;
    assert!(fork.terminate().await.stderr.contains("the witness ours did not cosign"));
}

#[tokio::test]
async fn someone_elses_witness_cosigns_through_a_key_rotation_while_ours_is_down() {
    let (mut exchange, folder) = (Exchange::start().await, TempDir::new().unwrap());
    let (log_key, address) =
        (exchange.command("audit log-key").await.succeeded(), format!("127.0.0.1:{}", free_port()));
    let theirs = |arguments: &[&str]| {
        let mut command = others();
        command.args(["-m", "aics_witness"]).args(arguments).current_dir(&folder);
        command
    };
    let key = run(&mut theirs(&["init", "--name", "example.com/theirs"])).await.succeeded();
    run(&mut theirs(&["add-log", "--origin", log_key.split('+').next().unwrap(), "--vkey", log_key.trim()]))
        .await
        .succeeded();
    let _theirs = Running::start(&mut theirs(&["serve", "--listen", &address]));
    let port = free_port();
    let (mut ours, line) = our_witness(exchange.folder(), &log_key, port).await;
    let witnesses = format!("{line}\nwitness theirs {} http://{address}\n", key.trim());
    exchange.write("policy.txt", format!("{witnesses}group both all ours theirs\nquorum both\n"));
    restart_witnessed(&mut exchange).await;
    until_witnessed(&exchange).await;

    ours.0.kill().await.unwrap();
    exchange.node.terminate().await;
    exchange.command("key rotate").await.succeeded();
    exchange.restart_with(&WITNESSED).await.unwrap();
    exchange.operator = Agent::operator(&exchange.node.url, exchange.folder()).await;
    let shown = format!(r#"sep_witnessed_sequence{{witness="theirs"}} {}"#, exchange.log().await.len());
    eventually("one witness has cosigned and the other's absence shows", async || {
        let metrics = exchange.operator.get("/../../metrics").await.text;
        [&shown, r#"{kind="witness_failing"} 1"#, "sep_ready 1"].iter().all(|line| metrics.contains(line))
    })
    .await;

    let _ours = our_witness(exchange.folder(), &log_key, port).await;
    until_witnessed(&exchange).await;
    exchange.command("audit export log.jsonl --policy policy.txt").await.succeeded();
    let verdict = exchange.command("audit verify log.jsonl --policy policy.txt").await.succeeded();
    assert!(verdict.contains("rotated") && verdict.contains(": ours, theirs."), "{verdict}");
}

#[tokio::test]
async fn our_witness_serves_someone_elses_log_and_forgets_nothing() {
    let (folder, script) = (TempDir::new().unwrap(), format!("{ROOT}/tests/e2e/audit/witness_client.py"));
    let log_key = run(others().args(["-B", &script])).await.succeeded();
    let (mut witness, line) = our_witness(folder.path(), &log_key, free_port()).await;
    run(others().args(["-B", &script]).args(line.split(' ').skip(2))).await.succeeded();
    let again = || ["audit", "witness", "ours", "--log", log_key.trim(), "--listen", "127.0.0.1:0"];
    run(sep(folder.path()).args(again())).await.failed_with("another witness is using");

    witness.0.kill().await.unwrap();
    let (_witness, line) = our_witness(folder.path(), &log_key, free_port()).await;
    run(others().args(["-B", &script]).args(line.split(' ').skip(2))).await.failed_with("WitnessAhead");
}
