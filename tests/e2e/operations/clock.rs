//! A wall clock that really leaps, under libfaketime.

use std::path::Path;

use sep_events::time::{TimeDelta, Timestamp};
use serde_json::Value;
use tempfile::TempDir;

use super::{enrol, probe, serve_from_shell};
use crate::harness::{Agent, Node, Outcome, eventually, run, sep};

fn shift(folder: &Path, offset: &str) {
    sep_files::replace_private(&folder.join("offset"), offset).unwrap();
}

async fn start(folder: &Path, more: &[&str]) -> Result<Node, Outcome> {
    let script = r#"LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1); export LD_PRELOAD; exec "$@""#;
    let mut serve = serve_from_shell(folder, &["sh"], script);
    serve.env("FAKETIME_TIMESTAMP_FILE", folder.join("offset"));
    serve.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
    Node::spawn(serve.args(more), folder.join("log")).await
}

fn is_about_now(time: &Value) -> bool {
    time.as_str().unwrap().parse::<Timestamp>().unwrap().since(Timestamp::now()).abs() < TimeDelta::hours(1)
}

#[tokio::test]
async fn a_leap_that_is_put_right_leaves_nothing_in_the_log_and_no_lasting_token() {
    let folder = TempDir::new().unwrap();
    shift(folder.path(), "+0");
    let node = start(folder.path(), &[]).await.unwrap();

    shift(folder.path(), "+365d");
    eventually("the leap is noticed", async || probe(&node, "/health").await.text.contains("clock_leap"))
        .await;
    let from_the_future = Agent::operator(&node.url, folder.path()).await;
    enrol(&from_the_future).await.ok();
    shift(folder.path(), "+0");
    eventually("it is ready again", async || probe(&node, "/health").await.status == 200).await;

    assert_eq!(enrol(&from_the_future).await.status, 401);
    let log = Agent::operator(&node.url, folder.path()).await.get("/events").await.text;
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(events.len() > 3 && events.iter().all(|event| is_about_now(&event["time"])), "{log}");
}

#[tokio::test]
async fn a_start_waits_for_a_doubtful_clock_and_a_log_that_is_ahead_is_flagged_and_brought_back() {
    let folder = TempDir::new().unwrap();
    let (folder, said) = (folder.path(), || std::fs::read_to_string(folder.path().join("log")).unwrap());
    shift(folder, "+0");
    start(folder, &[]).await.unwrap().terminate().await.succeeded();

    shift(folder, "+365d");
    let put_right = async {
        eventually("it waits", async || said().contains("in case the clock is wrong")).await;
        shift(folder, "+0");
    };
    let mut node = tokio::join!(start(folder, &[]), put_right).0.unwrap();
    assert!(is_about_now(&probe(&node, "/health").await.ok()["now"]));
    node.terminate().await.succeeded();

    shift(folder, "+365d");
    let mut node = start(folder, &["--trust-clock"]).await.unwrap();
    enrol(&Agent::operator(&node.url, folder).await).await.ok();
    node.terminate().await.succeeded();
    let node = Node::start(folder, &[]).await.unwrap();
    let report = run(sep(folder).arg("doctor")).await;
    assert!(report.code == Some(1) && report.stdout.contains("log_ahead"), "{report:?}");

    let command = async |words: &str| run(sep(folder).args(words.split(' ')).env("SEP_URL", &node.url)).await;
    let operator = Agent::operator(&node.url, folder).await;
    let (began, today) = (Timestamp::now(), Timestamp::now().date());
    command("set-clock-back 2020-01-01").await.failed_with("this node's clock reads");
    command(&format!("set-clock-back {today}")).await.succeeded();
    assert!(is_about_now(&probe(&node, "/health").await.ok()["now"]));
    eventually("the fault is over", async || command("doctor").await.code == Some(0)).await;

    enrol(&operator).await.ok();
    let found = operator
        .get(&format!("/audit/events?from={began}&to={}", began.plus(TimeDelta::hours(1))))
        .await
        .ok();
    let kinds: Vec<_> =
        found["items"].as_array().unwrap().iter().map(|item| &item["event"]["type"]).collect();
    assert_eq!(kinds, ["participant.enrolled", "clock.set_back", "participant.enrolled"]);
    command("audit export log.jsonl").await.succeeded();
    assert!(command("audit verify log.jsonl").await.succeeded().contains("set the clock back 1 times"));
}
