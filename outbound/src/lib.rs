//! The single guard against server-side request forgery. It checks each URL that another party supplies, so
//! that nobody can make a program call its own private network.

use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;
use std::time::Duration;

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Client, Method, RequestBuilder, Response, redirect};
use url::{Host, Url};

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_URL_BYTES: usize = 2048;

/// IANA's special-purpose ranges. For IPv6, only those within the global range `2000::/3` are listed, because
/// every address outside that range is refused.
const NOT_PUBLIC: [&str; 18] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
];

/// Why a call was not made, or failed. It never quotes the URL, which may hold a secret.
pub type Failed = String;

/// An HTTP client for untrusted URLs, which refuses to call addresses that are not public.
#[derive(Debug)]
pub struct Outbound {
    guard: Guard,
    /// The HTTP client. It is built on first use, because loading the system's certificates is slow.
    client: OnceLock<Result<Client, Failed>>,
}

#[derive(Clone, Copy, Debug)]
struct Guard {
    /// Allows loopback addresses, also over plain HTTP. This is for a sandbox, whose users' servers are on
    /// the same machine and have no certificates.
    allows_loopback: bool,
}

impl Outbound {
    pub fn new(allows_loopback: bool) -> Self {
        Self { guard: Guard { allows_loopback }, client: OnceLock::new() }
    }

    /// Checks the URL as far as is possible without a DNS lookup. A host name is checked when it is resolved.
    pub fn check(&self, url: &str) -> Result<Url, Failed> {
        let url = Url::parse(url).ok().filter(|_| url.len() <= MAX_URL_BYTES);
        let url = url.ok_or_else(|| format!("expected a URL of at most {MAX_URL_BYTES} bytes"))?;
        let literal = match url.host() {
            Some(Host::Ipv4(address)) => Some(IpAddr::from(address)),
            Some(Host::Ipv6(address)) => Some(IpAddr::from(address)),
            _ => None,
        };
        self.guard.admit(literal)?;
        match url.scheme() {
            "https" => Ok(url),
            "http" if literal.is_some_and(|address| address.is_loopback()) => Ok(url),
            _ => Err("expected an https URL".to_owned()),
        }
    }

    pub fn request(&self, method: Method, url: &str) -> Result<RequestBuilder, Failed> {
        let url = self.check(url)?;
        // No proxy is used, because a proxy would resolve the name itself and bypass the guard.
        let builder = || {
            Client::builder()
                .no_proxy()
                .redirect(redirect::Policy::none())
                .dns_resolver(self.guard)
                .timeout(TIMEOUT)
        };
        let build = || builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(cause);
        Ok(self.client.get_or_init(build).clone()?.request(method, url))
    }
}

impl Guard {
    /// Refuses the host if any one of its addresses is neither public nor an allowed loopback address.
    fn admit(self, addresses: impl IntoIterator<Item = IpAddr>) -> Result<(), Failed> {
        if addresses
            .into_iter()
            .all(|address| is_public(address) || self.allows_loopback && address.is_loopback())
        {
            return Ok(());
        }
        Err("its host has an address that is not public".to_owned())
    }
}

/// Resolves a name and checks its addresses. The connection uses those same addresses, so DNS rebinding
/// cannot change them after the check.
impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = *self;
        Box::pin(async move {
            let found: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            guard.admit(found.iter().map(SocketAddr::ip))?;
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

fn is_public(address: IpAddr) -> bool {
    let is_in = |range: &str| range.parse::<IpNet>().is_ok_and(|range| range.contains(&address));
    (address.is_ipv4() || is_in("2000::/3")) && !NOT_PUBLIC.into_iter().any(is_in)
}

pub fn cause(error: reqwest::Error) -> Failed {
    let error = error.without_url();
    let root = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
    root.map(ToString::to_string).unwrap_or_default()
}

pub async fn read_body(mut response: Response, max_bytes: usize) -> Result<Vec<u8>, Failed> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(cause)? {
        body.extend_from_slice(&chunk);
        if body.len() > max_bytes {
            return Err(format!("the answer is longer than {max_bytes} bytes"));
        }
    }
    Ok(body)
}

/// These tests make no DNS lookup and open no connection.
#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_address_is_refused_however_it_is_spelt() {
        assert!(NOT_PUBLIC.iter().all(|range| range.parse::<IpNet>().is_ok()));
        for host in [
            "10.0.0.1",
            "172.31.255.255",
            "192.168.1.1",
            "169.254.1.1",
            "100.64.0.1",
            "0.0.0.0",
            "255.255.255.255",
            "127.0.0.1",
            "127.1",
            "2130706433",
            "0x7f000001",
            "0177.0.0.1",
            "public.example@10.0.0.1",
            "[::1]",
            "[::]",
            "[fd00::1]",
            "[fe80::1]",
            "[ff02::1]",
            "[::ffff:10.0.0.1]",
            "[64:ff9b::a00:1]",
            "[2002:a00:1::]",
        ] {
            assert!(
                Outbound::new(false).check(&format!("https://{host}/")).unwrap_err().contains("not public"),
                "{host}"
            );
        }
    }

    #[test]
    fn only_https_passes_but_for_a_sandboxs_loopback() {
        for (url, in_production, in_sandbox) in [
            ("https://public.example/a?b", true, true),
            ("https://172.32.0.1:8443/", true, true),
            ("https://[2600::1]/", true, true),
            ("http://127.0.0.1:1/", false, true),
            ("http://public.example/", false, false),
            ("http://172.32.0.1/", false, false),
            ("https://10.0.0.1/", false, false),
            ("file:///x", false, false),
        ] {
            assert_eq!(
                [false, true].map(|allows| Outbound::new(allows).check(url).is_ok()),
                [in_production, in_sandbox],
                "{url}"
            );
        }
    }

    #[test]
    fn a_name_with_one_private_address_among_public_ones_is_refused() {
        let admit = |found: &[&str]| {
            Guard { allows_loopback: false }.admit(found.iter().map(|text| text.parse().unwrap()))
        };
        assert!(admit(&["172.32.0.1", "2600::1"]).is_ok());
        assert!(admit(&["172.32.0.1", "fe80::1"]).is_err());
    }
}
