//! The console's own pages, and the parts that several of them share.

pub(crate) mod accounts;
pub(crate) mod agents;
pub(crate) mod approval;
pub(crate) mod attention;
pub(crate) mod audit;
pub(crate) mod chain;
pub(crate) mod chains;
pub(crate) mod consents;
pub(crate) mod decisions;
pub(crate) mod payment;
pub(crate) mod payment_trouble;
pub(crate) mod payments;
pub(crate) mod reminders;
pub(crate) mod settings;

mod actions;
pub(crate) mod composer;
pub(crate) mod listings;
mod outlook;
pub(crate) mod people;
mod ring;
mod saga;
pub(crate) mod spending;
