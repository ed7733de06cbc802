//! Plays chains with a payment, retrying each message until it is acknowledged, and checks the
//! acknowledgments against the log.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use sep_engine::testing::{Patch as _, complete, confirm, hybrid, signal, start, verdict};
use sep_events::crypto::Digest;
use sep_events::json::Canonical;
use serde_json::{Value, json};

use super::{Agent, eventually};

pub(crate) struct Acknowledged {
    pub sender: Agent,
    pub message: String,
    pub answer: Value,
}

pub(crate) async fn play_chain(
    id: &str,
    agents: &BTreeMap<&str, Agent>,
    acknowledged: &Mutex<Vec<Acknowledged>>,
) {
    play_chain_on("sandbox", id, agents, acknowledged).await;
}

/// Plays one chain to its end, with its payment on `rail`. `agents` gives the agent for each participant's
/// name.
pub(crate) async fn play_chain_on(
    rail: &str,
    id: &str,
    agents: &BTreeMap<&str, Agent>,
    acknowledged: &Mutex<Vec<Acknowledged>>,
) {
    let send_until_acknowledged = async |sender: Agent, message: Value| {
        let (message, mut answer) = (sender.sign(message.with("/chain_id", id)), Value::Null);
        let mut last_trouble = String::new();
        eventually("a message is acknowledged", async || {
            let reply = sender.post("/messages", message.clone()).await;
            // A node whose clock has leapt takes every token for expired.
            assert!(
                [0, 200, 202, 401, 503].contains(&reply.status),
                "{message} at {}: {}",
                sender.url,
                reply.text
            );
            if [0, 503].contains(&reply.status) && last_trouble != reply.text {
                eprintln!("{id} at {}: {}", sender.url, reply.text);
            }
            (answer, last_trouble) = (reply.json, reply.text);
            [200, 202].contains(&reply.status)
        })
        .await;
        let approval_id = answer.get("approval_id").cloned();
        acknowledged.lock().unwrap().push(Acknowledged { sender, message, answer });
        approval_id
    };
    let send = async |who: &str, message: Value| {
        if let Some(id) = send_until_acknowledged(agents[who].clone(), message).await {
            send_until_acknowledged(*agents[who].approver.clone().unwrap(), verdict(id, "approve")).await;
        }
    };
    let until = async |pointer: &str, value: &str| {
        let read = async || agents["a"].get(&format!("/chains/{id}")).await.json;
        eventually(&format!("{id}: {pointer} is {value}"), async || {
            read().await.pointer(pointer).is_some_and(|found| found == value)
        })
        .await;
    };

    send("broker", hybrid().with("/edges/2/settlement/protocol", format!("{rail}/1.0"))).await;
    for party in ["a", "b", "c", "d"] {
        send(party, confirm(party)).await;
    }
    until("/status", "executing").await;
    for edge in ["ab", "bc", "da"] {
        let (provider, recipient) = edge.split_at(1);
        send(provider, start(edge)).await;
        send(provider, complete(edge)).await;
        send(recipient, signal(edge, "satisfied")).await;
    }
    until("/edges/2/status", "delivered").await;
    send("c", signal("pay", "satisfied")).await;
}

/// Asserts all that `assert_each_acknowledged_once` does, and that no payment operation was requested twice.
pub(crate) fn assert_each_once(log: &[Value], acknowledged: &[Acknowledged], chains: usize) {
    assert_each_acknowledged_once(log, acknowledged, chains);
    assert_eq!(log.iter().filter(|event| event["type"] == "payment.requested").count(), chains * 2);
}

/// Asserts that each acknowledged message is in `log` once, where its receipt says, and that each chain's
/// money was held once and captured once.
pub(crate) fn assert_each_acknowledged_once(log: &[Value], acknowledged: &[Acknowledged], chains: usize) {
    let mut places = HashMap::new();
    for (sequence, event) in (1_u64..).zip(log) {
        if let Some(id) = event["data"]["message"]["message_id"].as_str() {
            let mut signed = event.as_object().unwrap().clone();
            signed.remove("signature");
            let receipt = json!({"sequence": sequence, "hash": Digest::of(Canonical::of(&signed).as_str())});
            assert_eq!(places.insert(id, receipt), None, "{id} is in the log twice");
        }
    }
    let held = acknowledged.iter().filter(|sent| sent.answer["processing_status"] == "pending").count();
    assert_eq!(acknowledged.len(), chains * 15 + held);
    for Acknowledged { answer, .. } in acknowledged {
        assert_eq!(places.get(answer["original_message_id"].as_str().unwrap()), Some(&answer["receipt"]));
    }
    for kind in ["payment.authorized", "payment.captured", "chain.completed"] {
        assert_eq!(log.iter().filter(|event| event["type"] == kind).count(), chains, "{kind}");
    }
}
