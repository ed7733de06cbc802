//! JSON as signatures need it: read strictly, and written in one way only.

pub mod schema;

mod canonical;
mod document;
mod names;
mod raw;
mod scan;
mod signed;
mod typed;

use std::fmt;

pub use self::canonical::{Canonical, Object, is_signed_by};
pub use self::document::{Document, MAX_DEPTH};
pub use self::names::{fields, variants};
pub use self::raw::Raw;
pub use self::scan::is_canonical;
pub use self::signed::Signed;
pub use self::typed::typed;

/// JSON that was refused, and the field at fault.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub struct JsonError {
    path: String,
    problem: String,
}

impl JsonError {
    fn new(problem: impl fmt::Display) -> Self {
        Self { path: String::new(), problem: problem.to_string() }
    }

    /// Returns the path of the field at fault. It never includes the field's value.
    pub fn field(&self) -> &str {
        let missing = self.problem.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
        missing.filter(|_| self.path.is_empty()).unwrap_or(&self.path)
    }

    /// Prefixes the path with the field or `[index]` that encloses the fault.
    fn within(mut self, step: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{}{dot}{}", crate::text::shorten(step, 40).escape_debug(), self.path);
        self
    }
}

impl fmt::Display for JsonError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => f.write_str(&self.problem),
            path => write!(f, "{}: {}", crate::text::shorten(path, 200), self.problem),
        }
    }
}

/// Converts one of our own types to a JSON value.
///
/// # Panics
/// If the type has no JSON form, as with a map whose keys are not strings.
#[expect(clippy::expect_used, reason = "that depends on the type, never on input")]
pub fn to_value(value: &impl serde::Serialize) -> serde_json::Value {
    serde_json::to_value(value).expect("the type has a JSON form")
}
