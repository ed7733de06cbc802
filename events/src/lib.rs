//! What the exchange and its clients say to each other: messages, events, ids, money and
//! signatures. Nothing here does I/O.

pub mod acceptance;
pub mod acknowledgment;
pub mod action;

pub mod authority;
pub mod crypto;
pub mod enrolment;
pub mod event;
pub mod id;

pub mod json;
pub mod jws;
pub mod listing;
pub mod manifest;
pub mod message;
pub mod money;
pub mod outgoing;
pub mod payment;
pub mod prose;
pub mod rail;
pub mod refusal;
pub mod sadar;
pub mod spending;
pub mod terms;
pub mod text;
pub mod time;
pub mod trace;
pub mod version;
pub mod warning;

#[doc(hidden)]
pub use schemars;
