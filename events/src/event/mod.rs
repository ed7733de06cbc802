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

/// The size limit of an event: a NATS server's default maximum payload, less room for headers.
pub const MAX_EVENT_BYTES: usize = (1 << 20) - 4096;

/// An event's NATS subject is this prefix, followed by the event's type.
pub const SUBJECT_PREFIX: &str = "sep.events.";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// When the event happened, by the exchange's clock, which never runs backwards.
    pub time: Timestamp,
    pub cause: Cause,
    pub fact: Fact,
    /// The warnings that the sender of the event's message was given.
    pub warnings: Vec<Warning>,
}

impl Event {
    /// Returns the log's time once this event has taken effect.
    pub fn time_after(&self) -> Timestamp {
        match self.fact {
            Fact::Exchange(ExchangeFact::ClockSetBack { now }) => now,
            _ => self.time,
        }
    }
}
