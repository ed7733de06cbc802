//! The documents that callers read. Each is a pure function of the log.

mod announce;
mod approval;
mod chain;
mod compensation;
mod edge;
mod health;
mod history;
mod payment;
mod relay;
mod remarks;

pub(crate) use self::announce::announce;
pub use self::approval::ApprovalStatus;
pub(crate) use self::approval::approval;
pub use self::chain::ChainView;
pub(crate) use self::payment::AdapterSaid;
pub use self::payment::{PaymentDetails, PaymentView};
pub(crate) use self::relay::relay;
pub(crate) use self::remarks::Remarks;
