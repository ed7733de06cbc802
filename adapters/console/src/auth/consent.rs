//! The authorization endpoint: a person allows an application to act for them.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::response::Redirect;
use maud::{Markup, html};
use sep_events::authority::{Scope, Scopes};
use sep_events::enrolment::Application;
use sep_events::id::MessageId;
use sep_gateway::is_plain_loopback;
use sep_http::extract::HttpCall;
use sep_http::{App, read_scopes};
use sep_identity::grants::CodeTerms;
use sep_identity::{Allowed, Denial, narrowed, redirect, self_described};
use sep_net::read_form;
use serde::Deserialize;
use url::Url;

use super::question::{Question, Signing};
use crate::form::Entered;
use crate::page::{Page, PageError};
use crate::session::{Person, PersonForm};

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

/// A valid request, whose redirect URI is its application's own.
struct AuthorizationRequest {
    query: Query,
    application: Arc<Application>,
    back: Url,
    scopes: Scopes,
}

pub(crate) async fn ask(
    State(app): State<App>,
    RawQuery(query): RawQuery,
    person: Result<Person, PageError>,
) -> Result<Page, PageError> {
    let query = query.unwrap_or_default();
    let (asked, person) = AuthorizationRequest::read(&app, &query, person).await?;
    let question = Question {
        application: &asked.application,
        asked: &asked.scopes,
        offered: &asked.offered(),
        signing: Signing::of(&app.gateway, &person, &asked.application),
        note: asked.whither(),
    };
    let page = question.page(&person, &format!("/oauth/authorize?{query}"));
    Ok(Page { leads_to: Some(asked.site()), ..page })
}

pub(crate) async fn answer(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    RawQuery(query): RawQuery,
    PersonForm(person, answer): PersonForm<Entered>,
) -> Result<Redirect, PageError> {
    let (asked, person) = AuthorizationRequest::read(&app, &query.unwrap_or_default(), Ok(person)).await?;
    let ticked =
        asked.offered().into_iter().filter(|scope| answer.all("also").any(|name| name == scope.as_str()));
    let scopes: Scopes = ticked.chain(asked.scopes.iter().copied()).collect();
    if answer.get("decision") != Some("allow") || scopes.is_disjoint(&person.authority.scopes) {
        return Err(asked.refuse(&app, "access_denied", "the person said no"));
    }
    let Query { code_challenge, redirect_uri, dpop_jkt, .. } = &asked.query;
    let occasion = answer.get("occasion").map_or_else(|| MessageId::random().to_string(), str::to_owned);
    let allowed = Allowed {
        application: Arc::clone(&asked.application),
        scopes,
        may_sign: answer.get("may_sign").is_some(),
        site: asked.back.host_str().map(str::to_owned),
        occasion: format!("{occasion} {code_challenge} {redirect_uri}"),
    };
    let terms = CodeTerms { challenge: code_challenge.clone(), redirect_uri: redirect_uri.clone() };
    let code = app
        .identity
        .consents
        .allow_by_code(&call, &person.authority, allowed, terms, dpop_jkt.clone())
        .await?;
    Ok(Redirect::to(&asked.back_with(&app, &[("code", &code)])))
}

impl AuthorizationRequest {
    /// A registered application is told what is wrong with its request before anyone has to log in.
    async fn read(
        app: &App,
        query: &str,
        person: Result<Person, PageError>,
    ) -> Result<(Self, Person), PageError> {
        let (query, consents): (Query, _) = (read_form(query.as_bytes())?, &app.identity.consents);
        let (application, person) = if let Some(application) = consents.registered(&query.client_id).await? {
            (application, person)
        } else {
            consents.admitted(&query.client_id)?;
            let person = person?;
            (consents.described(&person.authority, &query.client_id).await?, Ok(person))
        };
        let back = redirect::registered(&application, &query.redirect_uri).ok_or_else(|| {
            Denial::new("invalid_request", "redirect_uri: it is not registered for this application")
        })?;
        let asked = Self { query, application, back, scopes: Scopes::new() };
        match asked.check() {
            Ok(scopes) => Ok((Self { scopes, ..asked }, person?)),
            // Anyone can describe an application, so a redirect would send a person anywhere in the exchange's name.
            Err((error, description)) if asked.is_self_described() => {
                Err(Denial::new(error, description).into())
            }
            Err((error, description)) => Err(asked.refuse(app, error, description)),
        }
    }

    fn is_self_described(&self) -> bool {
        self.application.client_id.is_self_described()
    }

    /// Validates the rest of the request, and returns the scopes that it asks for.
    fn check(&self) -> Result<Scopes, (&'static str, &'static str)> {
        let query = &self.query;
        if query.response_type != "code" {
            Err(("unsupported_response_type", "response_type: expected code"))
        } else if query.code_challenge_method != "S256" || query.code_challenge.len() != HASH_CHARS {
            Err(("invalid_request", "code_challenge: PKCE with S256 is required"))
        } else if query.dpop_jkt.as_ref().is_some_and(|thumbprint| thumbprint.len() != HASH_CHARS) {
            Err(("invalid_request", "dpop_jkt: expected a thumbprint"))
        } else if self.is_self_described() {
            // Assistants ask every server for scopes such as `offline_access`. The token's answer says what they got.
            let known = query.scope.split_whitespace().filter_map(|name| name.parse().ok());
            let wanted: Scopes = known.filter(|scope| self.application.scopes.contains(scope)).collect();
            Ok(if wanted.is_empty() { [Scope::Discover].into() } else { wanted })
        } else {
            read_scopes(&query.scope)
                .and_then(|wanted| narrowed(&self.application, wanted))
                .map_err(|_| ("invalid_scope", "scope: this application may not ask for that"))
        }
    }

    /// Returns the scopes that the person may add, so that an assistant need not come back for each.
    fn offered(&self) -> Scopes {
        if self.is_self_described() { &self.application.scopes - &self.scopes } else { Scopes::new() }
    }

    fn site(&self) -> String {
        self.back.origin().ascii_serialization()
    }

    /// Says what the exchange knows of who is asking, since an application can give itself any name.
    fn whither(&self) -> Markup {
        let document = self_described::document_url(&self.query.client_id);
        html! {
            @if self.is_self_described() {
                p.notice {
                    "The operator has not checked this application. "
                    @match document.as_ref().and_then(Url::host_str) {
                        Some(host) => { "Its name comes from " strong { (host) } ". " },
                        None => "It chose its name itself. ",
                    }
                    "Allow it only if you have just asked it to connect."
                }
            }
            p {
                "Your answer goes to "
                @if is_plain_loopback(&self.back) { "a program on this device, at " }
                strong { (self.site()) } "."
            }
        }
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
