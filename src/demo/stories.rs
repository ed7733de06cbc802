//! The demo's four chains. Each line of the story is printed only after the exchange has shown it to be true.

use crate::terminal::merged;
use anyhow::{Context as _, bail, ensure};
use sep_client::Error;
use serde_json::{Value, json};

use super::cast::{BROKER, Cast, MOST_PER_CHAIN};
use super::market;
use crate::terminal::{field, items, money, say};

pub(super) const PAID: &str = "paid-in-full";
const NO_SHOW: &str = "no-show";
const DECLINED: &str = "card-declined";
const TOO_DEAR: &str = "over-the-limit";

pub(super) async fn paid_in_full(cast: &Cast) -> anyhow::Result<()> {
    say!()?;
    say!("1. From listings to a chain that ends in a payment")?;
    market::list(cast).await?;
    let mut proposal = market::find_chain(cast).await?;
    proposal.chain_id = PAID.parse()?;
    cast.agent(BROKER)?.typed().send(&proposal).await?;
    let chain = cast.operator.chain(PAID).await?;
    describe(&chain)?;
    confirm(cast, &chain).await?;

    let edges = items(&chain, "/edges");
    let (position, licence) = (edges.iter().enumerate())
        .find(|(_, edge)| edge.get("payment").is_some())
        .with_context(|| format!("{PAID} has no payment"))?;
    let payment = format!("/edges/{position}/payment/status");
    cast.until(PAID, "/status", "executing").await?;
    say!("   {} is held on agency's account. Only now may work start.", amount(licence))?;
    for edge in edges.iter().filter(|edge| *edge != licence).chain([licence]) {
        let held = cast.operator.chain(PAID).await?;
        ensure!(field(&held, &payment) == "authorized", "money moved before the work was done");
        cast.deliver(PAID, edge).await?;
        let [provider, recipient] = ["/provider_id", "/recipient_id"].map(|at| field(edge, at));
        say!("   {provider} delivers, and {recipient} is satisfied.")?;
    }

    cast.until(PAID, &payment, "captured").await?;
    cast.until(PAID, "/status", "completed").await?;
    Ok(say!("   The {} is captured for saas-vendor, and the chain is completed.", amount(licence))?)
}

pub(super) async fn card_declined(cast: &Cast) -> anyhow::Result<()> {
    say!()?;
    say!("2. A chain that is called off")?;
    let edges = json!([
        paid(surplus("advice", "law-firm", "agency", "trademark advice"), "450.00", "invoice-2"),
        // The sandbox declines a payment whose reference asks it to.
        paid(
            surplus("campaign", "agency", "restaurant", "a launch campaign"),
            "1200.00",
            "decline-invoice-3"
        ),
        surplus("lunch", "restaurant", "law-firm", "a team lunch"),
    ]);
    let chain = propose_and_confirm(cast, DECLINED, edges).await?;
    let [advice, campaign, _] = items(&chain, "/edges") else {
        bail!("{DECLINED} does not have three edges")
    };

    cast.until(DECLINED, "/edges/1/payment/status", "declined").await?;
    cast.until(DECLINED, "/status", "cancelled").await?;
    say!("   restaurant's bank declines the hold of {}. The chain is cancelled.", amount(campaign))?;
    cast.until(DECLINED, "/edges/0/payment/status", "voided").await?;
    Ok(say!("   agency's hold of {} is voided. Nobody has worked or paid.", amount(advice))?)
}

