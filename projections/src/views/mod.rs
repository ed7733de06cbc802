//! The documents that callers read. Each is a pure function of the log.

mod announce;
mod approval;
mod chain;
mod compensation;
mod edge;
mod health;
mod history;
mod ledger;
mod payment;
mod payment_summary;
mod relay;
mod remarks;
mod steps;

pub(crate) use self::announce::{announce, promotion};
pub use self::approval::ApprovalStatus;
pub(crate) use self::approval::approval;
pub use self::chain::ChainView;
pub use self::edge::{DisputeDetails, EdgeView};
pub use self::ledger::LEDGER_HEADER;
pub(crate) use self::ledger::ledger_line;
pub(crate) use self::payment::AdapterSaid;
pub use self::payment::{PaymentDetails, PaymentView};
pub use self::payment_summary::PaymentSummary;
pub(crate) use self::relay::relay;
pub(crate) use self::remarks::Remarks;
pub use self::remarks::Statement;
pub use self::steps::Step;
pub(crate) use self::steps::Steps;
