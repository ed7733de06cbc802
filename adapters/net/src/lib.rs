//! What every HTTP server of the exchange's shares: TLS, limits on connections and bodies, and the
//! headers of every answer.

pub mod tls;

mod body;
mod headers;
mod server;

pub use self::body::{read_body, read_form};
pub use self::server::{Origins, Transport, serve};
