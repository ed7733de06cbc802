//! An agent's spending limits: in the form that enrols it, and on its page, where they can be changed.

use std::sync::Arc;

use axum::extract::State;
use axum::response::{IntoResponse as _, Response};
use maud::{Markup, html};
use sep_events::enrolment::{Agent, GrantChange};
use sep_events::id::AgentId;
use sep_events::money::Money;
use sep_events::refusal::{Code, Refusal};
use sep_events::spending::{Spending, SpendingLimits};
use sep_gateway::{Gateway, Mode};
use sep_http::Service;
use sep_http::extract::{HttpCall, Id};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::form::{Entered, notice};
use crate::frame::{Console, Done, Tab};
use crate::page::PageError;
use crate::session::PersonForm;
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

/// Renders the form that sets the limits in one currency. It starts with those that the agent has in its first.
pub(super) fn form(console: &Console, agent: &Agent, refused: Option<(&Entered, &Refusal)>) -> Markup {
    let current = json!(agent.delegation_limits.spending);
    let (currency, limits) = current.as_object().and_then(|all| all.iter().next()).unzip();
    let shown = |name: &str| match refused {
        Some((entered, _)) => entered.get(name),
        None if name == "currency" => currency.map(String::as_str),
        None => limits?.get(name)?.as_str(),
    };
    let labels = [("currency", "Currency")].into_iter().chain(LIMITS);
    html! {
        section.card {
            h2 { "What it may agree to pay" }
            form method="post" action={ "/console/agents/" (agent.agent_id) "/spending" } {
                (console.person.csrf_field())
                p.muted { "This replaces its limits in one currency. With none, it may pay as much as a person has approved for it before." }
                (notice(refused.map(|(_, refusal)| refusal), labels.clone()))
                @for (name, label) in labels { label { (label) input name=(name) value=[shown(name)] required[name == "currency"]; } }
                button.primary { "Set these limits" }
            }
        }
    }
}

fn changed(agent: &Agent, entered: &Entered) -> Result<GrantChange, Refusal> {
    let currency = entered.get("currency").unwrap_or_default().to_uppercase().parse();
    let currency =
        currency.map_err(|problem| Code::InvalidFormat.because(format_args!("currency: {problem}")))?;
    let [approval_above, max_per_chain, max_per_30_days] =
        LIMITS.map(|(name, _)| entered.get(name).map(|_| entered.parsed(name)).transpose());
    let new = SpendingLimits {
        approval_above: approval_above?,
        max_per_chain: max_per_chain?,
        max_per_30_days: max_per_30_days?,
    };
    let mut limits = agent.delegation_limits.clone();
    let mut spending = limits.spending.take().unwrap_or_default();
    spending.remove(&currency);
    spending.extend(LIMITS.iter().any(|(name, _)| entered.get(name).is_some()).then_some((currency, new)));
    limits.spending = (!spending.is_empty()).then_some(spending);
    Ok(GrantChange { scopes: None, delegation_limits: Some(limits) })
}

pub(crate) async fn set(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<AgentId>,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Response, PageError> {
    let console = Console::of(&gateway, person);
    super::agents::require_manager(&console, id.participant())?;
    let agent = gateway
        .exchange
        .agent(&id)
        .await?
        .ok_or_else(|| Code::NotFound.because("There is no such agent."))?;
    let manager = Arc::clone(&console.person.authority);
    let outcome = async {
        gateway.enrolment.regrant(manager, id.clone(), changed(&agent, &entered)?, Mode::Live).await
    }
    .await;
    match console.logged_or_refused(&call, outcome)? {
        Err(refusal) => {
            let content = html! { h1 { (id) } (form(&console, &agent, Some((&entered, &refusal)))) };
            Ok(console.page(Tab::Agents, "Limits", &content).after(Some(&refusal)).into_response())
        }
        Ok(()) => Ok(Done::Recorded.at(&format!("/console/agents/{id}")).into_response()),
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
