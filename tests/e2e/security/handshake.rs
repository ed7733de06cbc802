//! An agent that arrives with a manifest.

use sep_engine::testing::{Patch as _, confirm, hybrid, manifest};
use sep_events::crypto::SigningKey;
use sep_events::json::Object;
use serde_json::{Value, json};

use crate::harness::{Exchange, Reply, http};

#[tokio::test]
async fn an_agent_gets_each_scope_in_full_provisionally_or_not_at_all() {
    let exchange = Exchange::start().await;
    let command = async |line: &str| exchange.command(line).await.succeeded();
    command("enrol agent c admin --scopes admin,receive_proposals,confirm,execute").await;
    command("enrol agent c owner --scopes approve").await;
    let key = command("key new agent.pem").await;
    exchange.write(
        "manifest.json",
        command(&format!(
            "manifest new --purpose Booking --trust execute --as admin@c.json --public-key {}",
            key.trim()
        ))
        .await,
    );

    for _ in 0..2 {
        let answer = command(
            "handshake manifest.json --key agent.pem --scopes receive_proposals,confirm,execute,admin --json",
        )
        .await;
        assert_eq!(
            serde_json::from_str::<Value>(&answer).unwrap()["scopes"],
            json!({"sep:receive_proposals": "full", "sep:execute": "full", "sep:confirm": "provisional", "sep:admin": "denied"})
        );
    }
    exchange["broker"].send(hybrid()).await.ok();
    exchange.write(
        "decline.json",
        confirm("c").with("/decision", "decline").with("/chain_id", "chain-1").to_string(),
    );
    for verdict in ["reject", "approve"] {
        let held: Value =
            serde_json::from_str(&command("send decline.json --as new@c.json --json").await).unwrap();
        let id = held["approval_id"].as_str().unwrap();
        assert!(command("approvals list --as owner@c.json").await.contains(id));
        assert!(
            command(&format!("approvals show {id} --as owner@c.json")).await.contains("provisional_scope")
        );
        assert_eq!(exchange.chain().await["status"], "proposed");
        command(&format!("approvals {verdict} {id} --as owner@c.json")).await;
    }
    assert_eq!(exchange.chain().await["status"], "declined");
}

#[tokio::test]
async fn a_manifest_must_be_an_admins_for_this_exchange_and_this_key() {
    let exchange = Exchange::start().await;
    let admin = exchange.enrol("a", "admin", json!({"scopes": ["sep:admin", "sep:discover"]})).await;
    let (key, url) = (SigningKey::generate(), &exchange.node.url);
    let sound = manifest().with("/exchange", url).with("/public_key", key.public_key());
    let signed = |document: Value, key: &SigningKey| {
        Object::from(document.as_object().unwrap()).signed(key).read::<Value>().unwrap()
    };
    let present = async |manifest: Value, key: &SigningKey| {
        let hello = signed(json!({"manifest": manifest, "scopes": ["sep:discover"]}), key);
        Reply::to(http().post(format!("{url}/api/v1/handshake")).json(&hello)).await
    };
    let by_admin = |pointer, value: &str| signed(sound.clone().with(pointer, value), &admin.key);

    present(signed(sound.clone(), &admin.key), &admin.key).await.refused(
        400,
        "auth_signature_invalid",
        "public_key",
    );
    present(signed(sound.clone(), &key), &key).await.refused(400, "auth_signature_invalid", "signed_by");
    present(by_admin("/name", "new").with("/purpose", "Other"), &key).await.refused(
        400,
        "auth_signature_invalid",
        "signed_by",
    );
    present(by_admin("/exchange", "https://other.example"), &key).await.refused(
        400,
        "invalid_format",
        "exchange",
    );
    present(by_admin("/expires_at", "2026-01-01T00:00:00Z"), &key).await.refused(
        409,
        "expired",
        "expires_at",
    );
    let by_bot = signed(sound.clone().with("/signed_by", "agent:bot@a"), &exchange["a"].key);
    present(by_bot, &key).await.refused(403, "auth_insufficient_scope", "sep:admin");
    present(signed(sound, &admin.key), &key).await.ok();
}
