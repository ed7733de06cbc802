//! Browser sessions, and the protection of forms against cross-site request forgery.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::{COOKIE, ORIGIN};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method};
use maud::{Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sep_events::authority::Authority;
use sep_events::crypto::Digest;
use sep_events::refusal::Code;
use sep_gateway::{Gateway, Meter, Mode};
use sep_http::App;
use sep_identity::Preferences;
use sep_net::{read_body, read_form};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::page::PageError;
use crate::zone::Zone;

/// Returns the session cookie's name. Over HTTPS, the `__Host-` prefix stops other hosts in the same domain
/// from setting the cookie.
fn cookie_name(gateway: &Gateway) -> &'static str {
    if gateway.url.is_https() { "__Host-sep" } else { "sep" }
}

/// Returns the `Set-Cookie` value for a session. An empty `token` deletes the cookie.
pub(crate) fn cookie(gateway: &Gateway, token: &str) -> String {
    let secure = if gateway.url.is_https() { "; Secure" } else { "" };
    let age = if token.is_empty() { "; Max-Age=0" } else { "" };
    format!("{}={token}; Path=/; HttpOnly; SameSite=Lax{secure}{age}", cookie_name(gateway))
}

/// A person who has logged in. The extractor redirects anyone else to the login page, and back afterwards.
pub(crate) struct Person {
    pub authority: Arc<Authority>,
    pub zone: Zone,
    /// The person's e-mail address, if they have given one.
    pub address: Option<String>,
    /// Whether the exchange sends mail at all.
    pub has_mail: bool,
    form_token: String,
}

impl Person {
    /// Renders the hidden CSRF token that each of this person's forms must include.
    pub(crate) fn csrf_field(&self) -> Markup {
        html! { input type="hidden" name="form_token" value=(self.form_token); }
    }
}

impl FromRequestParts<App> for Person {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, PageError> {
        let cookies = parts.headers.get_all(COOKIE).iter().filter_map(|header| header.to_str().ok());
        let token = cookies
            .flat_map(|all| all.split(';'))
            .find_map(|one| one.trim().strip_prefix(cookie_name(&app.gateway))?.strip_prefix('='));
        let Some(principal) = app.identity.people.session(token.unwrap_or_default()).await else {
            let back = parts
                .uri
                .path_and_query()
                .filter(|_| parts.method == Method::GET)
                .map_or("", |target| target.as_str());
            return Err(PageError::To(format!(
                "/login?next={}",
                utf8_percent_encode(back, NON_ALPHANUMERIC)
            )));
        };
        // The kill switch's pages have their own rate limit, so that a thief with the same agent's token
        // cannot block them by using up the ordinary one.
        let is_emergency =
            ["/console/agents", "/console/suspend"].iter().any(|path| parts.uri.path().starts_with(path));
        app.gateway
            .throttle
            .spend(if is_emergency { Meter::Suspensions } else { Meter::Requests }, &principal.authority)?;
        // The pages must still open while the store is out of reach. Each time on them names its zone.
        let Preferences { zone, address } =
            app.identity.people.preferences(&principal.authority.agent_id).await.unwrap_or_default();
        Ok(Self {
            zone: zone.and_then(|name| Zone::named(&name).ok()).unwrap_or_default(),
            address,
            has_mail: app.mail.is_some(),
            form_token: app.identity.people.form_token(&principal.authority),
            authority: principal.authority,
        })
    }
}

/// A form that needs no login. The extractor refuses one that was posted from another origin.
pub(crate) struct OpenForm<T>(pub T);

impl<T: DeserializeOwned> FromRequest<App> for OpenForm<T> {
    type Rejection = PageError;

    async fn from_request(request: Request, app: &App) -> Result<Self, PageError> {
        check_origin(request.headers(), &app.gateway)?;
        Ok(Self(read_form(&read_body(request.into_body()).await?)?))
    }
}

/// A form from a logged-in person. The extractor checks its origin and the session's CSRF token.
pub(crate) struct PersonForm<T>(pub Person, pub T);

impl<T: DeserializeOwned> FromRequest<App> for PersonForm<T> {
    type Rejection = PageError;

    async fn from_request(request: Request, app: &App) -> Result<Self, PageError> {
        #[derive(Deserialize)]
        struct Proof {
            #[serde(default)]
            form_token: String,
        }
        let (mut parts, body) = request.into_parts();
        check_origin(&parts.headers, &app.gateway)?;
        let (person, body) = (Person::from_request_parts(&mut parts, app).await?, read_body(body).await?);
        // Comparing hashes keeps the time taken from revealing anything about the token.
        if Digest::of(read_form::<Proof>(&body)?.form_token) != Digest::of(&person.form_token) {
            return Err(Code::InsufficientScope
                .because("This form is out of date. Go back, reload the page and try again.")
                .into());
        }
        Ok(Self(person, read_form(&body)?))
    }
}

fn check_origin(headers: &HeaderMap, gateway: &Gateway) -> Result<(), PageError> {
    if headers.contains_key(Mode::HEADER) {
        return Err(Code::InvalidFormat.because("A page's form has no dry run.").into());
    }
    if headers
        .get(ORIGIN)
        .is_none_or(|origin| origin.to_str().is_ok_and(|origin| gateway.url.is_named_by(origin, "/")))
    {
        return Ok(());
    }
    Err(Code::InsufficientScope.because(format_args!("This form did not come from {}.", gateway.url)).into())
}