pub(super) async fn no_show(cast: &Cast) -> anyhow::Result<()> {
    say!()?;
    say!("3. A no-show, compensated")?;
    let edges = json!([
        surplus("lease", "law-firm", "restaurant", "a lease review"),
        surplus("dinner", "restaurant", "agency", "a client dinner"),
        paid(surplus("plan", "law-firm", "agency", "a year's retainer"), "800.00", "invoice-4"),
    ]);
    let chain = propose_and_confirm(cast, NO_SHOW, edges).await?;
    let [lease, _, retainer] = items(&chain, "/edges") else { bail!("{NO_SHOW} does not have three edges") };
    cast.until(NO_SHOW, "/status", "executing").await?;
    cast.deliver(NO_SHOW, lease).await?;
    say!("   law-firm delivers. restaurant never starts.")?;

    cast.skip_days(8).await?;
    let halted = cast.until(NO_SHOW, "/edges/2/payment/status", "voided").await?;
    say!("   A week on, the chain halts, and agency's hold of {} is voided.", amount(retainer))?;
    say!(
        "   The exchange proposes the plan {}. Nobody objects for a week.",
        field(&halted, "/compensation_plan/strategy")
    )?;

    cast.skip_days(15).await?;
    let failed = cast.until(NO_SHOW, "/status", "failed").await?;
    let [credited, at_fault] =
        ["/compensation_plan/priority_credits/0", "/failure_info/at_fault/0"].map(|at| field(&failed, at));
    Ok(say!(
        "   {credited} gave and got nothing, so it has priority credit. {at_fault}'s record shows the fault."
    )?)
}

pub(super) async fn over_the_limit(cast: &Cast) -> anyhow::Result<()> {
    say!()?;
    say!("4. An agent stopped by its spending limit")?;
    let edges = json!([
        paid(surplus("servers", "saas-vendor", "agency", "a year of hosting"), "48000.00", "invoice-9"),
        surplus("design", "agency", "saas-vendor", "a new website"),
    ]);
    propose(cast, TOO_DEAR, edges).await?;
    let answer = |decision| json!({"message_type": "ParticipantConfirmation", "chain_id": TOO_DEAR, "decision": decision});
    let Err(Ok(Error::Refused { answer: refusal, .. })) =
        cast.send("agency", answer("confirm")).await.map_err(anyhow::Error::downcast)
    else {
        bail!("the exchange did not refuse {TOO_DEAR}")
    };
    say!("   agency's agent confirms, though it may agree to no more than {MOST_PER_CHAIN} GBP.")?;
    say!("   The exchange refuses: {}.", field(&refusal, "/rejection_reason"))?;
    cast.send("agency", answer("decline")).await?;
    cast.until(TOO_DEAR, "/status", "declined").await?;
    Ok(say!("   The agent declines. Nothing was held, and nobody is bound.")?)
}

async fn propose(cast: &Cast, id: &str, edges: Value) -> anyhow::Result<Value> {
    let chain = cast.propose(id, edges).await?;
    describe(&chain).map(|()| chain)
}

fn describe(chain: &Value) -> anyhow::Result<()> {
    say!("   The broker proposes:")?;
    for edge in items(chain, "/edges") {
        let [from, to, what] =
            ["/provider_id", "/recipient_id", "/offering_summary"].map(|at| field(edge, at));
        let price =
            if edge.get("payment").is_some() { format!(", for {}", amount(edge)) } else { String::new() };
        say!("     {from:<11} -> {to:<10}  {what}{price}")?;
    }
    Ok(())
}

async fn propose_and_confirm(cast: &Cast, id: &str, edges: Value) -> anyhow::Result<Value> {
    let chain = propose(cast, id, edges).await?;
    confirm(cast, &chain).await.map(|()| chain)
}

async fn confirm(cast: &Cast, chain: &Value) -> anyhow::Result<()> {
    cast.everyone_confirms(chain).await?;
    let id = field(chain, "/id");
    let committed = cast.operator.chain(&id).await?;
    let hash = field(&committed, "/commitment_hash");
    ensure!(!hash.is_empty(), "{id} was not committed");
    let count = field(&committed, "/metadata/participant_count");
    say!("   All {count} sign, with their owners' approval where it is due.")?;
    Ok(say!("   The chain is committed to {hash:.23}...")?)
}

pub(super) fn surplus(id: &str, provider: &str, recipient: &str, what: &str) -> Value {
    json!({"edge_id": id, "provider_id": provider, "recipient_id": recipient, "offering_id": id, "offering_summary": what})
}

pub(super) fn paid(edge: Value, pounds: &str, reference: &str) -> Value {
    let settlement = json!({"protocol": "sandbox/1.0", "amount": {"value": pounds, "currency": "GBP"}, "payment_reference": reference});
    merged(edge, json!({"edge_type": "monetary", "settlement": settlement}))
}

fn amount(edge: &Value) -> String {
    money(edge, "/payment/amount")
}
