//! Stores that are missing, cut short or corrupt.

use std::os::unix::fs::FileExt as _;

use super::{Deployment, enrol};
use crate::harness::{Agent, Node, eventually};

async fn has_lost_data(node: &Node) -> bool {
    super::probe(node, "/metrics").await.text.contains(r#"sep_fault{kind="data_lost"} 1"#)
}

fn spoil_middle(site: &Deployment, stream: &str) {
    let path = site.data(&format!("nats/jetstream/SEP/streams/{stream}/msgs/1.blk"));
    let file = std::fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(b"XXXXXXXX", file.metadata().unwrap().len() * 55 / 100).unwrap();
}

#[tokio::test]
async fn tables_that_are_cut_short_or_overwritten_are_rebuilt() {
    let mut site = Deployment::start(&[]).await;
    let path = format!("/participants/{}", enrol(&site.operator).await.ok()["id"].as_str().unwrap());
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(5000),
        |bytes| bytes.fill(7),
        |bytes| {
            let length = bytes.len();
            bytes[length / 2..length - 4096].fill(7);
        },
    ];
    for damage in damages {
        site.node.terminate().await.succeeded();
        let mut bytes = std::fs::read(site.data("projections.sqlite")).unwrap();
        damage(&mut bytes);
        std::fs::write(site.data("projections.sqlite"), bytes).unwrap();
        assert_eq!(site.command("doctor").await.code, Some(1));

        site.node = Node::start(site.folder.path(), &[]).await.unwrap();
        Agent::operator(&site.node.url, site.folder.path()).await.get(&path).await.ok();
        site.command("doctor").await.succeeded();
    }
}

#[tokio::test]
async fn lost_secrets_fail_doctor_and_backup_until_they_are_replaced() {
    let mut site = Deployment::start(&[]).await;
    for line in
        ["enrol participant a", "enrol agent a bot --scopes confirm", "enrol agent a gone --scopes confirm"]
    {
        site.command(line).await.succeeded();
    }
    site.command("suspend agent:gone@a --reason Left").await.succeeded();
    site.node.terminate().await.succeeded();
    std::fs::remove_dir_all(site.data("nats/jetstream/SEP/streams/KV_SEP_SECRETS")).unwrap();

    let report = site.command("doctor").await;
    assert!(
        report.code == Some(1)
            && report.stdout.contains("2 client secrets or logins, such as those of agent:bot@a"),
        "{report:?}"
    );
    site.command("backup partial").await.failed_with("is not complete");

    site.node = Node::start(site.folder.path(), &[]).await.unwrap();
    let log = || std::fs::read_to_string(site.folder.path().join("serve.log")).unwrap();
    eventually("the start names the loss", async || log().contains("agent:bot@a")).await;
    site.command("rotate agent:bot@a --secret").await.succeeded();
    eventually("the fault is over", async || !has_lost_data(&site.node).await).await;
    site.command("doctor").await.succeeded();
    site.command("backup whole").await.succeeded();
}

