//! The exchange as an A2A 1.0 agent, over JSON-RPC. A task is a view of a need, a chain or an edge,
//! so the bridge keeps no state.

mod admission;
pub mod card;
mod error;
mod inbound;
mod list;
mod outbound;
mod push;
mod rpc;
mod task;

pub use self::outbound::Payloads;
pub use self::rpc::answer;

pub const PATH: &str = "/a2a";
pub const VERSION: &str = "1.0";
pub const VERSION_HEADER: &str = "a2a-version";
