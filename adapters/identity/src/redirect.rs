//! The redirect URIs to which an application may have a person's browser sent.

use sep_events::enrolment::Application;
use sep_events::refusal::{Code, Refusal};
use sep_gateway::{is_plain_loopback, is_private_channel};
use url::Url;

pub(crate) const MAX_REDIRECT_URIS: usize = 20;

/// Returns whether a code that is sent to `uri` can reach nobody but its host.
pub(crate) fn is_sound(uri: &str) -> bool {
    Url::parse(uri)
        .is_ok_and(|url| is_private_channel(&url) && url.fragment().is_none() && url.username().is_empty())
}

pub fn check_registration(application: &Application) -> Result<(), Refusal> {
    if application.client_id.is_self_described() {
        return Err(Code::InvalidFormat
            .because("client_id: this form is kept for applications that describe themselves"));
    }
    let uris = &application.redirect_uris;
    if uris.len() <= MAX_REDIRECT_URIS && uris.iter().all(|uri| is_sound(uri.as_str())) {
        return Ok(());
    }
    Err(Code::InvalidFormat.because(format_args!(
        "redirect_uris: expected up to {MAX_REDIRECT_URIS}, each https or on loopback, with no user or fragment"
    )))
}

/// Returns `uri` if the application has registered it. The match is exact, except that a loopback address may
/// have any port (RFC 8252).
pub fn registered(application: &Application, uri: &str) -> Option<Url> {
    let without_port = |text: &str| {
        let mut url = Url::parse(text).ok().filter(is_plain_loopback)?;
        url.set_port(None).ok().map(|()| url)
    };
    let matches = |known: &str| {
        known == uri || without_port(known).is_some_and(|known| Some(known) == without_port(uri))
    };
    Url::parse(uri).ok().filter(|_| application.redirect_uris.iter().any(|known| matches(known.as_str())))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn application(uris: &[&str]) -> Application {
        serde_json::from_value(json!({"client_id": "a", "name": "A", "scopes": [], "redirect_uris": uris}))
            .unwrap()
    }

    #[test]
    fn only_a_registered_address_is_redirected_to() {
        let application = application(&["https://app.example/back", "http://127.0.0.1/back"]);
        for uri in ["https://app.example/back", "http://127.0.0.1:5000/back"] {
            assert_eq!(registered(&application, uri).unwrap().as_str(), uri);
        }
        for uri in [
            "https://app.example/back/",
            "https://app.example/back?x",
            "https://app.example:8/back",
            "https://app.example.evil.example/back",
            "http://127.0.0.1:1@evil.example/back",
            "http://127.0.0.1:5000/other",
        ] {
            assert_eq!(registered(&application, uri), None, "{uri}");
        }
    }

    #[test]
    fn an_address_that_could_leak_a_code_cannot_be_registered() {
        for uri in ["http://app.example/", "javascript:alert(1)", "https://app.example/#x"] {
            assert!(check_registration(&application(&[uri])).is_err(), "{uri}");
        }
    }
}
