//! A payment's terms as an AP2 checkout, so that an agent can buy alone under a checkout mandate that was signed
//! before the chain existed.

use jsonwebtoken::jwk::Jwk;
use sep_events::time::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::mandate::{Flaw, Named, Order, delegation, require};
use super::sd_jwt::hash;

/// Returns the claims of the checkout: one unit of the edge's offering, sold by the payee.
pub(super) fn claims(order: &Order, issuer: &str, now: Timestamp) -> Value {
    let item = json!({"id": order.item_id, "title": order.item_id, "price": order.amount});
    json!({
        "iss": issuer,
        "iat": now.unix_seconds(),
        "id": order.transaction_id,
        "merchant": {"id": order.payee_id, "name": order.payee_id},
        "line_items": [{"id": "1", "item": item, "quantity": 1}],
        "currency": order.currency,
        "totals": [{"type": "total", "amount": order.amount}],
    })
}

#[derive(Deserialize)]
#[serde(tag = "type")]
enum Constraint {
    #[serde(rename = "checkout.allowed_merchants")]
    Merchants { allowed: Vec<Option<Named>> },
    #[serde(rename = "checkout.line_items")]
    LineItems { items: Vec<Requirement> },
}

#[derive(Deserialize)]
struct Requirement {
    acceptable_items: Vec<Option<Named>>,
    quantity: u64,
}

/// Verifies a checkout mandate that an agent has closed on this order. Returns the hash of the open mandate, which
/// a payment mandate's `payment.reference` names.
pub(super) fn verify(token: &str, payer_key: &Jwk, order: &Order, now: Timestamp) -> Result<String, Flaw> {
    let (root, leaf) = token
        .split_once("~~")
        .ok_or_else(|| Flaw::mandate("the checkout mandate is not an open one that an agent has closed"))?;
    let (open, closed) = delegation((root, leaf), "checkout", payer_key, order, now)?;
    require(
        closed.get("checkout_hash").is_some_and(|found| *found == *order.checkout_hash),
        "the checkout mandate is for another checkout",
    )?;

    let constraints = open
        .get("constraints")
        .and_then(|all| Vec::<Constraint>::deserialize(all).ok())
        .ok_or_else(Flaw::unresolved)?;
    require(
        constraints.iter().any(|each| matches!(each, Constraint::LineItems { .. })),
        "the checkout mandate has no line_items",
    )?;
    constraints.iter().try_for_each(|constraint| match constraint {
        Constraint::Merchants { allowed } => require(Named::is_among(allowed, &order.payee_id), "the payee is not in allowed_merchants"),
        Constraint::LineItems { items } => require(
            matches!(&items[..], [Requirement { acceptable_items, quantity: 1 }] if Named::is_among(acceptable_items, &order.item_id)),
            "line_items does not allow exactly one of this offering",
        ),
    })?;
    Ok(hash(&format!("{root}~")))
}
