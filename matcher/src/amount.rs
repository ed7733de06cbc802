//! Amounts that listings give in words, such as "6-10 hours".

use sep_client::typed::Quantity;

use crate::vocabulary::stems;

/// An amount in thousandths, with the stem of its unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Amount {
    pub thousandths: u64,
    pub unit: String,
}

impl Amount {
    pub(crate) fn new(quantity: Quantity, unit: &str) -> Self {
        let unit = stems(unit).next().unwrap_or_default();
        let unit = if matches!(&*unit, "h" | "hr") { "hour".to_owned() } else { unit };
        Self { thousandths: quantity.thousandths(), unit }
    }

    /// Reads a number or a range, and the unit after it. A range counts as its upper end, so that enough is booked.
    /// Words that could mean two things give `None`.
    pub(crate) fn read(words: &str) -> Option<Self> {
        let words = words.replace(" to ", "-").replace('–', "-");
        let (numbers, unit) = words.split_at(words.find(char::is_alphabetic)?);
        let number = numbers.rsplit('-').next()?.trim();
        let is_clear = number.split(',').skip(1).all(|group| group.len() == 3)
            && number.split_once('.').is_none_or(|(_, fraction)| fraction.len() != 3);
        Some(Self::new(Quantity::new(number.replace(',', "").parse().ok().filter(|_| is_clear)?)?, unit))
    }

    pub(crate) fn in_unit(&self, unit: &str) -> Option<u64> {
        (self.unit == unit && self.thousandths > 0).then_some(self.thousandths)
    }
}

/// Converts thousandths, of which no quantity has more than a float holds exactly.
#[expect(clippy::cast_precision_loss, reason = "a quantity is at most 10^15 thousandths")]
pub(crate) fn quantity(thousandths: u64) -> Quantity {
    Quantity::new(thousandths as f64 / 1000.0).unwrap_or(Quantity::ONE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_counts_as_its_upper_end_and_unclear_words_as_nothing() {
        for (words, hours) in [
            ("6-10 hours", 10_000),
            ("6 to 10 Hours a week", 10_000),
            ("2.5h", 2500),
            ("1,200 hrs", 1_200_000),
        ] {
            assert_eq!(Amount::read(words).unwrap().in_unit("hour"), Some(hours), "{words}");
        }
        for words in ["a few hours", "1.200 hours", "1,5 hours", "12"] {
            assert_eq!(Amount::read(words), None, "{words}");
        }
    }
}
