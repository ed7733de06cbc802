//! That erased bytes really go, and stay gone.

use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_engine::testing::{
    Patch as _, START, complete, confirm, dispute, judge, need, offering, respond, ring, signal, start,
};
use sep_events::crypto::Digest;
use serde_json::{Value, json};

use super::{NEXT_YEAR, checked_purchase, count_logged, decline, say};
use crate::harness::{Exchange, Nats, Node, eventually};

/// Every text that is to be erased has this word.
const WORD: &str = "Zanzibar";

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// Returns the files below `folders` that hold `needle`, as it is or as a backup writes it.
fn holders(folders: &[&Path], needle: &[u8]) -> Vec<PathBuf> {
    let forms = [needle.to_vec(), BASE64_STANDARD.encode(needle).into_bytes()];
    let holds = |path: &PathBuf| {
        let bytes = std::fs::read(path).unwrap_or_default();
        forms.iter().any(|form| bytes.windows(form.len()).any(|window| window == form))
    };
    folders.iter().flat_map(|folder| files(folder)).filter(holds).collect()
}

/// Takes a backup, and returns the stored form of each erasable value whose name has `word`.
async fn back_up(exchange: &Exchange, folder: &Path, word: &str) -> Vec<Vec<u8>> {
    exchange.command(&format!("backup {} --nats {}", folder.display(), exchange.nats.url)).await.succeeded();
    let stored = std::fs::read_to_string(folder.join("erasable.txt")).unwrap();
    let values =
        stored.lines().map(|line| line.split_once(' ').unwrap()).filter(|(name, _)| name.contains(word));
    values.map(|(_, value)| BASE64_STANDARD.decode(value).unwrap()).collect()
}

fn word_for(id: &str) -> String {
    hex::encode(Digest::of(id).as_bytes())
}

/// Asserts that no file of the node, of NATS or of a new backup has the texts, and that the search can find them.
async fn assert_gone(exchange: &Exchange, stored: &[Vec<u8>], older_backup: &Path) {
    let newer = tempfile::tempdir().unwrap();
    back_up(exchange, &newer.path().join("backup"), "").await;
    let everywhere = [exchange.folder(), exchange.nats.disk(), newer.path()];
    assert_eq!(holders(&everywhere, WORD.as_bytes()), [] as [PathBuf; 0]);
    for value in stored {
        assert_eq!(holders(&[older_backup], value).len(), 1);
        assert_eq!(holders(&everywhere, value), [] as [PathBuf; 0]);
    }
}

/// Plays a paid chain with a condition, a note, a deliverable and a dispute. Returns the deliverable's path.
async fn play_with_texts(exchange: &Exchange) -> String {
    let checker = exchange.enrol("d", "checker", json!({"scopes": ["sep:verify"]})).await;
    exchange["broker"].send(checked_purchase()).await.ok();
    say(&exchange["a"], confirm("a").with("/conditions", ["Not in Zanzibar"])).await;
    let terms = exchange.chain().await["terms_message_id"].take();
    exchange["b"].send(confirm("b").with("/reply_to", terms)).await.ok();
    exchange.until("/status", "executing").await;
    exchange["b"].put("/payments/chain-1/pay/notes/payer", json!({"address": "1 Zanzibar Row"})).await.ok();

    say(&exchange["a"], start("ab").with("/notes", "Zanzibar begins")).await;
    let path = "/chains/chain-1/edges/ab/deliverables";
    let hash = exchange["a"].post(path, json!({"report": WORD}).to_string()).await.ok()["hash"].take();
    say(
        &exchange["a"],
        complete("ab").with("/sep:deliverable_hash", &hash).with("/notes", "Zanzibar is done"),
    )
    .await;
    say(&checker, judge("", true).with("/deliverable_hash", &hash).with("/description", "Zanzibar passes"))
        .await;
    exchange.until("/edges/1/payment/status", "captured").await;

    let evidence = json!([{"evidence_type": "photo", "description": "Zanzibar, seen", "url": "https://example.com/Zanzibar"}]);
    say(&exchange["b"], dispute("pay").with("/description", "Zanzibar was rude").with("/evidence", evidence))
        .await;
    say(&exchange["b"], respond("pay", "withdraw").with("/description", "Zanzibar said sorry")).await;
    say(&exchange["b"], signal("pay", "satisfied").with("/feedback", "Zanzibar did well")).await;
    exchange.until("/status", "completed").await;
    format!("{path}/{}", hash.as_str().unwrap())
}

