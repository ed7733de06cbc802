//! A disk that really fills: a small tmpfs, in a mount namespace of the node's own.

use std::io::Write as _;
use std::os::unix::fs::PermissionsExt as _;
use std::path::PathBuf;

use tempfile::TempDir;
use tokio::process::Command;

use super::{Deployment, enrol, probe, serve_from_shell};
use crate::harness::{Agent, Node, eventually, run};

#[tokio::test]
async fn a_full_disk_is_foreseen_reported_and_recovered_from() {
    let folder = TempDir::new().unwrap();
    let script = r#"mkdir disk; mount -t tmpfs -o size=96m tmpfs disk; cd disk; exec "$@""#;
    let mut serve = serve_from_shell(folder.path(), &["unshare", "--map-root-user", "--mount", "sh"], script);
    let mut node = Node::spawn(&mut serve, folder.path().join("log")).await.unwrap();
    let disk = PathBuf::from(format!("/proc/{}/cwd", node.pid()));
    let operator = Agent::operator(&node.url, &disk).await;
    let doctor = async || {
        let mut beside = Command::new("nsenter");
        beside.args([
            "--target",
            &node.pid().to_string(),
            "--user",
            "--mount",
            "--preserve-credentials",
            "--wd",
        ]);
        run(beside.args([env!("CARGO_BIN_EXE_sep"), "doctor"])).await
    };
    let has_fault = async |kind: &str| {
        probe(&node, "/metrics").await.text.contains(&format!(r#"sep_fault{{kind="{kind}"}} 1"#))
    };
    let first = enrol(&operator).await.ok();

    let mut ballast = std::fs::File::create(disk.join("ballast")).unwrap();
    ballast.write_all(&vec![0; 40 << 20]).unwrap();
    eventually("the disk is low", async || has_fault("disk_low").await).await;
    assert_eq!(probe(&node, "/health/ready").await.status, 200);
    assert!(doctor().await.succeeded().contains("MiB free"));

    ballast.write_all(&vec![0; 96 << 20]).unwrap_err();
    eventually("a write fails", async || enrol(&operator).await.status == 503).await;
    eventually("the cause is known", async || has_fault("log_refuses_writes").await).await;
    let (health, report) = (probe(&node, "/health/ready").await, doctor().await);
    assert!(health.status == 503 && health.text.contains("disk is full"), "{health:?}");
    assert!(report.code == Some(1) && report.stdout.contains("log_refuses_writes"), "{report:?}");

    // Nobody sends anything now, as behind a load balancer that has seen the 503.
    ballast.set_len(0).unwrap();
    eventually("it is ready again", async || probe(&node, "/health/ready").await.status == 200).await;
    enrol(&operator).await.ok();
    operator.get(&format!("/participants/{}", first["id"].as_str().unwrap())).await.ok();
    doctor().await.succeeded();
    assert!(node.terminate().await.stderr.contains("not ready: the data folder's disk is full"));
}

#[tokio::test]
async fn a_bucket_that_has_failed_one_write_is_noticed_and_mended() {
    let mut site = Deployment::start(&[]).await;
    site.command("enrol participant a").await.succeeded();
    site.node.terminate().await.succeeded();
    // Without its capabilities, even root cannot open a file that is read-only.
    let script = r#"[ "$(id -u)" != 0 ] || set -- setpriv --bounding-set -all "$@"; exec "$@""#;
    let log = site.folder.path().join("log");
    site.node =
        Node::spawn(&mut serve_from_shell(site.folder.path(), &["sh"], script), log.clone()).await.unwrap();
    let block = site.data("nats/jetstream/SEP/streams/KV_SEP_SECRETS/msgs/1.blk");
    let set_mode = |mode| std::fs::set_permissions(&block, std::fs::Permissions::from_mode(mode)).unwrap();

    set_mode(0o400);
    site.command("enrol agent a first --scopes confirm").await.failed_with("storing a secret");
    set_mode(0o600);
    let has_said = |words| std::fs::read_to_string(&log).unwrap().contains(words);
    eventually("it says so", async || has_said("not ready: writing to SEP_SECRETS")).await;
    eventually("it is ready again", async || probe(&site.node, "/health").await.status == 200).await;
    site.command("enrol agent a second --scopes confirm").await.succeeded();
}
