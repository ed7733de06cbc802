//! A node refuses to run on a log, or with settings, that it cannot vouch for.

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use sep_events::crypto::SigningKey;
use tempfile::TempDir;

use crate::harness::{Exchange, Nats, Node};

/// With the node stopped, replaces the stream by one with the same settings and changed events.
async fn rewrite(exchange: &mut Exchange, change: impl FnOnce(&mut Vec<String>, &mut Config)) {
    let mut events = exchange.operator.get("/events").await.text.lines().map(str::to_owned).collect();
    exchange.node.kill().await;
    let jetstream = exchange.nats.jetstream().await;
    let mut config = jetstream.get_stream("SEP_EVENTS").await.unwrap().cached_info().config.clone();
    change(&mut events, &mut config);
    jetstream.delete_stream("SEP_EVENTS").await.unwrap();
    jetstream.create_stream(config).await.unwrap();
    for event in events {
        jetstream.publish("sep.events.restored", event.into()).await.unwrap().await.unwrap();
    }
}

#[tokio::test]
async fn the_stream_denies_delete_and_purge() {
    let exchange = Exchange::start().await;
    let stream = exchange.nats.jetstream().await.get_stream("SEP_EVENTS").await.unwrap();
    assert!(stream.delete_message(1).await.is_err());
    assert!(stream.purge().await.is_err());
    assert_eq!(exchange.log().await.len(), 21);
}

#[tokio::test]
async fn a_stream_that_could_lose_events_is_refused_with_what_it_needs() {
    let mut exchange = Exchange::start().await;
    rewrite(&mut exchange, |_, config| {
        (config.deny_purge, config.max_age) = (false, std::time::Duration::from_hours(24));
    })
    .await;
    exchange.restart().await.unwrap_err().failed_with("needs: deny_purge, no max_age");
}

#[tokio::test]
async fn a_changed_event_halts_the_node() {
    let mut exchange = Exchange::start().await;
    rewrite(&mut exchange, |events, _| events[6] = events[6].replace("sep:confirm", "sep:operate")).await;
    exchange.restart().await.unwrap_err().failed_with("a broken link in the log: the prevhash of event 8");
}

#[tokio::test]
async fn a_missing_event_halts_the_node() {
    let mut exchange = Exchange::start().await;
    rewrite(&mut exchange, |events, _| drop(events.remove(5))).await;
    exchange
        .restart()
        .await
        .unwrap_err()
        .failed_with("a gap in the log: it ends at event 20, but this node has seen event 21");

    std::fs::remove_file(exchange.data("projections.sqlite")).unwrap();
    exchange.restart().await.unwrap_err().failed_with("a gap in the log: event 6 is missing");
}

#[tokio::test]
async fn events_dropped_by_a_passing_limit_halt_the_node() {
    let mut exchange = Exchange::start().await;
    exchange.node.kill().await;
    let jetstream = exchange.nats.jetstream().await;
    let config = jetstream.get_stream("SEP_EVENTS").await.unwrap().cached_info().config.clone();
    jetstream
        .update_stream(Config { max_messages: 10, discard: DiscardPolicy::Old, ..config.clone() })
        .await
        .unwrap();
    jetstream.update_stream(config).await.unwrap();
    exchange
        .restart()
        .await
        .unwrap_err()
        .failed_with("a gap in the log: the stream SEP_EVENTS ends at event 21, but holds only 10");
}

#[tokio::test]
async fn a_strangers_append_halts_a_running_node() {
    let mut exchange = Exchange::start().await;
    exchange
        .nats
        .jetstream()
        .await
        .publish("sep.events.chain.proposed", "{}".into())
        .await
        .unwrap()
        .await
        .unwrap();
    exchange.node.ended().await.failed_with("halted: a broken link in the log: event 22 cannot be read");
}

#[tokio::test]
async fn a_log_opens_only_with_its_own_key() {
    let mut exchange = Exchange::start().await;
    exchange.node.kill().await;
    std::fs::write(exchange.data("exchange.key"), SigningKey::generate().to_pem()).unwrap();
    exchange.restart().await.unwrap_err().failed_with("the log belongs to the key");

    std::fs::remove_file(exchange.data("exchange.key")).unwrap();
    exchange.restart().await.unwrap_err().failed_with("exchange.key is missing");
}

#[tokio::test]
async fn a_sandbox_log_and_a_production_log_are_never_mistaken_for_each_other() {
    for (first, second, cause) in [
        (&["--sandbox"][..], &[][..], "this is a sandbox log"),
        (&[], &["--sandbox"], "this is a production log"),
    ] {
        let (nats, folder) = (Nats::start().await, TempDir::new().unwrap());
        let start =
            async |mode: &[&str]| Node::start(folder.path(), &[mode, &["--nats", &nats.url]].concat()).await;
        start(first).await.unwrap().terminate().await.succeeded();
        start(second).await.err().unwrap().failed_with(cause);
    }
}

#[tokio::test]
async fn options_that_would_expose_tokens_or_cannot_work_are_refused_before_anything_starts() {
    let folder = TempDir::new().unwrap();
    for (arguments, cause) in [
        (&["--sandbox", "--listen", "0.0.0.0:0"][..], "loopback only"),
        (&["--listen", "0.0.0.0:0"], "--behind-proxy"),
        (&["--database-url", "mysql://user:hunter2@localhost/sep"], "expected sqlite:PATH"),
    ] {
        let outcome = Node::start(folder.path(), arguments).await.err().unwrap();
        assert!(!outcome.stderr.contains("hunter2") && !folder.path().join("sep-data").exists());
        outcome.failed_with(cause);
    }
}
