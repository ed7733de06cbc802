//! Tools for testing the rules and the writer with no server: a given/when/then harness, the
//! messages it plays, and a log in memory.
//!
//! The cast is fixed. Participants `a` to `e`, `broker`, `arbiter` and `adapter` each have an agent
//! `bot`, and those who confirm an `approver`. The rail `acme` is ordinary, `bank` can neither hold
//! nor refund, and `audited` answers `status`. The edge `ab` runs from `a` to `b`.

#![expect(
    clippy::indexing_slicing,
    clippy::missing_panics_doc,
    clippy::panic,
    clippy::return_self_not_must_use,
    clippy::unwrap_used,
    reason = "a failed expectation is a failed test"
)]

mod cast;
mod given;
mod history;
mod listings;
mod memory;
mod messages;
mod promotion;
mod rails;
mod sadar;

pub use self::cast::{
    START, adapter_of, admit, approver_of, authority, change_participant, consent, end_tokens, enrol_agent,
    enrol_limited, enrol_participant, enrol_probationer, exchange_key, founding, handshake, key_of,
    logged_in, manifest, register_application, regrant, rotate_key, settings, successor_key, suspend,
};
pub use self::given::{Given, When, is_trigger};
pub use self::history::history;
pub use self::listings::*;
pub use self::memory::{Fault, MemoryArchive, MemoryLog, running};
pub use self::messages::*;
pub use self::promotion::a_promotion;
pub use self::sadar::*;

/// Fails unless an auditor who has followed the log so far accepts `recorded`.
#[track_caller]
pub fn audit(auditor: &mut crate::replay::Replay, recorded: &sep_events::event::Recorded) {
    let evidence = recorded.event.cause.evidence();
    let message = evidence
        .map(|evidence| sep_events::message::Message::read(&evidence.message.read().unwrap()).unwrap());
    if let Err(violation) = auditor.check(&recorded.event, recorded.head, message) {
        panic!("an auditor refuses {}: {violation}", recorded.kind);
    }
}
