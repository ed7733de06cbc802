//! Why no token was issued: an OAuth error, or one of the exchange's own failures.

use sep_engine::writer::Failure;
use sep_gateway::Reply;

#[derive(Debug)]
pub enum Denial {
    /// One of OAuth's own error codes, and a description.
    OAuth(&'static str, String),
    Failed(Failure),
}

impl Denial {
    pub fn new(code: &'static str, description: impl std::fmt::Display) -> Self {
        Self::OAuth(code, description.to_string())
    }
}

impl<T: Into<Failure>> From<T> for Denial {
    fn from(failure: T) -> Self {
        Self::Failed(failure.into())
    }
}

impl From<Denial> for Reply {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::OAuth(code @ "invalid_client", description) => Self::error(401, code, description),
            Denial::OAuth(code, description) => Self::error(400, code, description),
            Denial::Failed(failure) => failure.into(),
        }
    }
}
