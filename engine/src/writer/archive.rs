//! Where the writer looks up what it no longer keeps in memory.

use sep_events::id::{ChainId, MessageId};
use tokio::sync::watch;

use crate::chain::Chain;
use crate::log::Unreachable;
use crate::state::Remembered;

/// A follower of the log that can find any message or chain in what it has read.
pub trait Archive: Send + Sync + 'static {
    /// Returns a watch on the sequence of the last event that the archive has read. It never decreases.
    fn position(&self) -> watch::Receiver<u64>;

    /// Looks up `messages` and `chains`. Returns the messages that exist and the chains that are closed.
    fn recall(
        &self,
        messages: &[MessageId],
        chains: &[ChainId],
    ) -> impl Future<Output = Result<Recalled, Unreachable>> + Send;
}

#[derive(Debug, Default)]
pub struct Recalled {
    /// The sequence of the last event that the archive had read at the time of the lookup.
    pub position: u64,
    pub messages: Vec<(MessageId, Remembered)>,
    pub chains: Vec<Chain>,
}
