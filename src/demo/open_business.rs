//! Chains that are left waiting for someone, so that the console has something to show.

use crate::terminal::merged;
use serde_json::{Value, json};

use super::cast::{Cast, INVOICES};
use super::stories::{paid, surplus};
use crate::terminal::{field, items};

const STUCK: &str = "team-offsite";

/// The people whose consoles the demo opens: participant, agent name, scopes, and what they will find.
pub(super) const PEOPLE: [(&str, &str, &[&str], &str); 3] = [
    (
        "agency",
        "finance",
        &["sep:approve", "sep:admin", "sep:receive_proposals"],
        "who has a chain to approve",
    ),
    (
        "law-firm",
        "partner",
        &["sep:discover", "sep:confirm", "sep:execute", "sep:dispute"],
        "who has a compensation plan to answer",
    ),
    ("tribunal", "arbiter", &["sep:arbitrate"], "who has a dispute to rule on"),
];

pub(super) async fn play(cast: &Cast) -> anyhow::Result<()> {
    halted(cast).await?;
    disputed(cast).await?;
    stuck_payment(cast).await?;
    awaiting_approval(cast).await
}

async fn executing(cast: &Cast, id: &str, edges: Value) -> anyhow::Result<Vec<Value>> {
    let chain = cast.propose(id, edges).await?;
    cast.everyone_confirms(&chain).await?;
    if items(&chain, "/edges").iter().all(|edge| !field(edge, "/payment/protocol").starts_with(INVOICES)) {
        cast.until(id, "/status", "executing").await?;
    }
    Ok(items(&chain, "/edges").to_vec())
}

async fn halted(cast: &Cast) -> anyhow::Result<()> {
    const ID: &str = "winter-events";
    let edges = json!([
        surplus("licensing", "law-firm", "restaurant", "Premises licence renewal"),
        surplus("reception", "restaurant", "saas-vendor", "Drinks reception for 80"),
        surplus("archive", "saas-vendor", "law-firm", "Document archive, 12 months"),
    ]);
    for edge in executing(cast, ID, edges).await?.iter().take(1) {
        cast.deliver(ID, edge).await?;
    }
    cast.send("restaurant", json!({"message_type": "ParticipantWithdrawal", "chain_id": ID, "reason": "The kitchen is closed for repairs"})).await
}

async fn disputed(cast: &Cast) -> anyhow::Result<()> {
    const ID: &str = "brand-refresh";
    let edges = json!([
        surplus("trademarks", "law-firm", "agency", "Trademark search, three classes"),
        surplus("menus", "agency", "restaurant", "Menu and signage design"),
        paid(
            surplus("booking", "saas-vendor", "restaurant", "Booking system, one year"),
            "1840.00",
            "INV-2207"
        ),
        surplus("seats", "saas-vendor", "law-firm", "Ten spare seats"),
    ]);
    for edge in executing(cast, ID, edges).await?.iter().take(1) {
        cast.deliver(ID, edge).await?;
    }
    let now = cast.now();
    for (who, edge, kind, fields) in [
        ("saas-vendor", "seats", "ExecutionStart", json!({"started_at": now})),
        ("agency", "menus", "ExecutionStart", json!({"started_at": now})),
        ("agency", "menus", "ExecutionCompletion", json!({"completed_at": now})),
        (
            "restaurant",
            "menus",
            "DisputeRaised",
            json!({"dispute_type": "partial_delivery", "description": "We have the menus, but no signage."}),
        ),
        (
            "agency",
            "menus",
            "DisputeResponse",
            json!({"response": "statement", "description": "The signage waits for measurements that we asked for twice."}),
        ),
        (
            "restaurant",
            "menus",
            "DisputeEscalation",
            json!({"description": "We sent them in the first week."}),
        ),
    ] {
        let header = json!({"message_type": kind, "chain_id": ID, "edge_id": edge});
        cast.send(who, merged(header, fields)).await?;
    }
    Ok(())
}

async fn stuck_payment(cast: &Cast) -> anyhow::Result<()> {
    let mut venue =
        paid(surplus("venue", "restaurant", "agency", "Private room and lunch for 24"), "960.00", "INV-2214");
    if let Some(protocol) = venue.pointer_mut("/settlement/protocol") {
        *protocol = format!("{INVOICES}/1.0").into();
    }
    executing(cast, STUCK, json!([venue, surplus("photos", "agency", "restaurant", "Interior photography")]))
        .await?;
    cast.answer_for_the_rail(
        STUCK,
        "authorize",
        json!({"outcome": "succeeded", "provider_reference": "hold-5521"}),
    )
    .await?;
    for who in ["agency", "restaurant"] {
        cast.send(who, json!({"message_type": "CancellationRequest", "chain_id": STUCK})).await?;
    }
    cast.answer_for_the_rail(STUCK, "void", json!({"outcome": "declined", "provider_status": "captured"}))
        .await
}

/// Plays the rail for the stuck payment, which a visitor may have refunded.
pub(super) async fn pay_refund_when_ordered(cast: &Cast) -> anyhow::Result<()> {
    while field(&cast.operator.chain(STUCK).await?, "/edges/0/payment/awaiting") != "refund" {
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }
    cast.answer_for_the_rail(STUCK, "refund", json!({"outcome": "succeeded"})).await
}

async fn awaiting_approval(cast: &Cast) -> anyhow::Result<()> {
    const ID: &str = "spring-launch";
    let edges = json!([
        surplus("campaign", "agency", "restaurant", "Launch campaign, four weeks"),
        surplus("dinner", "restaurant", "law-firm", "Client dinner for 20"),
        surplus("terms", "law-firm", "saas-vendor", "Terms of service review"),
        paid(
            surplus("analytics", "saas-vendor", "agency", "Analytics suite, 25 seats"),
            "2450.00",
            "INV-2231"
        ),
    ]);
    cast.propose(ID, edges).await?;
    let confirmation =
        json!({"message_type": "ParticipantConfirmation", "chain_id": ID, "decision": "confirm"});
    for who in ["restaurant", "law-firm", "saas-vendor"] {
        cast.send(who, confirmation.clone()).await?;
    }
    // A new agent's first chain always waits for a person.
    let buyer = cast.enrol_agent("agency", "buyer", json!({"scopes": ["sep:confirm"]})).await?;
    buyer.send(&buyer.sign(&confirmation)?).await?;
    Ok(())
}
