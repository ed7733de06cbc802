//! The authorization endpoint: a person allows an application to act for them.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::response::Redirect;
use maud::{Markup, html};
use sep_events::authority::{Scope, Scopes};
use sep_events::enrolment::Application;
use serde::Deserialize;
use url::Url;

use super::page::{Detour, Page};
use super::session::{Person, Signed};
use super::setup::name;
use crate::gateway::{Call, Denial, Gateway, narrowed};
use crate::http::Node;
use crate::http::extract::read_form;
use crate::http::oauth::read_scopes;
use crate::identity::grants::CodeTerms;
use crate::identity::redirect;

/// A SHA-256 hash in base64url.
const HASH_CHARS: usize = 43;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Query {
    response_type: String,
    client_id: String,
    redirect_uri: String,
    scope: String,
    state: Option<String>,
    code_challenge: String,
    code_challenge_method: String,
    dpop_jkt: Option<String>,
}

/// A request whose application and redirect are known, so that the answer can be sent there.
struct Asked {
    query: Query,
    application: Arc<Application>,
    back: Url,
}

#[derive(Deserialize)]
pub(in crate::http) struct Answer {
    decision: String,
}

pub(in crate::http) async fn ask(
    State(gateway): Node,
    RawQuery(query): RawQuery,
    person: Result<Person, Detour>,
) -> Result<Page, Detour> {
    let query = query.unwrap_or_default();
    let asked = Asked::read(&gateway, &query).await?;
    let (scopes, person, site) =
        (asked.scopes(&gateway)?, person?, asked.back.origin().ascii_serialization());
    let whither = html! { p.muted { "You will be sent back to " strong { (site) } "." } };
    let page = question(&person, &asked.application, &scopes, &format!("/oauth/authorize?{query}"), &whither);
    Ok(Page { leads_to: Some(site), ..page })
}

pub(in crate::http) async fn answer(
    State(gateway): Node,
    call: Call,
    RawQuery(query): RawQuery,
    Signed(person, answer): Signed<Answer>,
) -> Result<Redirect, Detour> {
    let asked = Asked::read(&gateway, &query.unwrap_or_default()).await?;
    let scopes = asked.scopes(&gateway)?;
    if answer.decision != "allow" || scopes.is_disjoint(&person.authority.scopes) {
        return Err(asked.refuse(&gateway, "access_denied", "the person said no"));
    }
    let Query { code_challenge, redirect_uri, dpop_jkt, .. } = &asked.query;
    let terms = CodeTerms { challenge: code_challenge.clone(), redirect_uri: redirect_uri.clone() };
    let code = gateway
        .allow_by_code(
            &call,
            &person.authority,
            &asked.application.client_id,
            &scopes,
            terms,
            dpop_jkt.clone(),
        )
        .await?;
    Ok(Redirect::to(&asked.back_with(&gateway, &[("code", &code)])))
}

impl Asked {
    async fn read(gateway: &Gateway, query: &str) -> Result<Self, Denial> {
        let query: Query = read_form(query.as_bytes())?;
        let application = gateway.application(&query.client_id).await?;
        let back = redirect::registered(&application, &query.redirect_uri).ok_or_else(|| {
            Denial::new("invalid_request", "redirect_uri: it is not registered for this application")
        })?;
        Ok(Self { query, application, back })
    }

    /// What is asked for, if the rest of the request is sound.
    fn scopes(&self, gateway: &Gateway) -> Result<Scopes, Detour> {
        let query = &self.query;
        if query.response_type != "code" {
            return Err(self.refuse(gateway, "unsupported_response_type", "response_type: expected code"));
        }
        if query.code_challenge_method != "S256" || query.code_challenge.len() != HASH_CHARS {
            return Err(self.refuse(
                gateway,
                "invalid_request",
                "code_challenge: PKCE with S256 is required",
            ));
        }
        if query.dpop_jkt.as_ref().is_some_and(|thumbprint| thumbprint.len() != HASH_CHARS) {
            return Err(self.refuse(gateway, "invalid_request", "dpop_jkt: expected a thumbprint"));
        }
        read_scopes(&query.scope).and_then(|wanted| narrowed(&self.application, wanted)).map_err(|_| {
            self.refuse(gateway, "invalid_scope", "scope: this application may not ask for that")
        })
    }

    fn refuse(&self, gateway: &Gateway, error: &str, description: &str) -> Detour {
        Detour::To(self.back_with(gateway, &[("error", error), ("error_description", description)]))
    }

    fn back_with(&self, gateway: &Gateway, answer: &[(&str, &str)]) -> String {
        let mut url = self.back.clone();
        url.query_pairs_mut()
            .extend_pairs(answer)
            .extend_pairs(self.query.state.iter().map(|state| ("state", state)))
            .append_pair("iss", &gateway.url.to_string());
        url.into()
    }
}

/// Shows only what the person has to give.
pub(super) fn question(
    person: &Person,
    application: &Application,
    asked: &Scopes,
    action: &str,
    note: &Markup,
) -> Page {
    let (own, scopes) = (&person.authority.agent_id, asked & &person.authority.scopes);
    let content = html! {
        @if scopes.is_empty() {
            p.notice.bad role="alert" { "It asks for nothing that " (name(own)) " may do." }
        } @else {
            p { "For up to 24 hours, it will be able to do this as " strong { (name(own)) } ":" }
            ul.grants { @for scope in &scopes { li { (meaning(*scope)) " " code { (scope) } } } }
        }
        (note)
        form.choices method="post" action=(action) {
            (person.proof())
            @if !scopes.is_empty() { button.primary name="decision" value="allow" { "Allow" } }
            button name="decision" value="deny" { "Deny" }
        }
    };
    Page::card(&format!("Allow {} to act for you?", application.name.as_str()), &content)
}

pub(in crate::http) fn meaning(scope: Scope) -> &'static str {
    match scope {
        Scope::Discover => "See who takes part in the exchange",
        Scope::ReceiveProposals => "Read your chains, payments and proposals",
        Scope::Propose => "Read your chains, and propose new ones",
        Scope::Confirm => "Commit you to chains, including ones in which you pay",
        Scope::Execute => "Report deliveries, and accept them, which releases payments",
        Scope::Dispute => "Read your chains, and raise and answer disputes",
        Scope::Admin => "Enrol and suspend your agents, and change your payment accounts",
        Scope::Approve => "Approve what your agents may not decide alone",
        Scope::Settle => "Report the results of payments",
        Scope::Verify => "Read deliverables, and decide whether they pass their checks",
        Scope::Arbitrate => "Rule on disputes, and order refunds",
        Scope::Audit => "Read the whole history of the exchange",
        Scope::Operate => "Run the exchange: enrol and suspend anyone",
    }
}
