//! An auditor's tools, against a running exchange.

mod queries;
mod rebuild;
mod witnesses;

use axum::Router;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::routing::get;
use sep_engine::testing::{Patch as _, confirm, dispute, hybrid, ring, signal, start};
use serde_json::{Value, json};

use crate::harness::{Exchange, Outcome, Reply, eventually, http, python, run, sep};

/// `chain-1` has been paid for and completed, and `other` has been proposed.
async fn with_a_history() -> Exchange {
    let exchange = Exchange::start().await;
    let paid = hybrid()
        .with("/edges/2/settlement/protocol", "sandbox/1.0")
        .with("/edges/2/settlement/payment_reference", "=1+1");
    exchange.commit(paid, "abcd").await;
    exchange.until("/status", "executing").await;
    exchange.move_clock("2026-02-07T00:00:00Z").await;
    for edge in ["ab", "bc", "da"] {
        exchange.satisfy(edge).await;
    }
    exchange.until("/edges/2/payment/status", "captured").await;
    exchange["c"].send(signal("pay", "satisfied")).await.ok();
    exchange["broker"].send(ring().with("/chain_id", "other")).await.ok();
    exchange
}

impl Exchange {
    async fn audit(&self, line: &str) -> Outcome {
        self.command(&format!("audit {line}")).await
    }
}

#[tokio::test]
async fn an_export_resumes_and_its_checkpoint_catches_a_cut_tail() {
    let exchange = with_a_history().await;
    exchange.audit("export log").await.succeeded();
    let whole = exchange.read("log");
    exchange.write("log", whole.split_at(whole.len() / 2).0);
    exchange["a"].send(confirm("a").with("/chain_id", "other")).await.ok();
    exchange.audit("export log").await.succeeded();
    let whole = exchange.read("log");
    assert_eq!(whole, exchange.operator.get("/events").await.text);

    let as_powershell = |text: String| {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    exchange.write("windows", as_powershell(whole.clone()));
    exchange.write("windows.checkpoint", as_powershell(exchange.read("log.checkpoint")));
    let said = exchange.audit("verify windows --checkpoint windows.checkpoint").await.succeeded();
    assert!(
        said.contains("trusted from the first event") && said.contains("those of the checkpoint"),
        "{said}"
    );
    exchange.audit("export windows").await.failed_with("left alone");
    exchange.write("answer", r#"{"data":{"my":"only copy"}}"#);
    exchange.audit("export answer").await.failed_with("left alone");

    exchange.write("cut", whole.trim_end().rsplit_once('\n').unwrap().0);
    exchange.audit("verify cut --checkpoint log.checkpoint").await.failed_with("cut off");
    let other = Exchange::start().await;
    other.write("log", whole.split_inclusive('\n').take(3).collect::<String>());
    other.audit("export log").await.failed_with("a fork, or another exchange");
}

#[tokio::test]
async fn pymerkle_and_openssl_agree_with_the_checkpoint_and_the_proofs() {
    let exchange = with_a_history().await;
    let mut script =
        python(&["pymerkle==7.0.0", "rfc8785==0.1.4", "cryptography==46.0.3", "requests==2.32.5"]);
    let checked = run(script.args([
        "-c",
        include_str!("independent.py"),
        &exchange.node.url,
        &exchange.operator.token,
    ]))
    .await
    .succeeded();
    assert_eq!(checked.trim(), exchange.log().await.len().to_string());
    for query in ["inclusion?sequence=0&size=1", "inclusion?sequence=1&size=9999", "consistency?from=2&to=1"]
    {
        exchange["a"].get(&format!("/audit/{query}")).await.refused(400, "invalid_format", "expected 1 <=");
    }
}

#[tokio::test]
async fn a_watcher_follows_a_new_key_and_raises_the_alarm_on_a_rollback_and_on_a_fork() {
    let mut exchange = Exchange::start().await;
    exchange.audit("watch --once").await.succeeded();
    exchange.node.terminate().await.succeeded();
    exchange.command("key rotate").await.succeeded();
    exchange.restart().await.unwrap();
    exchange.log_everyone_in().await;

    let backup = exchange.nats.back_up().await;
    eventually("NATS is back", async || exchange.operator.get("/security/log").await.status == 200).await;
    exchange.move_clock("2026-02-06T00:00:00Z").await;
    assert!(exchange.audit("watch --once").await.succeeded().contains("only grown"));

    exchange.node.kill().await;
    exchange.nats.restore(&backup).await;
    std::fs::remove_file(exchange.data("projections.sqlite")).unwrap();
    exchange.restart().await.unwrap();
    exchange.audit("watch --once").await.failed_with("ALARM: a rollback");
    for day in [7, 8] {
        exchange.move_clock(&format!("2026-02-0{day}T00:00:00Z")).await;
        exchange.audit("watch").await.failed_with("ALARM: a fork");
    }
    let evidence: Value = serde_json::from_str(&exchange.read("sep-watch.json.alarm")).unwrap();
    assert_ne!(evidence["kept"]["checkpoint"], evidence["offered"]);

    let stranger = exchange["a"].key.public_key();
    exchange
        .audit(&format!("watch --once --state new.json --key {stranger}"))
        .await
        .failed_with("never handed over");
}

#[tokio::test]
async fn a_bundle_verifies_alone_and_reveals_no_other_chain() {
    let exchange = with_a_history().await;
    let bundle = exchange["c"].get("/chains/chain-1/bundle").await.ok();
    assert!(!bundle.to_string().contains("\"other\"") && !bundle.to_string().contains("agent:bot@adapter"));
    let verdict = async |bundle: &Value| {
        exchange.write("bundle", format!("\u{feff}{bundle:#}"));
        exchange.audit("verify bundle").await
    };
    let said = verdict(&bundle).await.succeeded();
    assert!(said.contains("payment.captured") && said.contains("chain.completed"), "{said}");

    let changed: Value = serde_json::from_str(&bundle.to_string().replace("299.00", "999.00")).unwrap();
    verdict(&changed).await.failed_with("signature does not match");
    verdict(&bundle.clone().with("/events/3/proof", &bundle["events"][4]["proof"]))
        .await
        .failed_with("does not place it");
    verdict(&bundle.clone().with("/chain_id", "other")).await.failed_with("another chain");
    verdict(&bundle.clone().with("/events", [&bundle["events"][0]]))
        .await
        .failed_with("no event of its chain");
    assert!(
        said.contains("confirm, signed by agent:bot@a") && said.contains("on the exchange's word"),
        "{said}"
    );
    let mut keyless = bundle.clone();
    keyless["events"].as_array_mut().unwrap().retain(|proved| proved["event"]["subject"] != "agent:bot@a");
    verdict(&keyless).await.failed_with("not signed by agent:bot@a");

    exchange.audit("bundle chain-1").await.succeeded();
    let stranger = exchange["a"].key.public_key();
    exchange.audit(&format!("verify chain-1.bundle.json --key {stranger}")).await.failed_with("not the key");
}

#[tokio::test]
async fn a_partys_bundle_leaves_out_what_is_not_its_business() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0")).await.ok();
    exchange["b"]
        .send(confirm("b").with("/decision", "counter").with("/counter_proposal", json!({})))
        .await
        .ok();
    for party in ["a", "b", "c", "d"] {
        exchange[party].send(confirm(party)).await.ok();
    }
    exchange.until("/status", "executing").await;
    exchange["b"].send(start("bc")).await.ok();
    exchange["c"].send(dispute("bc")).await.ok();
    exchange["c"].post("/messages", exchange["c"].sign(sep_engine::testing::escalate("bc"))).await.ok();

    let private = ["chain.countered", "payment.authorized", "edge.disputed", "DisputeEscalation"];
    for (reader, expected) in
        [("a", [false; 4]), ("b", [true, false, true, false]), ("c", [false, true, true, true])]
    {
        let bundle = exchange[reader].get("/chains/chain-1/bundle").await.text;
        assert_eq!(private.map(|kind| bundle.contains(kind)), expected, "{reader}");
        exchange.write("bundle", bundle);
        exchange.audit("verify bundle").await.succeeded();
    }
}

#[tokio::test]
async fn a_watcher_raises_the_alarm_when_the_proof_is_withheld() {
    let exchange = Exchange::start().await;
    exchange.audit("watch --once").await.succeeded();
    exchange.move_clock("2026-02-06T00:00:00Z").await;

    let origin = exchange.node.url.clone();
    let pass_on = move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
        let request = http().request(method, format!("{origin}{uri}")).headers(headers).body(body);
        async { Reply::to(request).await.text }
    };
    let routes =
        Router::new().route("/api/v1/audit/consistency", get(StatusCode::NOT_FOUND)).fallback(pass_on);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, routes).into_future());
    exchange.audit(&format!("watch --once --url http://{address}")).await.failed_with("gives no proof");
}

