//! Witnesses, by C2SP tlog-witness. A witness cosigns a checkpoint only if it extends the last one that it cosigned, so
//! a log cannot show two histories to those who ask for its cosignature.

mod feeder;
mod protocol;
mod remote;
mod server;

pub use self::feeder::feed;
pub use self::remote::Remote;
pub use self::server::Server;
