//! Calling a provider over HTTP, with bounds on time and size.

use std::time::Duration;

use reqwest::{ClientBuilder, RequestBuilder, StatusCode, Url, redirect};
use sep_events::text::Malformed;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::job::Stop;

const TIMEOUT: Duration = Duration::from_secs(30);
/// How long a check of the settings may hold up a start.
pub(super) const AT_START: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 8 << 20;

/// An address from the settings. Plain HTTP is for a test server on this machine only.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Endpoint(pub Url);

impl TryFrom<String> for Endpoint {
    type Error = Malformed;

    fn try_from(text: String) -> Result<Self, Malformed> {
        let is_safe = |url: &Url| {
            url.scheme() == "https"
                || url.scheme() == "http"
                    && matches!(url.host_str(), Some("127.0.0.1" | "[::1]" | "localhost"))
        };
        Url::parse(&text)
            .ok()
            .filter(is_safe)
            .map(Self)
            .ok_or_else(|| Malformed::new(&text, "an https URL, or an http one on loopback"))
    }
}

impl Endpoint {
    /// Appends `segments` to the URL. Each is escaped, so an id cannot reach another path.
    pub(super) fn at(&self, segments: &[&str]) -> Url {
        let mut url = self.0.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        url
    }

    pub(super) fn client(&self) -> ClientBuilder {
        let builder = reqwest::Client::builder().redirect(redirect::Policy::none()).timeout(TIMEOUT);
        if self.0.scheme() == "http" { builder.no_proxy().tls_certs_only([]) } else { builder }
    }
}

pub(super) struct Response {
    pub status: StatusCode,
    body: Vec<u8>,
}

impl Response {
    pub(super) async fn to(request: RequestBuilder) -> Result<Self, Stop> {
        let lost = |error: reqwest::Error| {
            Stop::unknown(format_args!("the provider did not answer: {}", error.without_url()))
        };
        let mut response = request.send().await.map_err(lost)?;
        let (status, mut body) = (response.status(), Vec::new());
        while let Some(chunk) = response.chunk().await.map_err(lost)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_ANSWER_BYTES {
                return Err(Stop::unknown("the provider's answer is too large"));
            }
        }
        Ok(Self { status, body })
    }

    /// Parses the body, whatever the status. The error does not quote the body, which may hold secrets.
    pub(super) fn read<T: DeserializeOwned>(&self) -> Result<T, Stop> {
        serde_json::from_slice(&self.body).map_err(|_| {
            Stop::unknown(format_args!("the provider's answer ({}) cannot be read", self.status))
        })
    }

    /// Parses the body of a successful response. Any other status leaves the outcome unknown.
    pub(super) fn success<T: DeserializeOwned>(&self) -> Result<T, Stop> {
        if self.status.is_success() {
            self.read()
        } else {
            Err(Stop::unknown(format_args!("the provider answered {}", self.status)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_key_is_never_sent_in_the_clear() {
        for (url, is_allowed) in [
            ("https://provider.example", true),
            ("http://127.0.0.1:1", true),
            ("http://provider.example", false),
            ("file:///x", false),
        ] {
            assert_eq!(Endpoint::try_from(url.to_owned()).is_ok(), is_allowed, "{url}");
        }
    }
}
