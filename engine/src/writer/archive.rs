//! Where the writer looks up what it no longer keeps in memory.

use sep_events::id::{ChainId, MessageId};
use tokio::sync::watch;

use crate::chain::Chain;
use crate::log::Unreachable;
use crate::state::Remembered;

/// A follower of the log that can find any message or chain in what it has read.
pub trait Archive: Send + Sync + 'static {
    /// The sequence of the last event it has read. It never goes back.
    fn position(&self) -> watch::Receiver<u64>;

    /// Those of `messages` that exist and of `chains` that are closed.
    fn recall(
        &self,
        messages: &[MessageId],
        chains: &[ChainId],
    ) -> impl Future<Output = Result<Recalled, Unreachable>> + Send;
}

#[derive(Debug, Default)]
pub struct Recalled {
    /// How far the archive had got when it looked.
    pub position: u64,
    pub messages: Vec<(MessageId, Remembered)>,
    pub chains: Vec<Chain>,
}
