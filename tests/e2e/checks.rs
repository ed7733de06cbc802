//! Checked delivery, with a real `sep checker` and a real bubblewrap.

use sep_engine::testing::{Patch as _, checked, complete, escalate, judge, start};
use sep_events::crypto::Digest;
use serde_json::{Value, json};

use crate::harness::{Exchange, Node, eventually};

const DELIVERABLES: &str = "/chains/chain-1/edges/ab/deliverables";
const WORK: &str = "The sealed report";

async fn with_a_checker(options: &[&str]) -> (Exchange, Node) {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent d checker --scopes verify --out checker.json").await.succeeded();
    let checker = Node::run(exchange.folder(), &[&["checker", "--as", "checker.json"], options].concat())
        .await
        .unwrap();
    (exchange, checker)
}

/// Returns the deliverable's hash. The pretend rail pays at once, and `acme` never does.
async fn deliver(exchange: &Exchange, chain: &str, rail: &str, acceptance: Value, pages: u32) -> String {
    let of = |message: Value| message.with("/chain_id", chain);
    let proposal = checked()
        .with("/edges/0/sep:acceptance", acceptance)
        .with("/edges/1/settlement/protocol", format!("{rail}/1.0"));
    exchange["broker"].send(of(proposal)).await.ok();
    for party in ["a", "b"] {
        exchange[party].send(of(sep_engine::testing::confirm(party))).await.ok();
    }
    if rail == "acme" {
        answer_for_acme(exchange, "authorize").await;
    }
    eventually("the edge starts", async || exchange["a"].send(of(start("ab"))).await.status == 200).await;
    let work = json!({"pages": pages, "text": WORK}).to_string();
    let hash = exchange["a"].post(&DELIVERABLES.replace("chain-1", chain), work).await.ok()["hash"].take();
    let completion = || of(complete("ab"));
    let unstored = exchange["a"].send(completion().with("/sep:deliverable_hash", Digest::ZERO)).await;
    assert!(unstored.status == 400 && unstored.text.contains("store the deliverable"), "{}", unstored.text);
    exchange["a"].send(completion().with("/sep:deliverable_hash", &hash)).await.ok();
    hash.as_str().unwrap().to_owned()
}

async fn answer_for_acme(exchange: &Exchange, operation: &str) {
    exchange.until("/edges/1/payment/awaiting", operation).await;
    let request = exchange["adapter"].get("/payments/chain-1/pay").await.ok()["request"].take();
    let result = json!({"message_type": "PaymentResult", "payment_id": request["payment_id"], "operation_id": request["operation_id"], "outcome": "succeeded"});
    exchange["adapter"].send(result).await.ok();
}

/// `None` if it passed.
async fn failure(exchange: &Exchange, chain: &str) -> Option<String> {
    let edge = async || exchange["b"].get(&format!("/chains/{chain}")).await.ok()["edges"][0].take();
    eventually("there is a verdict", async || edge().await["status"] != "delivered").await;
    edge().await["dispute_details"]["statements"][0]["description"].as_str().map(str::to_owned)
}

#[tokio::test]
async fn passing_checks_lead_to_the_capture_and_only_that_opens_the_seal() {
    let (exchange, _checker) = with_a_checker(&["--scripts"]).await;
    let script = "import json\nassert 'report' in json.load(open('/input/result.json'))['text']";
    let checks =
        json!([{"schema": {"required": ["text"]}}, {"cel": "result.pages >= 5"}, {"script": script}]);
    let hash = deliver(&exchange, "chain-1", "acme", json!({"checks": checks, "sealed": true}), 5).await;
    let path = format!("{DELIVERABLES}/{hash}");
    assert_eq!(failure(&exchange, "chain-1").await, None);
    exchange["b"].get(&path).await.refused(403, "invalid_participant", "sealed");
    exchange["a"].post(DELIVERABLES, "{}").await.refused(403, "invalid_participant", "in progress");

    answer_for_acme(&exchange, "capture").await;
    let opened = exchange["b"].get(&path).await;
    assert_eq!((Digest::of(&opened.text).to_string(), &opened.json["result"]["text"]), (hash, &json!(WORK)));
    for other in [&exchange["broker"], &exchange.operator] {
        other.get(&path).await.refused(403, "invalid_participant", "not yours");
    }
    assert!(!json!(exchange.log().await).to_string().contains(WORK));
    assert!(exchange["b"].get("/inbox").await.text.contains("AcceptanceVerdict"));
}