#[tokio::test]
async fn an_erased_chains_texts_are_in_no_file_and_its_log_and_bundle_still_verify() {
    let (exchange, outside) = (Exchange::start().await, tempfile::tempdir().unwrap());
    let deliverable = play_with_texts(&exchange).await;
    exchange["broker"].send(ring().with("/chain_id", "other")).await.ok();
    say(&exchange["a"], decline("a", "We are busy").with("/chain_id", "other")).await;
    let shown = exchange["b"].get("/chains/chain-1").await.ok();
    assert_eq!(shown["conditions"][0]["text"], "Not in Zanzibar");
    assert_eq!(shown["edges"][0]["execution"]["notes"], "Zanzibar is done");
    assert_eq!(shown["edges"][1]["satisfaction"]["recipient_feedback"], "Zanzibar did well");
    assert_eq!(
        shown["edges"][1]["dispute_details"]["statements"][0]["evidence"][0]["url"],
        "https://example.com/Zanzibar"
    );

    let (before, older) = (exchange.log().await, outside.path().join("older"));
    let stored = back_up(&exchange, &older, &word_for("chain-1")).await;
    // Nine texts, the note, the deliverable, and a secret for the salts of each of three participants.
    assert_eq!(stored.len(), 14);
    assert!(stored.iter().all(|value| !holders(&[exchange.nats.disk()], value).is_empty()));

    exchange.move_clock(NEXT_YEAR).await;
    assert!(exchange.command("erase chain chain-1").await.succeeded().contains("everyone"));
    exchange.until_logged("chain.erased", 1).await;
    eventually("the order is done", async || {
        exchange.operator.get("/erasures").await.ok()["items"] == json!([])
    })
    .await;
    assert_gone(&exchange, &stored, &older).await;

    // `log` runs the verifier, which checks every sender's signature too.
    assert!(exchange.log().await.starts_with(&before));
    exchange.write("bundle.json", exchange["b"].get("/chains/chain-1/bundle").await.text);
    assert!(exchange.command("audit verify bundle.json").await.succeeded().contains("lacks 9 of the texts"));
    assert_eq!(exchange["b"].get("/chains/chain-1").await.ok()["conditions"][0]["text"], "[erased]");
    exchange["a"].get(&deliverable).await.refused(404, "not_found", "erased");
    for party in ["a", "b", "broker"] {
        let inbox = exchange[party].get("/inbox").await.text;
        assert!(inbox.contains("texts_erased") && !inbox.contains(WORD), "{inbox}");
    }
    assert!(exchange["b"].get("/inbox").await.text.contains("We are busy"));
    assert!(exchange.command("erase chain chain-1").await.succeeded().contains("nothing stored"));
}

