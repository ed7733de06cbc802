//! The authorization endpoint: a person allows an application to act for them.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::response::Redirect;
use maud::{Markup, html};
use sep_events::authority::Scopes;
use sep_events::enrolment::Application;
use sep_http::extract::HttpCall;
use sep_http::{App, read_scopes};
use sep_identity::grants::CodeTerms;
use sep_identity::{Denial, narrowed, redirect};
use sep_net::read_form;
use serde::Deserialize;
use url::Url;

use crate::page::{Page, PageError};
use crate::session::{Person, PersonForm};
use crate::words::{meaning, name};

/// The length of a SHA-256 hash in base64url.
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

/// A request whose application and redirect URI are registered, so it is safe to send the answer there.
struct AuthorizationRequest {
    query: Query,
    application: Arc<Application>,
    back: Url,
}

#[derive(Deserialize)]
pub(crate) struct Decision {
    decision: String,
}

pub(crate) async fn ask(
    State(app): State<App>,
    RawQuery(query): RawQuery,
    person: Result<Person, PageError>,
) -> Result<Page, PageError> {
    let query = query.unwrap_or_default();
    let asked = AuthorizationRequest::read(&app, &query).await?;
    let (scopes, person, site) = (asked.scopes(&app)?, person?, asked.back.origin().ascii_serialization());
    let whither = html! { p.muted { "You will be sent back to " strong { (site) } "." } };
    let page = question(&person, &asked.application, &scopes, &format!("/oauth/authorize?{query}"), &whither);
    Ok(Page { leads_to: Some(site), ..page })
}

pub(crate) async fn answer(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    RawQuery(query): RawQuery,
    PersonForm(person, answer): PersonForm<Decision>,
) -> Result<Redirect, PageError> {
    let asked = AuthorizationRequest::read(&app, &query.unwrap_or_default()).await?;
    let scopes = asked.scopes(&app)?;
    if answer.decision != "allow" || scopes.is_disjoint(&person.authority.scopes) {
        return Err(asked.refuse(&app, "access_denied", "the person said no"));
    }
    let Query { code_challenge, redirect_uri, dpop_jkt, .. } = &asked.query;
    let terms = CodeTerms { challenge: code_challenge.clone(), redirect_uri: redirect_uri.clone() };
    let code = app
        .identity
        .consents
        .allow_by_code(
            &call,
            &person.authority,
            &asked.application.client_id,
            &scopes,
            terms,
            dpop_jkt.clone(),
        )
        .await?;
    Ok(Redirect::to(&asked.back_with(&app, &[("code", &code)])))
}

impl AuthorizationRequest {
    async fn read(app: &App, query: &str) -> Result<Self, Denial> {
        let query: Query = read_form(query.as_bytes())?;
        let application = app.identity.consents.application(&query.client_id).await?;
        let back = redirect::registered(&application, &query.redirect_uri).ok_or_else(|| {
            Denial::new("invalid_request", "redirect_uri: it is not registered for this application")
        })?;
        Ok(Self { query, application, back })
    }

    /// Validates the rest of the request, and returns the scopes that it asks for.
    fn scopes(&self, app: &App) -> Result<Scopes, PageError> {
        let query = &self.query;
        if query.response_type != "code" {
            return Err(self.refuse(app, "unsupported_response_type", "response_type: expected code"));
        }
        if query.code_challenge_method != "S256" || query.code_challenge.len() != HASH_CHARS {
            return Err(self.refuse(app, "invalid_request", "code_challenge: PKCE with S256 is required"));
        }
        if query.dpop_jkt.as_ref().is_some_and(|thumbprint| thumbprint.len() != HASH_CHARS) {
            return Err(self.refuse(app, "invalid_request", "dpop_jkt: expected a thumbprint"));
        }
        read_scopes(&query.scope)
            .and_then(|wanted| narrowed(&self.application, wanted))
            .map_err(|_| self.refuse(app, "invalid_scope", "scope: this application may not ask for that"))
    }

    fn refuse(&self, app: &App, error: &str, description: &str) -> PageError {
        PageError::To(self.back_with(app, &[("error", error), ("error_description", description)]))
    }

    fn back_with(&self, app: &App, answer: &[(&str, &str)]) -> String {
        let mut url = self.back.clone();
        url.query_pairs_mut()
            .extend_pairs(answer)
            .extend_pairs(self.query.state.iter().map(|state| ("state", state)))
            .append_pair("iss", &app.gateway.url.to_string());
        url.into()
    }
}

/// Renders the consent page. It lists only those of the requested scopes that the person holds.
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
            (person.csrf_field())
            @if !scopes.is_empty() { button.primary name="decision" value="allow" { "Allow" } }
            button name="decision" value="deny" { "Deny" }
        }
    };
    Page::card(&format!("Allow {} to act for you?", application.name.as_str()), &content)
}
