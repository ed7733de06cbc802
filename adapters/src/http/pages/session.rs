//! Who is at the browser, and whether a form is one that we gave them.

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
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::page::Detour;
use crate::gateway::{Gateway, Meter, Mode};
use crate::http::{read_body, read_form};

/// Over HTTPS, the prefix keeps other hosts of the same domain from setting it.
fn cookie_name(gateway: &Gateway) -> &'static str {
    if gateway.url.is_https() { "__Host-sep" } else { "sep" }
}

/// An empty `token` ends the session.
pub(super) fn cookie(gateway: &Gateway, token: &str) -> String {
    let secure = if gateway.url.is_https() { "; Secure" } else { "" };
    let age = if token.is_empty() { "; Max-Age=0" } else { "" };
    format!("{}={token}; Path=/; HttpOnly; SameSite=Lax{secure}{age}", cookie_name(gateway))
}

/// Someone who has logged in. Anyone else is sent to do so, and then back.
pub(in crate::http) struct Person {
    pub authority: Arc<Authority>,
    form_token: String,
}

impl Person {
    /// The hidden field that each of this person's forms must have.
    pub(in crate::http) fn proof(&self) -> Markup {
        html! { input type="hidden" name="form_token" value=(self.form_token); }
    }
}

impl FromRequestParts<Arc<Gateway>> for Person {
    type Rejection = Detour;

    async fn from_request_parts(parts: &mut Parts, gateway: &Arc<Gateway>) -> Result<Self, Detour> {
        let cookies = parts.headers.get_all(COOKIE).iter().filter_map(|header| header.to_str().ok());
        let token = cookies
            .flat_map(|all| all.split(';'))
            .find_map(|one| one.trim().strip_prefix(cookie_name(gateway))?.strip_prefix('='));
        let Some(principal) = gateway.session(token.unwrap_or_default()).await else {
            let back = parts
                .uri
                .path_and_query()
                .filter(|_| parts.method == Method::GET)
                .map_or("", |target| target.as_str());
            return Err(Detour::To(format!("/login?next={}", utf8_percent_encode(back, NON_ALPHANUMERIC))));
        };
        // A thief with the same agent's token must not be able to use up the way to the kill switch.
        let is_emergency =
            ["/console/agents", "/console/suspend"].iter().any(|path| parts.uri.path().starts_with(path));
        gateway
            .spend(if is_emergency { Meter::Suspensions } else { Meter::Requests }, &principal.authority)?;
        Ok(Self { form_token: gateway.form_token(&principal.authority), authority: principal.authority })
    }
}

/// A form from one of our own pages, before anyone has logged in.
pub(in crate::http) struct Submitted<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<Gateway>> for Submitted<T> {
    type Rejection = Detour;

    async fn from_request(request: Request, gateway: &Arc<Gateway>) -> Result<Self, Detour> {
        check_origin(request.headers(), gateway)?;
        Ok(Self(read_form(&read_body(request.into_body()).await?)?))
    }
}

/// A form that we gave to this very person.
pub(in crate::http) struct Signed<T>(pub Person, pub T);

impl<T: DeserializeOwned> FromRequest<Arc<Gateway>> for Signed<T> {
    type Rejection = Detour;

    async fn from_request(request: Request, gateway: &Arc<Gateway>) -> Result<Self, Detour> {
        #[derive(Deserialize)]
        struct Proof {
            #[serde(default)]
            form_token: String,
        }
        let (mut parts, body) = request.into_parts();
        check_origin(&parts.headers, gateway)?;
        let (person, body) = (Person::from_request_parts(&mut parts, gateway).await?, read_body(body).await?);
        // Hashes are compared, so that the time taken tells nothing of the token.
        if Digest::of(read_form::<Proof>(&body)?.form_token) != Digest::of(&person.form_token) {
            return Err(Code::InsufficientScope
                .because("This form is out of date. Go back, reload the page and try again.")
                .into());
        }
        Ok(Self(person, read_form(&body)?))
    }
}

fn check_origin(headers: &HeaderMap, gateway: &Gateway) -> Result<(), Detour> {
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
