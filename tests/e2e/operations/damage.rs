//! Stores that are missing, cut short or corrupt.

use super::{Deployment, enrol};
use crate::harness::{Agent, Node};

#[tokio::test]
async fn tables_that_are_cut_short_or_overwritten_are_rebuilt() {
    let mut site = Deployment::start(&[]).await;
    let path = format!("/participants/{}", enrol(&site.operator).await.ok()["id"].as_str().unwrap());
    let damages: [fn(&mut Vec<u8>); 2] = [|bytes| bytes.truncate(5000), |bytes| bytes.fill(7)];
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
    assert!(report.code == Some(1) && report.stdout.contains("2 agents, such as agent:bot@a"), "{report:?}");
    site.command("backup partial").await.failed_with("is not complete");

    site.node = Node::start(site.folder.path(), &[]).await.unwrap();
    let log = || std::fs::read_to_string(site.folder.path().join("serve.log")).unwrap();
    crate::harness::eventually("the start names the loss", async || log().contains("agent:bot@a")).await;
    site.command("rotate agent:bot@a --secret").await.succeeded();
    site.command("doctor").await.succeeded();
    site.command("backup whole").await.succeeded();
}