#[tokio::test]
async fn a_failing_check_opens_a_dispute_with_its_output_and_nothing_is_captured() {
    let (exchange, _checker) = with_a_checker(&[]).await;
    let hash = deliver(
        &exchange,
        "chain-1",
        "sandbox",
        json!({"checks": [{"cel": "true"}, {"cel": "result.pages >= 5"}]}),
        4,
    )
    .await;
    let evidence = failure(&exchange, "chain-1").await.unwrap();
    assert!(evidence.starts_with("Check 2 failed.\nit is not true that result.pages >= 5"), "{evidence}");
    assert_eq!(exchange.chain().await["edges"][1]["payment"]["status"], "authorized");
    assert!(exchange["a"].get("/inbox").await.text.contains("checks_not_passed"));

    exchange.command("enrol agent b reader --scopes execute --out b.json").await.succeeded();
    assert!(exchange.command("deliverable show chain-1 ab --as b.json").await.succeeded().contains(WORK));
    exchange["c"].get(&format!("{DELIVERABLES}/{hash}")).await.refused(404, "invalid_chain_id", "no chain");
}

#[tokio::test]
async fn a_script_that_prints_a_sealed_deliverable_shows_it_to_the_arbiter_and_not_the_recipient() {
    let (exchange, _checker) = with_a_checker(&["--scripts"]).await;
    let acceptance =
        json!({"checks": [{"script": "exit(open('/input/result.json').read())"}], "sealed": true});
    deliver(&exchange, "chain-1", "sandbox", acceptance, 5).await;
    assert_eq!(failure(&exchange, "chain-1").await.unwrap(), "Check 1 failed.");
    let output = format!(
        "{DELIVERABLES}/{}",
        exchange.chain().await["edges"][0]["check"]["output_hash"].as_str().unwrap()
    );
    exchange["b"].get(&output).await.refused(403, "invalid_participant", "sealed");
    assert!(!json!(exchange.log().await).to_string().contains(WORK));

    exchange["a"].send(escalate("ab")).await.ok();
    let arbiter = exchange.enrol("c", "arbiter", json!({"scopes": ["sep:arbitrate"]})).await;
    assert!(arbiter.get(&output).await.text.contains(WORK));
}

