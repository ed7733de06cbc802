//! The limit on open files.

use tempfile::TempDir;
use tokio::net::TcpStream;

use super::{probe, serve_from_shell};
use crate::harness::{Node, eventually};

async fn idle_clients(node: &Node) -> Vec<TcpStream> {
    futures_util::future::try_join_all((0..120).map(|_| TcpStream::connect(node.address()))).await.unwrap()
}

#[tokio::test]
async fn a_low_soft_limit_is_raised() {
    let folder = TempDir::new().unwrap();
    let mut serve = serve_from_shell(folder.path(), &["sh"], r#"ulimit -Sn 100; exec "$@""#);
    let mut node = Node::spawn(&mut serve, folder.path().join("log")).await.unwrap();
    let clients = idle_clients(&node).await;
    probe(&node, "/health").await.ok();
    drop(clients);
    assert!(!node.terminate().await.stderr.contains("must wait"));
}

#[tokio::test]
async fn a_low_hard_limit_is_logged_at_the_start_and_when_it_is_reached() {
    let folder = TempDir::new().unwrap();
    let (mut serve, log) =
        (serve_from_shell(folder.path(), &["sh"], r#"ulimit -n 200; exec "$@""#), folder.path().join("log"));
    let node = Node::spawn(&mut serve, log.clone()).await.unwrap();
    let clients = idle_clients(&node).await;
    let has_said = |words| std::fs::read_to_string(&log).unwrap().contains(words);
    eventually("it says so", async || has_said("room for only 100") && has_said("new callers must wait"))
        .await;
    drop(clients);
    probe(&node, "/health").await.ok();
}
