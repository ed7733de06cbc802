//! Workers that move chains on when nobody is sending messages. They keep no state: what is due is
//! a function of the log, so a worker may crash, repeat itself or run on several nodes at once.
//!
//! Start with [`steps`], which shows each forward step beside its undo.

pub mod compensation;
pub mod deadlines;
pub mod payment;
pub mod steps;

mod subscription;
#[cfg(test)]
mod tests;
mod worker;

pub use self::subscription::{Delivery, OVERLAPPING_BATCHES, Subscription, consume};
pub use self::worker::Saga;

/// Every saga that has a durable consumer.
pub const SAGAS: [Saga; 2] = [payment::SAGA, compensation::SAGA];
