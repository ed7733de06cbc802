//! Amounts of capacity. They are JSON numbers, and are added exactly.

use std::fmt;

use rust_decimal::Decimal;
use rust_decimal::prelude::{FromPrimitive as _, ToPrimitive as _};
use serde::de::Error as _;
use serde::{Deserialize, Serialize};

/// These two limits ensure that no two quantities convert to the same `f64`.
const PLACES: u32 = 3;
const MAX: f64 = 1e12;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quantity(Decimal);

impl Quantity {
    pub const ZERO: Self = Self(Decimal::ZERO);
    pub const ONE: Self = Self(Decimal::ONE);

    /// Rounds `number` to three decimal places. Returns `None` unless it is from 0 to 10^12.
    pub fn new(number: f64) -> Option<Self> {
        let exact = Decimal::from_f64(number).filter(|_| (0.0..=MAX).contains(&number))?;
        Some(Self(exact.round_dp(PLACES).normalize()))
    }

    /// Returns the quantity in thousandths, which is exact.
    pub fn thousandths(self) -> u64 {
        self.0.saturating_mul(Decimal::ONE_THOUSAND).to_u64().unwrap_or(u64::MAX)
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0).normalize())
    }

    /// Subtracts `other`, stopping at zero.
    #[must_use]
    pub fn minus(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0).max(Decimal::ZERO).normalize())
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Quantity {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.to_u64().filter(|_| self.0.is_integer()) {
            Some(whole) => serializer.serialize_u64(whole),
            None => serializer.serialize_f64(self.to_string().parse().unwrap_or_default()),
        }
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(f64::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("expected a number from 0 to 10^12"))
    }
}

crate::schema!(Quantity, {"type": "number", "minimum": 0, "maximum": MAX});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_add_up_exactly_and_keep_their_form() {
        let read = |text| serde_json::from_str::<Quantity>(text).unwrap();
        assert_eq!(read("0.1").plus(read("0.2")), read("0.3"));
        for text in ["8", "0.001", "999999999999.999"] {
            assert_eq!(serde_json::to_string(&read(text)).unwrap(), text);
        }
        for text in ["-1", "1e13", "\"8\""] {
            assert!(serde_json::from_str::<Quantity>(text).is_err(), "{text}");
        }
    }
}
