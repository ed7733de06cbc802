//! The listings with which the demo begins, and the chain that the matcher finds in them.

use crate::terminal::merged;
use anyhow::{Context as _, bail};
use sep_client::typed::Proposal;
use sep_matcher::{Market, Settings};
use serde_json::json;

use super::cast::{BROKER, BUSINESSES, Cast};
use crate::terminal::say;

/// Who has it to spare, what it is, who needs it, and its price in pounds if it is for sale.
const SPARE: [(&str, &str, &str, Option<&str>); 4] = [
    ("saas-vendor", "unused seats", "law-firm", None),
    ("law-firm", "a contract review", "restaurant", None),
    ("restaurant", "catering for 50", "agency", None),
    ("saas-vendor", "a software licence", "agency", Some("299.00")),
];

pub(super) async fn list(cast: &Cast) -> anyhow::Result<()> {
    say!("   The businesses list what they have to spare, and what they need:")?;
    for (number, (provider, what, participant, pounds)) in (1..).zip(SPARE) {
        let offering = json!({
            "id": format!("offering-{number}"), "type": "service", "provider": provider, "status": "available", "title": what,
            "capability_matching": {"capability_outputs": [what], "capacity_available": {"amount": 1, "unit": "engagements"}},
        });
        let price = pounds.map(|value| json!({"sep:price": {"value": value, "currency": "GBP"}}));
        cast.agent(provider)?.register_offering(&merged(offering, price.into())).await?;
        let need = json!({
            "id": format!("need-{number}"), "type": "service", "participant": participant, "status": "active", "title": what,
            "description": what, "capability_matching": {"capability_sought": [what]},
        });
        cast.agent(participant)?.register_need(&need).await?;
    }
    for business in BUSINESSES {
        let offers = SPARE.iter().filter(|(provider, ..)| *provider == business).map(|(_, what, ..)| *what);
        let needs =
            SPARE.iter().filter(|(_, _, participant, _)| *participant == business).map(|(_, what, ..)| *what);
        let lists = [("has", offers.collect::<Vec<_>>()), ("needs", needs.collect())];
        let said = lists
            .iter()
            .filter(|(_, all)| !all.is_empty())
            .map(|(verb, all)| format!("{verb} {}", all.join(" and ")));
        say!("     {business:<11} {}", said.collect::<Vec<_>>().join(", and "))?;
    }
    Ok(())
}

/// Finds the one chain in the listings, as `sep broker match --hybrid` would.
pub(super) async fn find_chain(cast: &Cast) -> anyhow::Result<Proposal> {
    let broker = cast.agent(BROKER)?;
    let rail = broker.typed().rails().all().await?.into_iter().find(|known| known.rail == "sandbox");
    let settings = Settings { rail: Some(rail.context("the sandbox has no rail")?), ..Settings::default() };
    let plan = sep_matcher::find(&Market::fetch(broker).await?, &settings);
    let Ok([found]) = <[_; 1]>::try_from(plan.matches) else {
        bail!("the matcher did not find just one chain")
    };
    say!("   agency has nothing to give, so the matcher closes the chain with a payment.")?;
    Ok(found.proposal)
}
