//! What the gateway needs to know about a request, whichever transport it came by.

use std::net::IpAddr;

use sep_events::crypto::Digest;
use sep_events::refusal::Refusal;
use sep_events::sadar::CONTEXT_HEADER;

use crate::mode::Mode;

/// The HTTP path for messages. A message that comes by another transport is signed and authenticated as a
/// request to this path.
pub const MESSAGES_PATH: &str = "/api/v1/messages";
/// The MCP server's path. A token can be restricted to it.
pub const MCP_PATH: &str = "/mcp";

/// The other end of a connection. Over NATS the peer is unknown, so every field has its default.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peer {
    pub address: Option<IpAddr>,
    /// Whether the peer is on this machine and is not a proxy for other callers.
    pub is_local: bool,
    /// The hash of the client certificate that TLS has checked.
    pub certificate: Option<Digest>,
}

impl Peer {
    /// Returns the address or network that rate limits count as one caller.
    pub fn network(self) -> Option<IpAddr> {
        self.address.map(crate::meters::network)
    }
}

/// The parts of a request that prove who is calling. `Debug` leaves the credentials out.
#[derive(Clone)]
pub struct Call {
    pub peer: Peer,
    pub mode: Result<Mode, Refusal>,
    /// Whether the caller asks for a token that is valid only for the MCP server.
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
    /// Builds a call from a request's headers, which `header` must look up by their lower-case names.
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

    /// Returns what follows `scheme` in the `Authorization` header.
    pub fn credentials(&self, scheme: &str) -> Option<&str> {
        let (named, credentials) = self.authorization.as_deref()?.trim().split_once(' ')?;
        named.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    pub fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }

    /// Returns the method and path for the security log. The query is left out, because it may hold a secret.
    pub fn operation(&self) -> String {
        format!("{} {}", self.method, sep_events::text::shorten(self.path(), 300))
    }
}

impl std::fmt::Debug for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Call").field(&self.operation()).finish()
    }
}