#[tokio::test]
async fn a_lost_security_log_and_a_damaged_journal_are_named_by_doctor_backup_and_a_start() {
    let mut site = Deployment::start(&[]).await;
    site.node.terminate().await.succeeded();
    std::fs::create_dir(site.data("adapter-card")).unwrap();
    std::fs::write(site.data("adapter-card/attempt.json"), r#"{"intent":"#).unwrap();
    std::fs::remove_dir_all(site.data("nats/jetstream/SEP/streams/SEP_SECURITY")).unwrap();

    let (report, backup) = (site.command("doctor").await, site.command("backup partial").await);
    assert_eq!([report.code, backup.code], [Some(1); 2]);

    site.node = Node::start(site.folder.path(), &[]).await.unwrap();
    eventually("the node raises a fault", async || has_lost_data(&site.node).await).await;
    let start = site.node.terminate().await;
    for said in [report.stdout, backup.stderr, start.stderr] {
        assert!(said.contains("SEP_SECURITY is gone") && said.contains("attempt.json is not JSON"), "{said}");
    }
}

#[tokio::test]
async fn a_backup_of_a_log_that_has_lost_its_end_fails() {
    let mut site = Deployment::start(&[]).await;
    let block = site.data("nats/jetstream/SEP/streams/SEP_EVENTS/msgs/1.blk");
    let length = block.metadata().unwrap().len();
    enrol(&site.operator).await.ok();
    site.operator.get("/participants").await.ok();
    site.node.terminate().await.succeeded();
    std::fs::File::options().write(true).open(&block).unwrap().set_len(length).unwrap();
    std::fs::remove_file(block.with_file_name("index.db")).unwrap();

    site.command("backup short").await.failed_with("is not complete");
    assert_eq!(site.command("doctor").await.code, Some(1));
}

#[tokio::test]
async fn doctor_finds_damage_in_the_middle_of_the_log_and_backup_saves_the_log_beside_a_short_stream() {
    let mut site = Deployment::start(&[]).await;
    for _ in 0..6 {
        enrol(&site.operator).await.ok();
    }
    site.node.terminate().await.succeeded();
    let block = |stream: &str| {
        let path = site.data(&format!("nats/jetstream/SEP/streams/{stream}/msgs/1.blk"));
        let file = std::fs::File::options().write(true).open(path).unwrap();
        (file.metadata().unwrap().len(), file)
    };

    let (length, security_log) = block("SEP_SECURITY");
    security_log.set_len(length - 10).unwrap();
    site.command("backup partial").await.failed_with("cannot read 1 entries of SEP_SECURITY");
    assert_eq!(
        std::fs::read_to_string(site.folder.path().join("partial/events.jsonl")).unwrap().lines().count(),
        10
    );

    spoil_middle(&site, "SEP_EVENTS");
    let report = site.command("doctor").await;
    assert!(report.code == Some(1) && report.stdout.contains("failure  log"), "{report:?}");
}

#[tokio::test]
async fn one_corrupt_entry_among_the_secrets_is_noticed() {
    let mut site = Deployment::start(&[]).await;
    for line in ["enrol participant a", "enrol agent a jo --scopes confirm", "invite agent:jo@a"] {
        site.command(line).await.succeeded();
    }
    site.node.terminate().await.succeeded();
    spoil_middle(&site, "KV_SEP_SECRETS");

    site.command("doctor").await.failed_with("entries of KV_SEP_SECRETS");
    site.command("backup partial").await.failed_with("is not complete");
    site.node = Node::start(site.folder.path(), &[]).await.unwrap();
    eventually("the node raises a fault", async || has_lost_data(&site.node).await).await;
}

#[tokio::test]
async fn a_node_notices_damage_in_the_log_that_is_older_than_its_snapshot() {
    let mut site = Deployment::start(&[]).await;
    for _ in 0..20 {
        futures_util::future::join_all((0..51).map(|_| enrol(&site.operator))).await;
    }
    site.operator.get("/participants").await.ok();
    site.node.terminate().await.succeeded();
    assert!(site.data("snapshot").exists());
    spoil_middle(&site, "SEP_EVENTS");

    site.node = Node::start(site.folder.path(), &[]).await.unwrap();
    eventually("the node raises a fault", async || has_lost_data(&site.node).await).await;
    assert!(site.node.terminate().await.stderr.contains("of the log cannot be read"));
}

#[tokio::test]
async fn tables_that_go_bad_under_a_running_node_are_rebuilt() {
    let address = format!("127.0.0.1:{}", crate::harness::free_port());
    let mut site = Deployment::start(&["--listen", &address]).await;
    let path = format!("/participants/{}", enrol(&site.operator).await.ok()["id"].as_str().unwrap());
    site.node.terminate().await.succeeded();
    site.node = Node::start(site.folder.path(), &["--listen", &address]).await.unwrap();

    let tables = std::fs::File::options().write(true).open(site.data("projections.sqlite")).unwrap();
    let length = usize::try_from(tables.metadata().unwrap().len()).unwrap();
    tables.write_all_at(&vec![7; length - 4096], 4096).unwrap();
    eventually("the damage is met", async || {
        site.operator.get("/chains").await;
        site.data("projections.sqlite.damaged").exists()
    })
    .await;
    eventually("it serves again", async || site.operator.get(&path).await.status == 200).await;
    site.command("doctor").await.succeeded();
}
