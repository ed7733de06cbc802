//! The heart of the exchange, in layers that each import only from those before them:
//!
//! 1. A [`chain`] is what its events have made it.
//! 2. The [`State`] holds the open chains, and all else that the log has recorded.
//! 3. The [`rules`] decide which events follow from a [`Command`] in a state.
//! 4. The [`writer`] makes each decision durable before anyone hears of it.

pub mod chain;
pub mod log;
pub mod rate;
pub mod replay;
pub mod rules;
pub mod search;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
pub mod trace;
pub mod warnings;
pub mod writer;

mod command;
mod state;

pub use self::chain::Inconsistent;
pub use self::command::{Admitted, Command, Founding, Listing, PaymentAction, Request, Suspect};
pub use self::state::allowances::{Headroom, headroom, rate_factor};
pub use self::state::catalogue::{Catalogue, Fulfilment, Listings};
pub use self::state::consents::Consents;
pub use self::state::rails::{Account, DeclaredRail};
pub use self::state::registry::{Registry, Rotations};
pub use self::state::webhooks::Webhooks;
pub use self::state::{Mark, Measure, Receipt, Remembered, State, UnfitSnapshot};
