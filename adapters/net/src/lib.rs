//! Code that all the exchange's HTTP servers share: TLS, limits on connections and bodies, and the headers of
//! every response.

pub mod tls;

mod body;
mod headers;
mod open_files;
mod server;

pub use self::body::{read_body, read_form};
pub use self::server::{Origins, Transport, serve};
