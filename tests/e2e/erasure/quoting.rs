//! Storing and quoting texts, and who reads them.

use sep_engine::testing::{Patch as _, complete, confirm, dispute, offering, ring, start};
use sep_events::crypto::Digest;
use sep_events::prose::TextReference;
use serde_json::json;

use super::{TEXTS, decline, say, store};
use crate::harness::{Exchange, eventually};

#[tokio::test]
async fn a_text_reaches_only_those_who_may_see_its_message_and_a_bundle_proves_it() {
    let exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    exchange["a"].send(start("ab")).await.ok();
    exchange["a"].send(complete("ab")).await.ok();
    say(&exchange["b"], dispute("ab").with("/description", "Sam was late")).await;
    let reference = exchange.log().await.pop().unwrap()["data"]["message"]["description"].take();

    for path in ["/chains/chain-1", "/chains", "/inbox", "/chains/chain-1/bundle"] {
        assert!(exchange["a"].get(path).await.text.contains("Sam was late"), "{path}");
        assert!(!exchange["c"].get(path).await.text.contains("Sam was late"), "{path}");
    }
    // A party that has the reference from the log cannot read the text by quoting it, in a message or in a listing.
    let quoting = exchange["c"].send(start("ca").with("/notes", &reference)).await;
    quoting.refused(400, "invalid_format", "store the text first");
    exchange["c"]
        .post("/offerings", offering("c", 1).with("/description", &reference).to_string())
        .await
        .ok();
    assert_eq!(
        exchange["broker"].get("/offerings").await.ok()["items"][0]["offering"]["description"],
        "[missing]"
    );

    let bundle = exchange["a"].get("/chains/chain-1/bundle").await.text;
    exchange.write("bundle.json", &bundle);
    assert!(exchange.command("audit verify bundle.json").await.succeeded().contains("Sam was late"));
    exchange.write("bundle.json", bundle.replace("Sam was late", "Sam was drunk"));
    let forged = exchange.command("audit verify bundle.json").await;
    assert!(forged.stdout.contains("no event quotes"), "{}", forged.stdout);
}

#[tokio::test]
async fn a_reference_passes_no_limit_and_is_for_one_sender_in_one_chain() {
    let exchange = Exchange::start().await;
    for chain in ["chain-1", "other"] {
        exchange["broker"].send(ring().with("/chain_id", chain)).await.ok();
    }
    let (a, reference) = (&exchange["a"], store(&exchange["a"], "No").await);
    assert_eq!(store(a, "No").await, reference);
    assert_ne!(store(&exchange["b"], "No").await, reference);

    let refused = async |message| a.send(message).await;
    refused(decline("a", &reference).with("/chain_id", "other")).await.refused(
        400,
        "invalid_format",
        "for this chain",
    );
    refused(decline("a", TextReference(Digest::ZERO))).await.refused(
        400,
        "invalid_format",
        "store the text first",
    );
    refused(decline("a", store(a, &"x".repeat(1001)).await)).await.refused(
        400,
        "invalid_format",
        "at most 1000 characters",
    );
    let longest = store(a, &"x".repeat(66_000)).await;
    for (copies, limit) in [(vec![&longest; 20], "too large"), (vec![&reference; 201], "200 texts")] {
        let answer = refused(confirm("a").with("/conditions", copies)).await;
        assert!(answer.status == 413 && answer.text.contains(limit), "{}", answer.text);
    }
    for texts in [vec!["x".repeat(66_001)], vec!["x".to_owned(); 201]] {
        assert_eq!(a.post(TEXTS, json!({"texts": texts}).to_string()).await.status, 413);
    }
    exchange["d"].post(TEXTS, r#"{"texts": ["x"]}"#).await.refused(404, "invalid_chain_id", "no chain");

    let signed = a.sign(decline("a", &reference));
    let first = a.post("/messages", signed.clone()).await.ok();
    a.post(TEXTS, r#"{"texts": ["x"]}"#).await.refused(409, "invalid_state_transition", "has closed");
    exchange.command("erase chain chain-1").await.succeeded();
    assert_eq!(a.post("/messages", signed).await.ok(), first);
}

#[tokio::test]
async fn an_approver_reads_the_held_text_and_a_repeated_condition_makes_no_new_terms() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    let with_condition = confirm("a").with("/conditions", [store(&exchange["a"], "By Friday").await]);
    let held =
        exchange["a"].post("/messages", exchange["a"].sign(with_condition)).await.ok()["approval_id"].take();
    let approver = exchange["a"].approver.as_ref().unwrap();
    assert_eq!(
        approver.get("/approvals").await.ok()["items"][0]["message"]["conditions"],
        json!(["By Friday"])
    );
    approver.send(sep_engine::testing::verdict(held, "approve")).await.ok();

    for (party, condition) in [("b", "In Welsh"), ("a", "By Friday")] {
        let terms = exchange.chain().await["terms_message_id"].take();
        say(&exchange[party], confirm(party).with("/conditions", [condition]).with("/reply_to", terms)).await;
    }
    assert_eq!(exchange.chain().await["conditions"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn a_text_that_no_message_quotes_is_dropped_after_a_day_and_a_quoted_one_stays() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    let unused = store(&exchange["b"], "Never sent").await;
    say(&exchange["a"], confirm("a").with("/conditions", ["By Friday"])).await;
    let stream = exchange.nats.jetstream().await.get_stream("SEP_ERASABLE").await.unwrap();
    let has = async |kind: &str, hash: &str| {
        stream.get_last_raw_message_by_subject(&format!("sep.erasable.*.*.*.{kind}.*.{hash}")).await.is_ok()
    };
    let hash = unused.as_str().unwrap().rsplit_once(':').unwrap().1;
    assert!(has("*", hash).await);

    let now: sep_events::time::Timestamp = sep_engine::testing::START.parse().unwrap();
    exchange.move_clock(&now.plus(sep_events::time::TimeDelta::hours(25)).to_string()).await;
    exchange["b"].send(decline("b", &unused)).await.refused(400, "invalid_format", "within a day");
    eventually("the drafts are settled", async || !has("draft", "*").await).await;
    assert!(!has("*", hash).await);
    assert_eq!(exchange.chain().await["conditions"][0]["text"], "By Friday");
}

#[tokio::test]
async fn the_command_lines_verbs_and_listings_keep_prose_out_of_the_log_and_searches_find_it() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent a cli --scopes confirm,discover --out a.json").await.succeeded();
    exchange.write("offer.json", offering("a", 1).with("/description", "Origami").to_string());
    for _ in 0..2 {
        exchange.command("offerings register offer.json --as a.json").await.succeeded();
    }
    assert_eq!(super::count_logged(&exchange, "offering.registered").await, 1);
    let (other, _folder) = exchange.another_node(&[]).await;
    let found = exchange["broker"].at(&other.url).get("/offerings?text=origami").await.ok();
    assert_eq!(found["items"][0]["offering"]["description"], "Origami");

    for chain in ["chain-1", "other"] {
        exchange["broker"].send(ring().with("/chain_id", chain)).await.ok();
    }
    exchange.command("decline chain-1 --reason Origami --as a.json").await.succeeded();
    exchange.write("no.json", decline("a", "Origami").with("/chain_id", "other").to_string());
    exchange.command("send no.json --erasable --as a.json").await.succeeded();
    assert_eq!(exchange["b"].get("/inbox").await.text.matches(r#""decline_reason":"Origami""#).count(), 2);
    assert!(!json!(exchange.log().await).to_string().contains("Origami"));
}
