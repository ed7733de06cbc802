//! `sep backup` and `sep restore`.

use sep_engine::testing::{Patch as _, hybrid, signal};
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Agent, Exchange, Node, run, sep};

#[tokio::test]
async fn a_restore_onto_an_empty_folder_verifies_and_carries_on_with_an_open_chain() {
    let mut exchange = Exchange::start().await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abcd").await;
    exchange.until("/status", "executing").await;
    exchange.satisfy("ab").await;
    let admin = exchange.enrol("c", "admin", json!({"scopes": ["sep:admin"]})).await;
    admin.put("/participants/c/accounts/acme", json!({"iban": "GB33"})).await.ok();
    std::fs::create_dir(exchange.data("adapter-card")).unwrap();
    exchange.write("sep-data/adapter-card/entry.json", "{}");
    let back_up = format!("backup saved --nats {}", exchange.nats.url);
    exchange.command(&back_up).await.succeeded();
    exchange.command(&back_up).await.failed_with("not empty");
    let (log, logins) =
        (exchange.log().await, exchange.operator.get("/security/log?type=token.issued&limit=5").await.ok());
    exchange.node.kill().await;

    exchange.command("restore saved").await.failed_with("has an exchange already");
    exchange.command("restore saved --data restored").await.succeeded();
    // As if it had been interrupted just before the end.
    std::fs::remove_file(exchange.folder().join("restored/exchange.key")).unwrap();
    exchange.command("restore saved --data restored").await.succeeded();
    let address = exchange.node.address().to_owned();
    exchange.node =
        Node::start(exchange.folder(), &["--sandbox", "--data", "restored", "--listen", &address])
            .await
            .unwrap();
    exchange.log_everyone_in().await;

    assert_eq!(
        (exchange.log().await, exchange.read("restored/adapter-card/entry.json")),
        (log, "{}".to_owned())
    );
    assert_eq!(
        exchange.operator.get("/security/log?type=token.issued&limit=5").await.ok()["items"],
        logins["items"]
    );
    assert_eq!(admin.get("/participants/c/accounts/acme").await.ok()["iban"], "GB33");
    exchange.satisfy("bc").await;
    exchange.satisfy("da").await;
    exchange.until("/edges/2/payment/status", "captured").await;
    exchange["c"].send(signal("pay", "satisfied")).await.ok();
    assert_eq!(exchange.log().await.last().unwrap()["type"], "chain.completed");
    exchange.command("backup again --data restored").await.succeeded();
}

#[tokio::test]
async fn a_backup_that_is_cut_or_changed_is_refused_and_so_is_a_server_with_another_log() {
    let (exchange, other) = (Exchange::start().await, Exchange::start().await);
    exchange.command(&format!("backup saved --nats {}", exchange.nats.url)).await.succeeded();
    exchange
        .command(&format!("restore saved --data new --nats {}", other.nats.url))
        .await
        .failed_with("another log");

    exchange["broker"].send(hybrid()).await.ok();
    exchange.chain().await;
    exchange
        .command("restore saved --data new --database-url sqlite:sep-data/projections.sqlite")
        .await
        .failed_with("name an empty database");

    for (file, cause) in
        [("saved/events.jsonl", "ends at event 20"), ("saved/secrets.txt", "secrets.txt has changed")]
    {
        let whole = exchange.read(file);
        exchange.write(file, whole.trim_end().rsplit_once('\n').unwrap().0);
        exchange.command("restore saved --data new").await.failed_with(cause);
        exchange.write(file, whole);
    }
}

#[tokio::test]
async fn a_backup_of_the_first_format_still_restores() {
    let (folder, golden) =
        (TempDir::new().unwrap(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/backup-1"));
    let saved = folder.path().join("saved");
    run(tokio::process::Command::new("cp").args(["-r", golden]).arg(&saved)).await.succeeded();
    std::fs::write(saved.join("exchange.key"), sep_engine::testing::exchange_key().to_pem()).unwrap();
    std::fs::write(
        saved.join("operator.json"),
        r#"{"client_id": "agent:operator@sep-exchange", "client_secret": "golden"}"#,
    )
    .unwrap();
    run(sep(folder.path()).args(["restore", "saved"])).await.succeeded();
    let node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();
    let operator = Agent::operator(&node.url, folder.path()).await;
    assert_eq!(operator.get("/participants/law-firm").await.ok()["id"], "law-firm");
}
