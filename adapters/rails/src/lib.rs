//! Payment adapters. They use the public adapter protocol and nothing else, so each runs the same
//! inside a node or as a program of its own.

pub mod sandbox;

mod agent_payment;
mod card;
mod config;
mod job;
mod journal;
mod open_banking;
mod provider;
mod runner;

pub use self::config::{AdapterConfig, RailKind, SetupError};
pub use self::runner::Runner;
