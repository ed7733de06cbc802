//! The exchange as an A2A 1.0 agent, over JSON-RPC. A task is a view of a need, a chain or an edge,
//! so the bridge keeps no state.

pub(crate) mod card;
mod inbound;
mod outbound;
mod push;
mod rpc;
mod task;

pub(crate) use self::outbound::send_message;
pub(crate) use self::rpc::answer;
pub(crate) use self::task::{changed, fingerprint};

pub(crate) const PATH: &str = "/a2a";
pub(crate) const VERSION: &str = "1.0";
pub(crate) const VERSION_HEADER: &str = "a2a-version";
