//! What the gateway needs to know of a request, whichever door it came by.

use std::net::IpAddr;

use sep_events::crypto::Digest;
use sep_events::refusal::Refusal;
use sep_events::sadar::CONTEXT_HEADER;

use super::Mode;

/// The other end of a connection. Over NATS, nothing is known of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Peer {
    pub address: Option<IpAddr>,
    /// Whether it is on this machine, and no proxy for others.
    pub is_local: bool,
    /// Of the client certificate that TLS has checked.
    pub certificate: Option<Digest>,
}

/// It holds credentials, so it has no `Debug`.
pub(crate) struct Call {
    pub peer: Peer,
    pub mode: Result<Mode, Refusal>,
    /// The token that it asks for is to open the MCP server alone.
    pub wants_mcp_token: bool,
    pub(super) method: String,
    /// The path and the query.
    pub(super) target: String,
    pub(super) dpop: Option<String>,
    pub(super) timestamp: Option<String>,
    pub(super) context: Option<String>,
    pub(super) nonce: Option<String>,
    authorization: Option<String>,
}

impl Call {
    /// `header` is given names in lower case.
    pub(crate) fn new(
        peer: Peer,
        method: &str,
        target: &str,
        header: impl Fn(&str) -> Option<String>,
    ) -> Self {
        Self {
            peer,
            mode: Mode::from_header(header(Mode::HEADER).as_deref().map(str::as_bytes)),
            wants_mcp_token: false,
            method: method.to_owned(),
            target: target.to_owned(),
            dpop: header("dpop"),
            timestamp: header("x-timestamp"),
            context: header(CONTEXT_HEADER),
            nonce: header("x-nonce"),
            authorization: header("authorization"),
        }
    }

    /// What follows `scheme` in the `Authorization` header.
    pub(crate) fn credentials(&self, scheme: &str) -> Option<&str> {
        let (named, credentials) = self.authorization.as_deref()?.trim().split_once(' ')?;
        named.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    pub(crate) fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }

    /// For the security log. A query may hold a secret.
    pub(crate) fn operation(&self) -> String {
        format!("{} {}", self.method, sep_events::text::shorten(self.path(), 300))
    }
}
