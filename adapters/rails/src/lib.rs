//! Payment adapters. They use the public adapter protocol and nothing else, so each runs the same
//! inside a node or as a program of its own.

pub mod sandbox;

mod account;
mod agent_payment;
mod card;
mod config;
mod http;
mod job;
mod journal;
mod open_banking;
mod provider;
mod runner;
mod setup_error;
mod usdc;

pub use self::config::{AdapterConfig, RailKind};
pub use self::runner::Runner;

pub use self::setup_error::SetupError;
