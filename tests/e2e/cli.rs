//! The command line, as a person would use it.

use sep_engine::testing::{CHAIN, Patch as _, START, confirm, purchase, ring};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Command;
use tokio::time::timeout;

use crate::harness::{Exchange, PATIENCE, Running, run, sep};

#[tokio::test]
async fn the_demo_tells_its_story_and_cleans_up() {
    let folder = TempDir::new().unwrap();
    let story = run(sep(folder.path()).arg("demo").env("TMPDIR", folder.path())).await.succeeded();
    for beat in [
        "the matcher closes the chain with a payment",
        "a software licence, for 299.00 GBP",
        "299.00 GBP is captured",
        "450.00 GBP is voided",
        "law-firm gave and got nothing",
        "spending.max_per_chain: agency would pay 48000.00 GBP",
        "events verify offline",
        "It is caught",
    ] {
        assert!(story.contains(beat), "{story}");
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[tokio::test]
async fn a_kept_demo_answers_the_commands_that_it_suggests() {
    let folder = TempDir::new().unwrap();
    let mut demo = Running::start(sep(folder.path()).args(["demo", "--keep"]).env("TMPDIR", folder.path()));
    let mut script = vec![demo.line_with("alias sep").await, demo.line_with("export").await];
    for _ in 0..4 {
        script.push(demo.line_with("  sep ").await);
    }
    let shown = run(Command::new("sh").args(["-ec", &script.join("\n")])).await.succeeded();
    assert!(shown.contains("paid-in-full: completed") && shown.contains("Sound:"), "{shown}");

    run(Command::new("sh").args(["-c", &format!("kill -INT {}", demo.0.id().unwrap())])).await.succeeded();
    assert!(timeout(PATIENCE, demo.0.wait()).await.unwrap().unwrap().success());
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[tokio::test]
async fn files_read_alike_however_they_were_saved() {
    let exchange = Exchange::start().await;
    let public_key = exchange.command("key new key.pem").await.succeeded();
    exchange
        .command(&format!(
            "enrol agent broker desk --scopes propose --out desk.json --public-key {}",
            public_key.trim()
        ))
        .await
        .succeeded();
    let message = ring().with("/chain_id", CHAIN).with("/note", "café 😀").with("/timestamp", START);
    exchange.write(
        "message.json",
        format!("{:#}\n", message.with("/message_id", sep_events::id::MessageId::random())),
    );
    let first = exchange.command("send message.json --as desk.json --key key.pem --json").await.succeeded();

    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        for name in ["message.json", "desk.json", "key.pem"] {
            let text = std::fs::read_to_string(exchange.folder().join(name)).unwrap();
            exchange
                .write(&format!("saved-{name}"), encode(&format!("\u{feff}{}", text.replace('\n', "\r\n"))));
        }
        let again =
            exchange.command("send saved-message.json --as saved-desk.json --key saved-key.pem --json").await;
        assert_eq!(again.succeeded(), first);
    }
}

#[tokio::test]
async fn a_message_is_signed_in_one_place_and_sent_from_another() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent broker desk --scopes propose").await.succeeded();
    exchange.write("message.json", ring().with("/chain_id", CHAIN).to_string());
    let signed = exchange.command("sign message.json --as desk@broker.json").await.succeeded();

    exchange.write("changed.json", signed.replace("0.89", "0.99"));
    let refused = exchange.command("send changed.json --as desk@broker.json --json").await;
    assert_eq!(serde_json::from_str::<Value>(&refused.stdout).unwrap()["error"], "auth_signature_invalid");
    refused.failed_with("signature: it does not match");

    exchange.write("signed.json", signed);
    let sent = exchange.command("send signed.json --as desk@broker.json").await.succeeded();
    assert_eq!(sent, "ChainProposal for chain-1 accepted as event 23.\n");
}

#[tokio::test]
async fn a_chain_is_shown_with_other_peoples_text_kept_as_text() {
    let exchange = Exchange::start().await;
    exchange["broker"]
        .send(sep_engine::testing::hybrid().with("/message_id", "f47ac10b-58cc-4372-a567-0e02b2c3d479"))
        .await
        .ok();
    let conditional = confirm("a").with("/conditions", ["\u{1b}[2J\nchain-1: completed"]);
    exchange["a"].send(conditional.with("/message_id", "7c9e6679-7425-40de-944b-e07fc1f90ae7")).await.ok();

    insta::assert_snapshot!("chains_show", exchange.command("chains show chain-1").await.succeeded());
    insta::assert_snapshot!("chains_list", exchange.command("chains list").await.succeeded());
    let listed = exchange.command("chains list --status confirming --json").await.succeeded();
    assert_eq!(serde_json::from_str::<Value>(&listed).unwrap(), exchange.chain().await);
}

#[tokio::test]
async fn following_shows_each_new_event_once_through_a_restart() {
    let mut exchange = Exchange::start().await;
    let mut events = Running::start(sep(exchange.folder()).args([
        "events",
        "--follow",
        "--after",
        "20",
        "--url",
        &exchange.node.url,
    ]));
    assert!(events.line_with("").await.contains("agent.enrolled"));

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    exchange["broker"].send(ring()).await.ok();
    exchange.command("clock 2026-03-01T00:00:00Z").await.succeeded();
    for kind in ["chain.proposed", "clock.moved", "chain.declined"] {
        assert!(events.line_with("").await.contains(kind));
    }
}

#[tokio::test]
async fn verify_exits_0_for_a_sound_log_and_1_for_any_other() {
    let exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    let (log, key) = (
        exchange.command("events --json").await.succeeded(),
        exchange.command("key show sep-data/exchange.key").await.succeeded(),
    );
    exchange.write("log", &log);
    exchange.write("changed", log.replace("0.89", "0.99"));

    let report = exchange.command(&format!("audit verify log --json --key {}", key.trim())).await.succeeded();
    assert_eq!(
        serde_json::from_str::<Value>(&report).unwrap()["head"]["sequence"],
        json!(log.lines().count())
    );
    exchange.command("audit verify changed").await.failed_with("event 22 (line 22)");
    exchange
        .command(&format!("audit verify log --key {}", exchange["a"].key.public_key()))
        .await
        .failed_with("not the key");
    exchange.command("audit verify absent").await.failed_with("absent");
}

#[tokio::test]
async fn mistakes_name_their_cause_and_destroy_nothing() {
    let exchange = Exchange::start().await;
    exchange.write("precious", "keep me");
    exchange.write("broken.json", "{\n  \"chain_id\": \"c\",\n}");
    for (line, cause) in [
        ("key new precious", "precious"),
        ("enrol agent a x --scopes confirm --out precious", "precious"),
        ("enrol agent nobody x --scopes confirm", "no participant nobody"),
        ("send broken.json", "broken.json: not JSON: "),
        ("send sep-data/operator.json", "needs the agent's key"),
        ("chains show unknown", "no chain unknown"),
        ("chains list --as precious", "precious: not JSON"),
    ] {
        exchange.command(line).await.failed_with(cause);
    }
    assert_eq!(std::fs::read_to_string(exchange.folder().join("precious")).unwrap(), "keep me");
    assert!(!exchange.folder().join("x@nobody.json").exists());
    assert_eq!(exchange.log().await.len(), 21);
}

#[tokio::test]
async fn an_agent_is_enrolled_with_a_spending_limit_and_its_confirmation_names_its_terms() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent b buyer --scopes confirm --max-per-chain 100GBP").await.succeeded();
    exchange.command("enrol agent broker desk --scopes propose").await.succeeded();
    exchange.write("confirm.json", confirm("b").with("/chain_id", CHAIN).to_string());
    let propose = async |price| {
        let proposal = purchase().with("/chain_id", CHAIN).with("/edges/1/settlement/amount/value", price);
        exchange.write("proposal.json", proposal.with("/edges/1/dependancies", ["ab"]).to_string());
        exchange.command("send proposal.json --as desk@broker.json").await.succeeded()
    };
    assert!(propose("100.01").await.contains("warning: edges[1].dependancies: it is ignored"));
    exchange.command("send confirm.json --as buyer@b.json").await.failed_with("spending.max_per_chain");

    propose("100.00").await;
    let chain = exchange.chain().await;
    exchange.write(
        "confirm.json",
        confirm("b").with("/chain_id", CHAIN).with("/reply_to", &chain["terms_message_id"]).to_string(),
    );
    exchange.command("send confirm.json --as buyer@b.json").await.succeeded();
    assert_eq!(
        exchange.log().await.last().unwrap()["data"]["message"]["sep:terms_hash"],
        chain["terms_hash"]
    );
    let shown = exchange.command("approvals show chain-1").await.succeeded();
    assert!(
        shown.contains("b pays 100.00 GBP once ab is delivered") && shown.contains("none is enrolled"),
        "{shown}"
    );
}

#[tokio::test]
async fn the_operator_changes_a_participant_and_a_grant() {
    let exchange = Exchange::start().await;
    exchange
        .command("participants change a --name Acme --tier probationary --sectors law,tax")
        .await
        .succeeded();
    let listed = exchange.command("participants list").await.succeeded();
    assert!(
        listed
            .lines()
            .any(|line| ["Acme", "probationary", "law, tax"].iter().all(|part| line.contains(part))),
        "{listed}"
    );
    assert!(!exchange.command("participants change a --sectors").await.succeeded().contains("law"));

    exchange.command("grant agent:bot@a --max-per-chain 5GBP").await.failed_with("replace all the old ones");
    exchange.command("grant agent:bot@a --scopes execute").await.succeeded();
    assert_eq!(exchange["a"].get("/chains").await.status, 401);
}
