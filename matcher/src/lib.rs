//! A broker's matcher. It is a client of the public API, so the exchange stays neutral between brokers.
//!
//! [`Market::fetch`] reads the listings, and [`find`] is a pure function of them. It works in three steps: it links each
//! need to the offerings that fit it, searches those links for rings, and packs the rings that fit together.

mod amount;
mod explain;
mod fit;
mod index;
mod links;
mod market;
mod packing;
mod plan;
mod replace;
mod rings;
mod schedule;
mod stock;
#[cfg(test)]
mod tests;
mod vocabulary;

pub use self::explain::{Match, Unmet};
pub use self::market::{Market, Settings};
pub use self::plan::{Plan, find};
pub use self::replace::{Offer, replacements};
pub use self::vocabulary::Synonyms;
