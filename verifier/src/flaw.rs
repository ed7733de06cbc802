//! What can be wrong with a log or a bundle.

use std::io;

use sep_engine::replay::Violation;
use sep_events::event::{Break, Unreadable};
use sep_events::id::{AgentId, ChainId};
use sep_events::json::JsonError;

/// The first flaw that was found in a log or a bundle, and where it is.
#[derive(Debug, thiserror::Error)]
#[error("event {sequence} (line {line}): {flaw}")]
pub struct VerifyError {
    /// The place in the log at which the flaw was found.
    pub sequence: u64,
    pub line: u64,
    pub flaw: Flaw,
}

#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("the line is longer than any event")]
    TooLong,
    #[error("{0}")]
    NotJson(#[from] JsonError),
    #[error("{0}")]
    Unreadable(#[from] Unreadable),
    #[error("the file does not start with exchange.created; export the log from its beginning")]
    NoBeginning,
    #[error("a log has only one exchange.created")]
    SecondBeginning,
    #[error("the log is signed with {0}, which is not the key that was asked for")]
    OtherKey(String),
    #[error("the exchange's signature does not match: the event was changed after it was signed")]
    ExchangeSignature,
    #[error("its id, source, subject or specversion does not fit it")]
    Attributes,
    #[error("{0}")]
    Broken(#[from] Break),
    #[error("its message was not signed by {0}")]
    SenderSignature(AgentId),
    #[error("{kind} is signed by the exchange, but breaks the rules: {violation}")]
    Violation { kind: String, violation: Violation },
    #[error("the chain {0} has been proposed before, so its messages are being replayed")]
    ChainReplayed(ChainId),
    #[error("the file ends here, but the checkpoint covers {0} events: its end has been cut off")]
    CutShort(u64),
    #[error("the checkpoint is not signed by this log's key")]
    CheckpointSignature,
    #[error("a fork: the exchange signed a checkpoint for another history of the events up to this one")]
    Fork,
    #[error("a fork: the witnesses have cosigned another history of the events up to this one")]
    WitnessedOther,
    #[error("the policy's quorum of witnesses does not vouch for it")]
    Unwitnessed,
    #[error("its proof does not place it in the checkpoint's log")]
    NotIncluded,
    #[error("it is out of order, or belongs to another chain")]
    Stray,
    #[error("the bundle has no event of its chain")]
    NoChain,
    #[error("one of the bundle's texts has a hash that no event quotes, so it was changed or added")]
    UnquotedText,
}

impl Flaw {
    /// Returns whether the event comes from a newer release. The log may be valid, but only a
    /// newer verifier can tell.
    pub fn is_newer(&self) -> bool {
        matches!(self, Self::Unreadable(Unreadable::Newer(_)))
    }
}