#[tokio::test]
async fn the_report_adds_up_the_money_and_says_what_was_not_proved() {
    let exchange = with_a_history().await;
    exchange
        .operator
        .post("/agents/agent:bot@d/suspend", json!({"reason": "A drill"}).to_string())
        .await
        .ok();
    exchange.command("audit export log.jsonl").await.succeeded();
    exchange.command("audit verify log.jsonl --report report.html").await.succeeded();
    let settings = json!({"page": format!("file://{}/report.html", exchange.folder().display())});
    crate::console::browse(include_str!("report.mjs"), settings).await;

    exchange.write("log.jsonl", exchange.read("log.jsonl").replace("299.00", "999.00"));
    exchange.command("audit verify log.jsonl --report unsound.html").await.failed_with("Not sound");
    assert!(!exchange.folder().join("unsound.html").exists());
}

#[tokio::test]
async fn a_report_adds_up_refunds_chargebacks_and_outages() {
    let (folder, histories) = (tempfile::tempdir().unwrap(), crate::histories::histories());
    let row =
        |cells: &[&str]| cells.iter().flat_map(|cell| ["<td><bdi>", cell, "</bdi></td>"]).collect::<String>();
    for (kind, wanted) in [
        ("payment.refunded", vec![row(&["Refund", "1", "−299.00"]), row(&["Net, to payees", "", "0"])]),
        (
            "payment.reversal_undone",
            vec![row(&["Chargeback", "1", "−299.00"]), row(&["Net, to payees", "", "299.00"])],
        ),
        ("exchange.resumed", vec![row(&["2026-02-05T14:33:00Z", "2026-02-06T00:00:00Z"])]),
    ] {
        let history =
            histories.iter().find(|given| given.log().iter().any(|event| event.kind == kind)).unwrap();
        let lines: Vec<u8> =
            history.log().iter().flat_map(|event| [&event.body[..], b"\n"].concat()).collect();
        std::fs::write(folder.path().join("log.jsonl"), lines).unwrap();
        run(sep(folder.path()).args(["audit", "verify", "log.jsonl", "--report", "report.html"]))
            .await
            .succeeded();
        let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
        assert!(wanted.iter().all(|row| page.contains(row)), "{kind}: {page}");
    }
}
