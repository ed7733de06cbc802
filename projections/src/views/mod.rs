//! The documents that callers read. Each is a pure function of the log.

mod chain;
mod inbox;
mod payment;
mod remarks;

pub use self::chain::ChainView;
pub(crate) use self::inbox::{announce, relay};
pub(crate) use self::payment::PaymentView;
pub(crate) use self::remarks::Remarks;