#[tokio::test]
async fn an_erased_participant_loses_its_own_texts_listings_and_accounts_and_nobody_else_does() {
    let (exchange, outside) = (Exchange::start().await, tempfile::tempdir().unwrap());
    let admin = exchange.enrol("a", "admin", json!({"scopes": ["sep:admin"]})).await;
    admin.put("/participants/a/accounts/acme", json!({"holder": "Ms Zanzibar"})).await.ok();
    let replaced = back_up(&exchange, &outside.path().join("first"), &word_for("a")).await;
    admin.put("/participants/a/accounts/acme", json!({"holder": "Dr Zanzibar"})).await.ok();
    assert_eq!(holders(&[exchange.nats.disk()], &replaced[0]), [] as [PathBuf; 0]);

    let listings = json!({"offerings": [offering("a", 9).with("/description", "By Ms Zanzibar")], "needs": [need("a").with("/description", WORD)]});
    exchange["a"].post("/import?erasable=true", listings.to_string()).await.ok();
    exchange["broker"].send(sep_engine::testing::booking(1)).await.ok();
    let booked = async || {
        exchange["b"].get("/chains/chain-1").await.ok()["edges"][0]["offering"]["terms"]["description"].take()
    };
    assert_eq!(booked().await, "By Ms Zanzibar");
    assert!(exchange["b"].get("/inbox").await.text.contains("By Ms Zanzibar"));
    say(&exchange["a"], confirm("a").with("/conditions", ["Not in Zanzibar"])).await;
    say(&exchange["b"], decline("b", "We cannot agree to that")).await;

    exchange.command("erase participant a").await.failed_with("sep suspend a");
    exchange.command("suspend a --reason left").await.succeeded();
    let older = outside.path().join("older");
    let stored = back_up(&exchange, &older, &word_for("a")).await;
    assert!(
        exchange
            .command("erase participant a --dry-run")
            .await
            .succeeded()
            .contains("Would erase what a stored in chain-1")
    );
    assert_eq!(booked().await, "By Ms Zanzibar");

    assert!(exchange.command("erase participant a").await.succeeded().contains("its accounts"));
    assert_gone(&exchange, &stored, &older).await;
    assert_eq!(booked().await, "[erased]");
    assert!(exchange["broker"].get("/inbox").await.text.contains("We cannot agree to that"));
    exchange["adapter"].get("/participants/a/accounts/acme").await.refused(404, "not_found", "nothing");
    exchange.command("erase participant a").await.succeeded();
    assert_eq!(
        (count_logged(&exchange, "chain.erased").await, count_logged(&exchange, "participant.erased").await),
        (1, 1)
    );
}

#[tokio::test]
async fn older_stores_that_are_restored_with_the_later_log_are_erased_again_before_anyone_reads() {
    let (mut exchange, outside) = (Exchange::start().await, tempfile::tempdir().unwrap());
    let [older, newer] = ["older", "newer"].map(|name| outside.path().join(name));
    for (chain, reason) in [("chain-1", WORD), ("other", "We are busy")] {
        exchange["broker"].send(ring().with("/chain_id", chain)).await.ok();
        say(&exchange["a"], decline("a", reason).with("/chain_id", chain)).await;
    }
    let stored = back_up(&exchange, &older, &word_for("chain-1")).await;
    exchange.command("erase chain chain-1").await.succeeded();
    back_up(&exchange, &newer, "").await;

    let manifest = |folder: &Path| {
        serde_json::from_slice::<Value>(&std::fs::read(folder.join("backup.json")).unwrap()).unwrap()
    };
    std::fs::copy(older.join("erasable.txt"), newer.join("erasable.txt")).unwrap();
    std::fs::write(
        newer.join("backup.json"),
        manifest(&newer).with("/erasable", &manifest(&older)["erasable"]).to_string(),
    )
    .unwrap();
    exchange.node.kill().await;
    exchange.nats = Nats::start().await;
    let (address, nats) = (exchange.node.address().to_owned(), exchange.nats.url.clone());
    std::fs::remove_dir_all(exchange.data("")).unwrap();
    exchange.command(&format!("restore {} --nats {nats}", newer.display())).await.succeeded();
    exchange.node =
        Node::start(exchange.folder(), &["--sandbox", "--nats", &nats, "--listen", &address]).await.unwrap();

    let inbox = exchange["b"].get("/inbox").await.text;
    assert!(inbox.contains("[erased]") && inbox.contains("We are busy") && !inbox.contains(WORD), "{inbox}");
    assert_gone(&exchange, &stored, &older).await;
}

