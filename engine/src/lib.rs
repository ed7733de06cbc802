//! The heart of the exchange: [`rules`] decide what follows from a [`Command`], and the [`writer`]
//! makes each decision durable before anyone hears of it.

pub mod chain;
pub mod log;
pub mod replay;
pub mod rules;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
pub mod trace;
pub mod warnings;
pub mod writer;

mod agreements;
mod allowances;
mod catalogue;
mod clock;
mod command;
mod probation;
mod registry;
mod standing;
mod state;
mod webhooks;

pub use self::allowances::{Headroom, headroom, rate_factor};
pub use self::catalogue::{Catalogue, Meeting, Shelf};
pub use self::command::{Admitted, Command, Founding, Listing, PaymentAction, Request, Suspect};
pub use self::registry::{Registry, Rotations};
pub use self::state::{Inconsistent, Receipt, Remembered, State, UnfitSnapshot};
pub use self::webhooks::Webhooks;
