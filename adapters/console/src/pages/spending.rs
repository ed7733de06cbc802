//! An agent's spending limits, in the form that enrols it and on its page.

use maud::{Markup, html};
use sep_events::money::Money;
use sep_events::refusal::{Code, Refusal};
use sep_events::spending::Spending;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::words::money;

const LIMITS: [(&str, &str); 3] = [
    ("approval_above", "Ask a person above"),
    ("max_per_chain", "Most in one chain"),
    ("max_per_30_days", "Most in 30 days"),
];

pub(super) fn fields() -> Markup {
    html! { fieldset {
        legend { "What it may agree to pay" }
        p.muted { "With nothing here, it may pay as much as a person has approved for it before." }
        label { "Currency" input name="currency" placeholder="GBP" maxlength="3" autocapitalize="characters"; }
        @for (name, label) in LIMITS { label { (label) input name=(name) inputmode="decimal" placeholder="500.00"; } }
    } }
}

/// What was typed into [`fields`].
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Typed {
    currency: String,
    approval_above: String,
    max_per_chain: String,
    max_per_30_days: String,
}

impl Typed {
    /// Returns the typed limits as JSON for `delegation_limits.spending`, or `None` if no limit was typed.
    /// The amounts are validated later, when that JSON is parsed.
    pub(super) fn limits(&self) -> Result<Option<Value>, Refusal> {
        let typed =
            [&self.approval_above, &self.max_per_chain, &self.max_per_30_days].map(|amount| amount.trim());
        let given = LIMITS.iter().zip(typed).filter(|(_, amount)| !amount.is_empty());
        let limits: Map<_, _> =
            given.map(|((name, _), amount)| ((*name).to_owned(), json!(amount))).collect();
        match self.currency.trim() {
            _ if limits.is_empty() => Ok(None),
            "" => Err(Code::InvalidFormat.because("A spending limit needs its currency, such as GBP.")),
            currency => Ok(Some(json!({currency.to_uppercase(): limits}))),
        }
    }
}

/// Renders the limits as rows of the agent page's definition list.
pub(super) fn facts(spending: &Spending) -> Markup {
    html! { @for (&currency, limits) in spending {
        @for ((_, label), value) in LIMITS.iter().zip([limits.approval_above, limits.max_per_chain, limits.max_per_30_days]) {
            @if let Some(value) = value { div { dt { (label) } dd { (money(Money { value, currency })) } } }
        }
    } }
}
