//! The documents that callers read. Each is a pure function of the log.

mod approval;
mod chain;
mod commentary;
mod compensation;
mod edge;
mod failure;
mod health;
mod history;
mod inbox;
mod ledger;
mod milestones;
mod payment;
mod payment_summary;
mod profile;
mod relay;
mod statement;
mod steps;

pub use self::approval::{ApprovalStatus, ApprovalView, ChainSummary, RiskAssessment};
pub use self::chain::ChainView;
pub(crate) use self::commentary::Commentary;
pub use self::commentary::Statement;
pub use self::edge::{DisputeDetails, EdgeView};
pub use self::inbox::{InboxMessage, Notice};
pub use self::ledger::{Book, movement};
pub(crate) use self::ledger::{delivery_line, ledger_line};
pub(crate) use self::payment::AdapterReport;
pub use self::payment::{PaymentDetails, PaymentView};
pub use self::payment_summary::PaymentSummary;
pub use self::profile::Profile;
pub use self::relay::Relayed;
pub(crate) use self::relay::relay;
pub use self::statement::StatementForm;
pub(crate) use self::steps::Steps;
pub use self::steps::{Step, Words};