#[tokio::test]
async fn what_was_stored_under_version_1_is_read_after_adoption_and_leaves_new_backups_once_erased() {
    let (exchange, outside) = (Exchange::start_with(&["--rules", "1"]).await, tempfile::tempdir().unwrap());
    let admin = exchange.enrol("b", "admin", json!({"scopes": ["sep:admin"]})).await;
    exchange.enrol("d", "checker", json!({"scopes": ["sep:verify"]})).await;
    admin.put("/participants/b/accounts/acme", json!({"holder": WORD})).await.ok();
    exchange["broker"].send(checked_purchase()).await.ok();
    let note = "/payments/chain-1/pay/notes/payer";
    for party in ["a", "b"] {
        exchange[party].send(confirm(party)).await.ok();
    }
    exchange.until("/status", "executing").await;
    exchange["b"].put(note, json!({"address": WORD})).await.ok();
    say(&exchange["a"], start("ab").with("/notes", "Sent inline")).await;
    assert!(json!(exchange.log().await).to_string().contains("Sent inline"));
    exchange.command("erase chain chain-1").await.failed_with("sep rules adopt");
    let in_bucket = async |name: &str| {
        assert_eq!(back_up(&exchange, &outside.path().join(name), ".document.").await.len(), 0);
        let secrets = std::fs::read_to_string(outside.path().join(name).join("secrets.txt")).unwrap();
        [".account.", ".note."].map(|kind| secrets.contains(kind))
    };
    assert_eq!(in_bucket("before").await, [true, true]);

    exchange.command("rules adopt").await.succeeded();
    assert_eq!(exchange["b"].get(note).await.ok()["address"], WORD);
    exchange.move_clock(NEXT_YEAR).await;
    exchange.until("/edges/1/payment/status", "voided").await;
    exchange.command("suspend b --reason left").await.succeeded();
    exchange.command("erase participant b").await.succeeded();
    assert_eq!(in_bucket("after").await, [false, false]);
}

#[tokio::test]
async fn texts_outlast_a_rotation_of_the_key_and_their_old_form_does_not() {
    let (mut exchange, outside) = (Exchange::start().await, tempfile::tempdir().unwrap());
    exchange["broker"].send(ring()).await.ok();
    say(&exchange["a"], decline("a", WORD)).await;
    let older = outside.path().join("older");
    let stored = back_up(&exchange, &older, "").await;
    exchange.node.terminate().await;
    exchange.command("key rotate").await.succeeded();
    exchange.restart().await.unwrap();
    exchange.log_everyone_in().await;

    assert!(exchange["b"].get("/inbox").await.text.contains(WORD));
    assert_gone(&exchange, &stored, &older).await;
}

#[tokio::test]
async fn every_server_of_a_cluster_erases_its_copy_of_the_stream() {
    let (exchange, outside) = (
        Exchange::on(Nats::cluster().await, &["--sandbox", "--clock", START, "--replicas", "3"]).await,
        tempfile::tempdir().unwrap(),
    );
    exchange["broker"].send(ring()).await.ok();
    say(&exchange["a"], decline("a", WORD)).await;
    let stored = back_up(&exchange, &outside.path().join("older"), &word_for("chain-1")).await;
    let disks: Vec<_> = exchange.nats.others("").map(Nats::disk).collect();
    // The replication log keeps its own copy for a while, as the manual says.
    let copies = || {
        let holders = stored.iter().flat_map(|value| holders(&disks, value));
        holders.filter(|file| file.to_str().unwrap().contains("/streams/SEP_ERASABLE/")).count()
    };
    eventually("each server has the text and the salt", async || copies() == 6).await;

    exchange.command("erase chain chain-1").await.succeeded();
    eventually("no server has them", async || copies() == 0).await;
}
