//! The exchange's public URL. It comes from configuration, because a caller can forge the `Host` header.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use sep_events::text::Malformed;
use url::{Host, Url};

/// An origin: a scheme, a host and a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicUrl(Url);

impl PublicUrl {
    pub fn of_listener(address: SocketAddr, is_tls: bool) -> Result<Self, Malformed> {
        let scheme = if is_tls { "https" } else { "http" };
        if address.ip().is_unspecified() {
            return format!("{scheme}://localhost:{}", address.port()).parse();
        }
        format!("{scheme}://{address}").parse()
    }

    pub fn is_https(&self) -> bool {
        self.0.scheme() == "https"
    }

    pub fn join(&self, path: &str) -> String {
        format!("{self}{path}")
    }

    /// Returns whether `url` points to `path` on this exchange, ignoring any query. All names for loopback
    /// count as the same host.
    pub fn is_named_by(&self, url: &str, path: &str) -> bool {
        Url::parse(url).is_ok_and(|url| {
            (url.scheme(), url.port(), url.path()) == (self.0.scheme(), self.0.port(), path)
                && (url.host() == self.0.host() || is_loopback(&url) && is_loopback(&self.0))
        })
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

pub fn is_plain_loopback(url: &Url) -> bool {
    url.scheme() == "http" && is_loopback(url)
}

/// Returns whether traffic to `url` is safe from being read or changed on the network.
pub fn is_private_channel(url: &Url) -> bool {
    url.scheme() == "https" || is_plain_loopback(url)
}

impl FromStr for PublicUrl {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let is_origin = |url: &Url| url.as_str().trim_end_matches('/') == url.origin().ascii_serialization();
        Url::parse(text)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && is_origin(url))
            .map(Self)
            .ok_or_else(|| Malformed::new(text, "an origin with no path, such as https://exchange.example"))
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str().trim_end_matches('/'))
    }
}

sep_events::serde_as_string!(PublicUrl);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_names_a_route_however_it_is_spelt_and_no_other() {
        let ours: PublicUrl = "https://sep.example/".parse().unwrap();
        for url in ["https://sep.example/a", "HTTPS://SEP.example:443/a?b#c"] {
            assert!(ours.is_named_by(url, "/a"), "{url}");
        }
        for url in [
            "http://sep.example/a",
            "https://sep.example:8/a",
            "https://sep.example/b",
            "https://sep.example@x.example/a",
            "https://localhost/a",
        ] {
            assert!(!ours.is_named_by(url, "/a"), "{url}");
        }
        assert!("http://127.0.0.1:1".parse::<PublicUrl>().unwrap().is_named_by("http://localhost:1", "/"));
        assert!("https://sep.example/prefix".parse::<PublicUrl>().is_err());
    }
}
