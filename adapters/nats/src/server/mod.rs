//! A private nats-server, so that one machine needs no set-up.

mod config;
mod locate;
mod process;
mod supervisor;

pub use self::locate::{Download, LocateError, locate};
pub use self::supervisor::{PrivateServer, StartError};
