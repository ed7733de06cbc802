//! What the gateway needs to know of a request, whichever door it came by.

use std::net::IpAddr;

use sep_events::crypto::Digest;
use sep_events::refusal::Refusal;
use sep_events::sadar::CONTEXT_HEADER;

use crate::mode::Mode;

/// A message that comes by another door is signed, and proved, as a request to this path.
pub const MESSAGES_PATH: &str = "/api/v1/messages";
/// A token can be for this path alone.
pub const MCP_PATH: &str = "/mcp";

/// The other end of a connection. Over NATS, nothing is known of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peer {
    pub address: Option<IpAddr>,
    /// Whether it is on this machine, and no proxy for others.
    pub is_local: bool,
    /// Of the client certificate that TLS has checked.
    pub certificate: Option<Digest>,
}

impl Peer {
    /// Returns what counts as one caller for a rate limit.
    pub fn network(self) -> Option<IpAddr> {
        self.address.map(crate::meters::network)
    }
}

/// The parts of a request that prove who is calling. `Debug` leaves them out.
pub struct Call {
    pub peer: Peer,
    pub mode: Result<Mode, Refusal>,
    /// The token that it asks for is to open the MCP server alone.
    pub wants_mcp_token: bool,
    pub method: String,
    /// The path and the query.
    pub target: String,
    pub dpop: Option<String>,
    pub timestamp: Option<String>,
    pub context: Option<String>,
    pub nonce: Option<String>,
    authorization: Option<String>,
}

impl Call {
    /// `header` is given names in lower case.
    pub fn new(peer: Peer, method: &str, target: &str, header: impl Fn(&str) -> Option<String>) -> Self {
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
    pub fn credentials(&self, scheme: &str) -> Option<&str> {
        let (named, credentials) = self.authorization.as_deref()?.trim().split_once(' ')?;
        named.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    pub fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }

    /// For the security log. A query may hold a secret.
    pub fn operation(&self) -> String {
        format!("{} {}", self.method, sep_events::text::shorten(self.path(), 300))
    }
}

impl std::fmt::Debug for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Call").field(&self.operation()).finish()
    }
}
