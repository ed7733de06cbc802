//! Why a rail cannot start.

use sep_events::json::JsonError;

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error(transparent)]
    Settings(#[from] JsonError),
    #[error("{0}")]
    Invalid(String),
}

impl SetupError {
    pub(crate) fn of(what: impl std::fmt::Display, problem: impl std::fmt::Display) -> Self {
        Self::Invalid(format!("{what}: {problem}"))
    }
}
