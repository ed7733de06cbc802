//! Proving who is calling: client secrets, and the access tokens that they buy.

mod credentials;
mod tokens;

pub use self::credentials::{ClientSecret, Credentials};
pub(crate) use self::tokens::TOKEN_LIFETIME;
pub use self::tokens::Tokens;
