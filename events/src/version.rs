//! Which rules an exchange or a chain runs under.

use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::Malformed;

/// A version of the rules. It may be one that only a newer release knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RulesVersion(NonZeroU16);

impl RulesVersion {
    /// The version of a log or a chain that names none.
    pub const FIRST: Self = Self(NonZeroU16::MIN);
    pub const NEWEST: Self = Self(NonZeroU16::new(2).unwrap());

    pub fn is_first(&self) -> bool {
        *self == Self::FIRST
    }

    pub fn is_known(self) -> bool {
        self <= Self::NEWEST
    }

    pub fn number(self) -> u16 {
        self.0.get()
    }
}

impl Default for RulesVersion {
    fn default() -> Self {
        Self::FIRST
    }
}

impl FromStr for RulesVersion {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.parse().map(Self).map_err(|_| Malformed::new(text, "a version of the rules, from 1"))
    }
}

impl fmt::Display for RulesVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

crate::schema!(RulesVersion, {"type": "integer", "minimum": 1, "maximum": u16::MAX});
