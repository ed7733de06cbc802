//! Workers that move chains on when nobody is sending messages. They keep no state: what is due is
//! a function of the log, so a worker may crash, repeat itself or run on several nodes at once.

pub mod deadlines;
pub mod payment;

mod subscription;

pub use self::subscription::{Delivery, Subscription, consume};
