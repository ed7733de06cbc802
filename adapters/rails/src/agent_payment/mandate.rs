//! Checks that a payment mandate authorises one payment. Either the payer signs a closed mandate, or the
//! payer signs an open one for an agent's key and that agent then closes it.

use jsonwebtoken::jwk::Jwk;
use sep_events::crypto::Digest;
use sep_events::money::{Amount, Currency};
use sep_events::time::{Date, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::sd_jwt::{Link, hash};

const CLOCK_SKEW_SECONDS: i64 = 300;
/// The fields that an open mandate may fix in advance, and that the agent then cannot change.
const PRESETS: [&str; 5] = ["payee", "payment_amount", "payment_instrument", "pisp", "execution_date"];

/// The payment that a mandate must describe. The payer is sent this when asked for a mandate.
#[derive(Debug, Serialize)]
pub(super) struct Order {
    pub transaction_id: String,
    pub payee_id: String,
    /// In the minor units of ISO 4217.
    pub amount: u64,
    pub currency: Currency,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payment_instrument_id: Option<String>,
    pub aud: String,
    /// The offering that is paid for, which is the checkout's one item.
    pub item_id: String,
    /// The payment's terms as a signed checkout. Its hash may stand in for `transaction_id`.
    pub checkout_jwt: String,
    pub checkout_hash: String,
    /// The hash of the open checkout mandate under which an agent has ordered this, once that is verified.
    #[serde(skip)]
    pub open_checkout: Option<String>,
}

impl Order {
    fn is_named_by(&self, id: &str) -> bool {
        id == self.transaction_id || id == self.checkout_hash
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Flaw {
    /// One of AP2's error codes.
    pub code: &'static str,
    pub description: String,
}

impl Flaw {
    fn credential(description: &str) -> Self {
        Self { code: "invalid_credential", description: description.to_owned() }
    }

    pub(super) fn unresolved() -> Self {
        let description =
            "a constraint is withheld, malformed or of a type that cannot be checked".to_owned();
        Self { code: "unresolved_constraint", description }
    }

    pub(super) fn mandate(description: &str) -> Self {
        Self { code: "invalid_mandate", description: description.to_owned() }
    }
}

pub(super) fn require(holds: bool, otherwise: &str) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(Flaw::mandate(otherwise)) }
}

#[derive(Deserialize)]
struct Closed {
    transaction_id: String,
    payee: Named,
    payment_amount: Price,
    payment_instrument: Named,
    execution_date: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Named {
    id: String,
}

impl Named {
    /// Returns whether a list discloses `id`. Its other entries may be withheld, or decoys.
    pub(super) fn is_among(list: &[Option<Self>], id: &str) -> bool {
        list.iter().flatten().any(|named| named.id == id)
    }
}

#[derive(Deserialize)]
struct Price {
    amount: u64,
    currency: Currency,
}

/// Verifies the mandate, and returns a fingerprint of what the payer signed. The fingerprint leaves out the
/// signature, because anyone can turn an ECDSA signature into a second valid one.
pub(super) fn verify(token: &str, payer_key: &Jwk, order: &Order, now: Timestamp) -> Result<Digest, Flaw> {
    if let Some(links) = token.split_once("~~") {
        let (open, closed) = delegation(links, "payment", payer_key, order, now)?;
        let changed = PRESETS
            .iter()
            .find(|name| open.get(**name).is_some_and(|preset| closed.get(**name) != Some(preset)));
        changed.map_or(Ok(()), |name| Err(Flaw::mandate(&format!("the agent has changed {name}"))))?;
        check_constraints(&open, &check_closed(&closed, order, now)?, order, now)?;
    } else {
        let root = Link::verify(token, payer_key).map_err(Flaw::credential)?;
        check_closed(signed_by_payer(&root, "mandate.payment.1", now)?, order, now)?;
    }
    let jwt = token.split('~').next().unwrap_or_default();
    Ok(Digest::of(jwt.rsplit_once('.').map_or(jwt, |(signed_part, _)| signed_part)))
}

type Claims = Map<String, Value>;

/// Verifies an open mandate of the payer's and the agent's link that closes it, and returns the two.
pub(super) fn delegation(
    (root_text, leaf_text): (&str, &str),
    kind: &str,
    payer_key: &Jwk,
    order: &Order,
    now: Timestamp,
) -> Result<(Claims, Claims), Flaw> {
    let root = Link::verify(root_text, payer_key).map_err(Flaw::credential)?;
    let open = signed_by_payer(&root, &format!("mandate.{kind}.open.1"), now)?;
    let agent_key = open.get("cnf").and_then(|cnf| Jwk::deserialize(cnf.get("jwk")?).ok());
    let agent_key = agent_key.ok_or_else(|| Flaw::credential("the open mandate names no agent's key"))?;
    let leaf = Link::verify(leaf_text, &agent_key).map_err(Flaw::credential)?;
    check_binding(&leaf, root_text, root.jwt, order)?;
    Ok((open.clone(), payload(&leaf, &format!("mandate.{kind}.1"), now)?.clone()))
}

fn signed_by_payer<'a>(link: &'a Link<'_>, kind: &str, now: Timestamp) -> Result<&'a Claims, Flaw> {
    let signed = payload(link, kind, now)?;
    require(signed.contains_key("exp"), "the payer's mandate has no exp").map(|()| signed)
}

/// Returns the single mandate in a link, after checking its kind and its period of validity.
fn payload<'a>(link: &'a Link<'_>, kind: &str, now: Timestamp) -> Result<&'a Map<String, Value>, Flaw> {
    let mut disclosed = link
        .claims
        .get("delegate_payload")
        .and_then(Value::as_array)
        .into_iter()
        .flatten()
        .filter_map(Value::as_object);
    let (Some(mandate), None) = (disclosed.next(), disclosed.next()) else {
        return Err(Flaw::credential("each link must disclose exactly one mandate"));
    };
    require(
        mandate.get("vct").is_some_and(|vct| vct == kind),
        &format!("expected a mandate with the vct {kind}"),
    )?;

    let now = now.unix_seconds();
    for claims in [&link.claims, mandate] {
        let holds = |name, test: &dyn Fn(i64) -> bool| {
            claims.get(name).is_none_or(|time| time.as_i64().is_some_and(test))
        };
        require(holds("exp", &|expiry| now < expiry), "it has expired")?;
        require(
            ["iat", "nbf"].into_iter().all(|name| holds(name, &|from| from <= now + CLOCK_SKEW_SECONDS)),
            "it is not valid yet",
        )?;
    }
    Ok(mandate)
}

fn check_binding(leaf: &Link<'_>, root_text: &str, root_jwt: &str, order: &Order) -> Result<(), Flaw> {
    let claim = |name| leaf.claims.get(name).and_then(Value::as_str);
    let is_bound = match (claim("sd_hash"), claim("issuer_jwt_hash")) {
        (Some(digest), None) => digest == hash(&format!("{root_text}~")),
        (None, Some(digest)) => digest == hash(root_jwt),
        _ => false,
    };
    if !is_bound
        || !matches!(leaf.typ.as_deref(), Some("kb+sd-jwt" | "kb-sd-jwt"))
        || !leaf.claims.contains_key("iat")
    {
        return Err(Flaw::credential("the agent's link is not bound to the open mandate"));
    }
    require(claim("aud") == Some(&order.aud), "its aud is not this adapter")?;
    require(
        claim("nonce").is_some_and(|nonce| order.is_named_by(nonce)),
        "its nonce is not the transaction_id",
    )
}

fn check_closed(mandate: &Map<String, Value>, order: &Order, now: Timestamp) -> Result<Closed, Flaw> {
    let closed = Closed::deserialize(mandate)
        .map_err(|_| Flaw::mandate("the closed mandate lacks a field, or has one of the wrong type"))?;
    require(order.is_named_by(&closed.transaction_id), "it is for another transaction_id")?;
    require(closed.payee.id == order.payee_id, "it is for another payee")?;
    require(
        (closed.payment_amount.amount, closed.payment_amount.currency) == (order.amount, order.currency),
        "it is for another amount",
    )?;
    require(
        order.payment_instrument_id.as_ref().is_none_or(|id| *id == closed.payment_instrument.id),
        "it is for another payment_instrument",
    )?;
    require(
        closed.execution_date.as_deref().is_none_or(|date| bounds(date).is_some_and(|(from, _)| from <= now)),
        "its execution_date has not come",
    )?;
    Ok(closed)
}

/// Returns the first and last instants of `text`, which is a time or a date.
fn bounds(text: &str) -> Option<(Timestamp, Timestamp)> {
    text.parse()
        .map(|time| (time, time))
        .or_else(|_| text.parse().map(|date: Date| (date.start(), date.end())))
        .ok()
}

#[derive(Deserialize)]
#[serde(tag = "type")]
enum Constraint {
    #[serde(rename = "payment.amount_range")]
    AmountRange { currency: Currency, min: Option<u64>, max: u64 },
    #[serde(rename = "payment.allowed_payees")]
    Payees { allowed: Vec<Option<Named>> },
    #[serde(rename = "payment.allowed_payment_instruments")]
    Instruments { allowed: Vec<Option<Named>> },
    /// Unlike the other amounts, `max` is in major units.
    #[serde(rename = "payment.budget")]
    Budget { currency: Currency, max: serde_json::Number },
    /// This adapter uses a mandate only once, which any recurrence allows unless `max_occurrences` is 0.
    #[serde(rename = "payment.agent_recurrence")]
    Recurrence { max_occurrences: Option<u64> },
    #[serde(rename = "payment.execution_date")]
    ExecutionDate { not_before: Option<String>, not_after: Option<String> },
    /// Names the open checkout mandate that the payment is for, or else the payment itself.
    #[serde(rename = "payment.reference")]
    Reference { conditional_transaction_id: String },
}

fn check_constraints(
    open: &Map<String, Value>,
    closed: &Closed,
    order: &Order,
    now: Timestamp,
) -> Result<(), Flaw> {
    let constraints = open
        .get("constraints")
        .and_then(|all| Vec::<Constraint>::deserialize(all).ok())
        .ok_or_else(Flaw::unresolved)?;
    let lists = Named::is_among;
    constraints.iter().try_for_each(|constraint| match constraint {
        Constraint::AmountRange { currency, min, max } => require(
            *currency == order.currency && (min.unwrap_or(0)..=*max).contains(&order.amount),
            "the amount is outside amount_range",
        ),
        Constraint::Payees { allowed } => {
            require(lists(allowed, &closed.payee.id), "the payee is not in allowed_payees")
        }
        Constraint::Instruments { allowed } => {
            require(lists(allowed, &closed.payment_instrument.id), "the instrument is not allowed")
        }
        Constraint::Budget { currency, max } => {
            let amount = currency.places().and_then(|places| Amount::from_minor_units(order.amount, places));
            let fits =
                amount.zip(max.to_string().parse::<Amount>().ok()).is_some_and(|(amount, max)| amount <= max);
            require(*currency == order.currency && fits, "the amount is above the budget")
        }
        Constraint::Recurrence { max_occurrences } => {
            require(*max_occurrences != Some(0), "it allows no occurrence")
        }
        Constraint::ExecutionDate { not_before, not_after } => {
            let has_begun =
                not_before.as_deref().is_none_or(|from| bounds(from).is_some_and(|(from, _)| from <= now));
            let has_ended = not_after.as_deref().is_some_and(|to| bounds(to).is_none_or(|(_, to)| to < now));
            require(has_begun && !has_ended, "today is outside execution_date")
        }
        Constraint::Reference { conditional_transaction_id } => require(
            *conditional_transaction_id == order.transaction_id
                || order.open_checkout.as_ref() == Some(conditional_transaction_id),
            "its reference is to another transaction, or its checkout_mandate is missing",
        ),
    })
}