#[tokio::test]
async fn a_script_is_stopped_at_each_limit_and_finds_nothing_of_the_machine() {
    let (exchange, _checker) = with_a_checker(&["--scripts"]).await;
    let (key, port) = (exchange.data("exchange.key"), exchange.node.address().rsplit(':').next().unwrap());
    let forever = "import os, time\nwhile True:\n";
    let hoard = "    if os.fork() == 0:\n        kept = bytearray(b'x') * 40_000_000\n        time.sleep(60)\n    time.sleep(0.1)";
    let breed = "import os\nwhile child := os.fork(): os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)";
    let hide = "import ctypes, os, threading, time\ndef hold():\n    time.sleep(0.5)\n    kept = b'x' * 30_000_000\n    time.sleep(60)\nfor _ in range(8):\n    if os.fork() == 0:\n        threading.Thread(target=hold).start()\n        ctypes.CDLL(None).syscall(60 if os.uname().machine == 'x86_64' else 93, 0)\ntime.sleep(20)";
    let threads = "import threading, time\nfor _ in range(8): threading.Thread(target=time.sleep, args=[0.2]).start()\nexit('all started')";
    let search = "import os\nexit(str([name for _, _, names in os.walk('/') for name in names if 'exchange' in name or name == 'passwd']))";
    let limits = "import os, resource as r\nexit(f'{os.getuid()} {len(os.sched_getaffinity(0))} {r.getrlimit(r.RLIMIT_NPROC)} {sorted(os.listdir(\"/input\"))}')";
    let cases = [
        (json!({"script": format!("{forever}    pass"), "timeout_seconds": 1}), "stopped after 1 seconds"),
        (json!({"script": "kept = []\nwhile True: kept.append(bytearray(1 << 20))"}), "memory"),
        (json!({"script": format!("{forever}{hoard}"), "memory_mb": 128}), "128 MB of memory"),
        (json!({"script": hide, "memory_mb": 192}), "192 MB of memory"),
        (json!({"script": "import mmap\nmmap.mmap(-1, 4096)"}), "PermissionError"),
        (json!({"script": "import os\nos.kill(os.getpid(), 15)"}), "143"),
        (json!({"script": threads}), "all started"),
        (json!({"script": breed}), "BlockingIOError"),
        (json!({"script": format!("{forever}    print('x' * 1000)")}), "bytes of output"),
        (json!({"script": format!("open({:?})", key.to_str().unwrap())}), "FileNotFoundError"),
        (json!({"script": search}), "failed.\n[]"),
        (
            json!({"script": format!("import socket\nsocket.create_connection(('127.0.0.1', {port}))")}),
            "PermissionError",
        ),
        (json!({"script": "open('/made', 'w')"}), "Read-only"),
        (json!({"script": limits}), "65534 1 (256, 256) ['result.json', 'verify']"),
        (
            json!({"cel": format!("{}1{}", "[0,1,2,3,4,5,6,7,8,9].map(x, [x, x]).all(y, ".repeat(7), " > 0)".to_owned() + &")".repeat(6))}),
            "Check 1 failed",
        ),
    ];
    for (number, (check, expected)) in cases.into_iter().enumerate() {
        let chain = format!("chain-{number}");
        deliver(&exchange, &chain, "sandbox", json!({"checks": [check]}), 5).await;
        let evidence = failure(&exchange, &chain).await.unwrap_or_default();
        assert!(evidence.to_lowercase().contains(&expected.to_lowercase()), "{check}: {evidence:.2000}");
    }
}

#[tokio::test]
async fn without_a_sandbox_no_script_is_run_and_no_verdict_is_given() {
    let (exchange, _checker) = with_a_checker(&[]).await;
    exchange
        .command("checker --as checker.json --scripts --bubblewrap false")
        .await
        .failed_with("cannot be set up");
    deliver(&exchange, "chain-1", "sandbox", json!({"checks": [{"script": "pass"}]}), 5).await;
    deliver(&exchange, "chain-2", "sandbox", json!({"checks": [{"cel": "true"}]}), 5).await;
    assert_eq!(failure(&exchange, "chain-2").await, None);
    assert_eq!(exchange.chain().await["waiting_on"][0]["to"], "check");

    exchange.move_clock("2026-02-09T00:00:00Z").await;
    assert_eq!(exchange.chain().await["edges"][0]["status"], "disputed");
    assert!(exchange["b"].get("/inbox").await.text.contains("checks_not_passed"));
}

#[tokio::test]
async fn a_checker_is_given_only_the_oldest_of_a_providers_deliveries_at_a_time() {
    let exchange = Exchange::start().await;
    let checker = exchange.enrol("d", "checker", json!({"scopes": ["sep:verify"]})).await;
    let acceptance = json!({"checks": [{"cel": "true"}]});
    deliver(&exchange, "chain-2", "sandbox", acceptance.clone(), 5).await;
    exchange.move_clock("2026-02-06T00:00:00Z").await;
    deliver(&exchange, "chain-1", "sandbox", acceptance, 5).await;

    for chain in ["chain-2", "chain-1"] {
        let listed = checker.get("/checks").await.ok()["items"].take();
        let [awaited] = listed.as_array().unwrap().as_slice() else { panic!("{listed}") };
        assert_eq!(awaited["chain_id"], chain);
        let verdict = judge(WORK, true)
            .with("/chain_id", chain)
            .with("/deliverable_hash", &awaited["deliverable_hash"]);
        checker.send(verdict).await.ok();
    }
}
