//! What the services need to know of the exchange's other nodes.

use std::fmt::Debug;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use sep_engine::log::Unreachable;
use sep_events::version::RulesVersion;
use serde_json::Value;

#[async_trait]
pub trait Peers: Debug + Send + Sync {
    /// Returns whether this node is the writer, which decides commands for the others.
    fn is_writer(&self) -> bool;

    /// Returns whether the exchange may have other nodes.
    fn has_peers(&self) -> bool;

    /// Fails if no node can decide commands.
    fn check_has_writer(&self) -> Result<(), Unreachable>;

    /// Returns the newest version of the rules that every node knows.
    async fn common_rules(&self) -> RulesVersion;

    /// Sends `news` to every other node, at most once.
    async fn broadcast(&self, topic: &str, news: &Value);

    /// Returns what other nodes broadcast on `topic` from now on. The stream ends if the connection
    /// closes for good.
    async fn subscribe<'a>(&'a self, topic: &str) -> Result<BoxStream<'a, Value>, Unreachable>;
}
