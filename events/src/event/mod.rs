//! Events: what happened, why, and the signed, linked form in which the log keeps them.

mod cause;
mod contrast;
mod draft;
mod fact;
mod family;
mod head;
mod recorded;
mod schema;
mod succession;

pub use self::cause::Cause;
pub use self::draft::{Draft, Origin, SignedEvent};
pub use self::fact::*;
pub use self::head::{Break, Head};
pub use self::recorded::{Newer, Recorded, Unreadable};
pub use self::schema::{EventSchema, schemas};
pub use self::succession::Succession;
use crate::time::Timestamp;
use crate::warning::Warning;

/// Every event's `dataschema`: the version of the format.
pub const FORMAT: &str = "urn:sep:events:1";

/// What a NATS server takes by default, less room for headers.
pub const MAX_EVENT_BYTES: usize = (1 << 20) - 4096;

/// Each event's NATS subject is this, then its type.
pub const SUBJECT_PREFIX: &str = "sep.events.";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// By the exchange's clock, which never runs backwards.
    pub time: Timestamp,
    pub cause: Cause,
    pub fact: Fact,
    /// What the acknowledgment of its message warned of.
    pub warnings: Vec<Warning>,
}
