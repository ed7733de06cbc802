//! Proving who is calling. Each file checks one kind of proof; the gateway makes a principal of it.

pub(crate) mod agent_sig;
pub(crate) mod assertion;
pub(crate) mod dpop;
pub(crate) mod grants;
pub(crate) mod logins;
pub(crate) mod redirect;
pub(crate) mod tokens;

mod credentials;
mod issuers;
mod public_url;

pub use self::credentials::{ClientSecret, Credentials};
pub use self::issuers::{IssuerError, Issuers};
pub use self::public_url::PublicUrl;

fn are_equal(one: impl AsRef<[u8]>, other: impl AsRef<[u8]>) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(one.as_ref(), other.as_ref()).is_ok()
}
