//! The A2A and MCP bridges. They only translate: every call ends in the gateway, under the caller's own
//! authority.

pub mod a2a;
pub mod mcp;

mod capability_request;
mod proposal_response;
mod request;

pub use self::request::BridgeRequest;
