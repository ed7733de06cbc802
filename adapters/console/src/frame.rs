//! What every page of the console shares: the logged-in viewer, the navigation, and the logging of actions.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Redirect;
use maud::{Markup, html};
use sep_engine::State;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::id::ParticipantId;
use sep_events::named_enum;
use sep_events::refusal::Refusal;
use sep_events::time::Timestamp;
use sep_gateway::{Call, Gateway};
use sep_http::App;
use sep_net::read_form;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::page::{Page, PageError};
use crate::session::Person;
use crate::words::name;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tab {
    Attention,
    Chains,
    Listings,
    Propose,
    Payments,
    Accounts,
    Agents,
    Audit,
    Security,
    Settings,
}

const TABS: [(Tab, &str, &str, &[Scope]); 10] = [
    (Tab::Attention, "Attention", "/console", &[]),
    (Tab::Chains, "Chains", "/console/chains", &[]),
    (
        Tab::Listings,
        "Listings",
        "/console/listings",
        &[Scope::Discover, Scope::Confirm, Scope::Admin, Scope::Audit, Scope::Operate],
    ),
    (Tab::Propose, "Propose", "/console/propose", &[Scope::Propose]),
    (Tab::Payments, "Payments", "/console/payments", &[]),
    (Tab::Accounts, "Accounts", "/console/accounts", &[Scope::Admin]),
    (Tab::Agents, "Agents", "/console/agents", &[Scope::Admin, Scope::Operate]),
    (Tab::Audit, "Audit", "/console/audit", &[Scope::Audit]),
    (Tab::Security, "Security", "/console/security", &[Scope::Admin, Scope::Audit, Scope::Operate]),
    (Tab::Settings, "Settings", "/console/settings", &[]),
];

named_enum! {
    /// The notice shown after an action. A URL can only pick one of these, so it cannot inject its own text.
    pub(crate) enum Done {
        Approved = "approved",
        Rejected = "rejected",
        Recorded = "recorded",
        Held = "held",
        Suspended = "suspended",
        Revoked = "revoked",
        Saved = "saved",
        Mailed = "mailed",
    }
}

impl Done {
    fn sentence(self) -> &'static str {
        match self {
            Self::Approved => "Approved. The message has taken effect.",
            Self::Rejected => "Rejected. The message has been dropped.",
            Self::Recorded => "Done. It is in the log.",
            Self::Held => "It will take effect once an approver agrees.",
            Self::Suspended => "Suspended. Nothing more of theirs can enter the log.",
            Self::Revoked => "Revoked. The application can do nothing more.",
            Self::Saved => "Saved.",
            Self::Mailed => "Saved. A first mail is on its way, so that you can see that they arrive.",
        }
    }

    pub(crate) fn at(self, path: &str) -> Redirect {
        Redirect::to(&format!("{path}{}done={self}", if path.contains('?') { '&' } else { '?' }))
    }
}

/// One request's context: the logged-in person, a snapshot of the exchange's state, and the query.
pub(crate) struct Console {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) person: Person,
    pub(crate) state: State,
    pub(crate) now: Timestamp,
    query: String,
}

impl FromRequestParts<App> for Console {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, PageError> {
        let person = Person::from_request_parts(parts, app).await?;
        // A browser submits empty fields too. Dropping them makes them read as absent.
        let filled: Vec<_> =
            parts.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.ends_with('=')).collect();
        Ok(Self { query: filled.join("&"), ..Self::of(&app.gateway, person) })
    }
}

impl Console {
    pub(crate) fn of(gateway: &Arc<Gateway>, person: Person) -> Self {
        let state = gateway.exchange.state();
        Self {
            gateway: Arc::clone(gateway),
            person,
            now: state.now(Timestamp::now()),
            state,
            query: String::new(),
        }
    }

    pub(crate) fn viewer(&self) -> &Authority {
        &self.person.authority
    }

    pub(crate) fn query<T: DeserializeOwned>(&self) -> Result<T, PageError> {
        Ok(read_form(self.query.as_bytes())?)
    }

    /// Renders a link to the next page, if there is one: this page's query with `cursor` set to `next`.
    pub(crate) fn more(&self, cursor: &str, next: Option<u64>, label: &str) -> Markup {
        let kept =
            self.query.split('&').filter(|pair| !pair.is_empty() && pair.split('=').next() != Some(cursor));
        html! { @if let Some(next) = next {
            p { a.button href={ "?" @for pair in kept { (pair) "&" } (cursor) "=" (next) } { (label) } }
        } }
    }

    pub(crate) fn name<'a>(&'a self, id: &'a ParticipantId) -> &'a str {
        self.state
            .registry()
            .participant(id)
            .map_or(id.as_str(), |participant| participant.display_name.as_str())
    }

    pub(crate) fn time(&self, time: Timestamp) -> Markup {
        self.person.zone.time(time)
    }

    /// Whether the viewer has `scope`, and acts for `participant`.
    pub(crate) fn acts_for(&self, participant: &ParticipantId, scope: Scope) -> bool {
        self.viewer().has(scope) && self.viewer().participant() == participant
    }

    /// Records an action's outcome in the security log, as the API's guard does.
    pub(crate) fn logged<T>(&self, call: &Call, outcome: Result<T, Failure>) -> Result<T, PageError> {
        Ok(self.logged_or_refused(call, outcome)??)
    }

    /// Does as [`Self::logged`], but hands a refusal back, so that its form can be shown again.
    pub(crate) fn logged_or_refused<T>(
        &self,
        call: &Call,
        outcome: Result<T, Failure>,
    ) -> Result<Result<T, Refusal>, PageError> {
        match outcome {
            Ok(done) => {
                self.gateway.security.record_allowed(call, self.viewer());
                Ok(Ok(done))
            }
            Err(Failure::Refused(refusal)) => {
                self.gateway.security.record_refusal(
                    call,
                    Some(self.viewer()),
                    &refusal,
                    serde_json::Map::new(),
                );
                Ok(Err(refusal))
            }
            Err(unavailable) => Err(unavailable.into()),
        }
    }

    pub(crate) fn page(&self, tab: Tab, title: &str, content: &Markup) -> Page {
        #[derive(Deserialize)]
        struct Flash {
            done: Done,
        }
        let viewer = self.viewer();
        let tabs = TABS.iter().filter(|(.., scopes)| scopes.is_empty() || viewer.require_any(scopes).is_ok());
        let body = html! {
            a.skip href="#content" { "Skip to the content" }
            header.top {
                a.brand href="/console" { "sep" }
                @if self.state.genesis().is_some_and(|genesis| genesis.sandbox) { span.badge.warn { "Sandbox" } }
                nav aria-label="Sections" {
                    @for (other, label, path, _) in tabs { a href=(path) aria-current=[(*other == tab).then_some("page")] { (label) } }
                }
                form.account method="post" action="/logout" {
                    (self.person.csrf_field())
                    span { strong { bdi { (self.name(viewer.participant())) } } small { (name(&viewer.agent_id)) } }
                    button.small { "Log out" }
                }
            }
            main.wide #content {
                @if let Ok(Flash { done }) = self.query() { p.notice.good role="status" { (done.sentence()) } }
                (content)
            }
        };
        Page { status: StatusCode::OK, title: title.to_owned(), body, leads_to: None }
    }
}
