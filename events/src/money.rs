//! Exact money. An amount is a decimal string on the wire and never passes through a float.

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::serde_as_string;
use crate::text::Malformed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Money {
    pub value: Amount,
    pub currency: Currency,
}

/// Why an amount cannot be paid.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unpayable {
    #[error("the value must be above zero")]
    Zero,
    #[error("{0} is not an ISO 4217 currency that can be paid")]
    UnknownCurrency(Currency),
    #[error("{currency} has {places} decimal places, so {value} cannot be paid")]
    TooPrecise { value: Amount, currency: Currency, places: u32 },
}

impl Money {
    /// Checks that the amount can be paid, by the current table of currencies. Parsing does not check this,
    /// so that an old log still opens after a currency is withdrawn.
    pub fn check_payable(self) -> Result<(), Unpayable> {
        let Self { value, currency } = self;
        let places = currency.places().ok_or(Unpayable::UnknownCurrency(currency))?;
        if value.0.scale() > places {
            return Err(Unpayable::TooPrecise { value, currency, places });
        }
        if value.0.is_zero() {
            return Err(Unpayable::Zero);
        }
        Ok(())
    }

    /// Returns one total for each currency, in order of first appearance.
    pub fn totals(amounts: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut totals: Vec<Self> = Vec::new();
        for amount in amounts {
            match totals.iter_mut().find(|total| total.currency == amount.currency) {
                Some(total) => total.value = total.value.plus(amount.value),
                None => totals.push(amount),
            }
        }
        totals
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.value, self.currency)
    }
}

/// A decimal that is not negative. It keeps the number of decimal places that it was written with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Amount(Decimal);

impl Amount {
    pub const ZERO: Self = Self(Decimal::ZERO);

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    #[must_use]
    pub fn times(self, factor: u32) -> Self {
        Self(self.0.saturating_mul(factor.into()))
    }

    /// Subtracts `other`, stopping at zero.
    #[must_use]
    pub fn minus(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0)).max(Self::ZERO)
    }

    /// Returns the amount in the minor units of a currency with `places` decimal places, such as pence for 2.
    /// Returns `None` if that is not a whole number that fits.
    pub fn to_minor_units(self, places: u32) -> Option<u64> {
        let mut scaled = self.0;
        scaled.rescale(places);
        (scaled == self.0 && scaled.scale() == places).then(|| scaled.mantissa().try_into().ok())?
    }

    pub fn from_minor_units(units: u64, places: u32) -> Option<Self> {
        Decimal::try_from_i128_with_scale(units.into(), places).ok().map(Self)
    }
}

impl FromStr for Amount {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let digits =
            |part: &str, most| (1..=most).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_digit());
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        // Fourteen digits keep minor units within an i64 in every currency.
        (digits(whole, 14) && digits(fraction, 8))
            .then(|| Decimal::from_str_exact(text).ok())
            .flatten()
            .map(Self)
            .ok_or_else(|| {
                Malformed::new(
                    text,
                    "a decimal such as \"299.00\", with no sign and at most 14 digits before the point",
                )
            })
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_string!(Amount);

/// A currency code of three capital letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Currency([u8; 3]);

impl Currency {
    /// Returns the currency's number of decimal places, if ISO 4217 gives one.
    pub fn places(self) -> Option<u32> {
        iso_currency::Currency::from_code(&self.to_string())?.exponent().map(u32::from)
    }
}

impl FromStr for Currency {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        match <[u8; 3]>::try_from(text.as_bytes()) {
            Ok(code) if code.iter().all(u8::is_ascii_uppercase) => Ok(Self(code)),
            _ => Err(Malformed::new(text, "a currency code such as GBP")),
        }
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

serde_as_string!(Currency);

#[cfg(test)]
mod tests {
    use super::*;

    fn money(value: &str, currency: &str) -> Money {
        Money { value: value.parse().unwrap(), currency: currency.parse().unwrap() }
    }

    #[test]
    fn places_follow_the_currency() {
        for (value, currency) in [("299.00", "GBP"), ("299", "GBP"), ("5000", "JPY"), ("1.234", "KWD")] {
            assert_eq!(money(value, currency).check_payable(), Ok(()), "{value} {currency}");
        }
        for (value, currency) in [("299.001", "GBP"), ("5000.5", "JPY"), ("1.2345", "KWD")] {
            assert!(matches!(money(value, currency).check_payable(), Err(Unpayable::TooPrecise { .. })));
        }
    }

    #[test]
    fn zero_gold_and_invented_currencies_cannot_be_paid() {
        assert_eq!(money("0.00", "GBP").check_payable(), Err(Unpayable::Zero));
        for code in ["XAU", "ZZZ"] {
            assert!(matches!(money("1", code).check_payable(), Err(Unpayable::UnknownCurrency(_))));
        }
    }

    #[test]
    fn only_plain_decimals_are_amounts() {
        for text in ["", "-1", "+1", "1e3", "1,000", "1_000", "1.", ".5", " 1", "NaN", "100000000000000"] {
            assert!(text.parse::<Amount>().is_err(), "{text:?}");
        }
        assert!(serde_json::from_str::<Amount>("299.0").is_err());
    }

    #[test]
    fn minor_units_are_exact_or_absent() {
        let units = |value: &str, places| value.parse::<Amount>().unwrap().to_minor_units(places);
        assert_eq!(
            [units("299", 2), units("0.10", 2), units("1.20", 1), units("1.25", 1)],
            [Some(29900), Some(10), Some(12), None]
        );
        assert_eq!(Amount::from_minor_units(1050, 2).unwrap().to_string(), "10.50");
    }

    #[test]
    fn totals_are_exact_and_never_mix_currencies() {
        let totals = Money::totals([money("0.10", "GBP"), money("500", "JPY"), money("0.20", "GBP")]);
        assert_eq!(totals.iter().map(Money::to_string).collect::<Vec<_>>(), ["0.30 GBP", "500 JPY"]);
    }
}
