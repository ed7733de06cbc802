//! Amounts that listings give in words, such as "6-10 hours".

use sep_client::typed::Quantity;

use crate::vocabulary::stems;

/// The units that measure the same thing, with their other spellings and their sizes. A day of work is 8 hours.
const MEASURES: [&[(&[&str], u64)]; 2] = [
    &[(&["minute", "min"], 1), (&["hour", "h", "hr"], 60), (&["day"], 480), (&["week", "wk"], 2400)],
    &[(&["g", "gram"], 1), (&["kg", "kilo", "kilogram"], 1000), (&["tonne", "t"], 1_000_000)],
];
/// Each of these is one whole job, whatever it takes.
const JOBS: [&str; 2] = ["project", "engagement"];
const NUMBERS: [&str; 12] =
    ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"];

/// An amount in thousandths, with the stem of its unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Amount {
    pub thousandths: u64,
    pub unit: String,
}

/// Returns which of the measures a unit is of, and its size.
fn measure(unit: &str) -> Option<(usize, u64)> {
    let size = |units: &[(&[&str], u64)]| {
        units.iter().find(|(names, _)| names.contains(&unit)).map(|(_, size)| *size)
    };
    MEASURES.into_iter().enumerate().find_map(|(which, units)| Some((which, size(units)?)))
}

impl Amount {
    pub(crate) fn new(quantity: Quantity, unit: &str) -> Self {
        let unit = stems(unit).find(|word| !["working", "business", "full"].contains(&word.as_str()));
        Self { thousandths: quantity.thousandths(), unit: unit.unwrap_or_default() }
    }

    /// Reads a number or a range, and the unit after it. A range counts as its upper end, so that enough is booked.
    /// Words that could mean two things give `None`.
    pub(crate) fn read(words: &str) -> Option<Self> {
        let words = words.to_lowercase().replace("half a day", "0.5 day").replace("half day", "0.5 day");
        let in_digits = |word: &str| match (1..).zip(NUMBERS).find(|(_, name)| *name == word) {
            Some((number, _)) => format!("{number}"),
            None => word.to_owned(),
        };
        let words = words
            .split(' ')
            .map(in_digits)
            .collect::<Vec<_>>()
            .join(" ")
            .replace(" to ", "-")
            .replace('–', "-");
        let words = words.get(words.find(|c: char| c.is_ascii_digit() || c == '.')?..)?;
        let (numbers, unit) = words.split_at(words.find(char::is_alphabetic)?);
        let number = numbers.rsplit('-').next()?.trim();
        let is_clear = number.split(',').skip(1).all(|group| group.len() == 3)
            && number
                .split_once('.')
                .is_none_or(|(whole, fraction)| fraction.len() != 3 && !whole.is_empty());
        Some(Self::new(Quantity::new(number.replace(',', "").parse().ok().filter(|_| is_clear)?)?, unit))
    }

    /// Returns the amount in thousandths of `unit`, rounded up, if the two can be compared. Plain "units" count anything.
    pub(crate) fn in_unit(&self, unit: &str) -> Option<u64> {
        let converted = match (measure(&self.unit), measure(unit)) {
            (Some((one, from)), Some((other, to))) if one == other => {
                self.thousandths.checked_mul(from)?.div_ceil(to)
            }
            (None, None) if self.unit == unit || self.unit == "unit" || unit == "unit" => self.thousandths,
            _ => 0,
        };
        Some(converted).filter(|amount| *amount > 0)
    }

    pub(crate) fn is_whole_job(unit: &str) -> bool {
        JOBS.contains(&unit)
    }
}

/// Reads a notice period as days of the calendar.
pub(crate) fn notice_days(words: &str) -> Option<u64> {
    if stems(words)
        .next()
        .is_none_or(|first| ["none", "no", "immediate", "immediately", "same"].contains(&&*first))
    {
        return Some(0);
    }
    let Amount { thousandths, unit } = Amount::read(words)?;
    let is_working = stems(words).any(|word| word == "working" || word == "business");
    let (times, over) = match &*unit {
        "hour" | "h" | "hr" => (1, 24),
        "day" if is_working => (7, 5),
        "day" => (1, 1),
        "week" | "wk" => (7, 1),
        "month" => (31, 1),
        _ => return None,
    };
    Some(thousandths.checked_mul(times)?.div_ceil(over * 1000))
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
            ("At most two days", 16_000),
            ("half a day", 4000),
            ("90 mins", 1500),
        ] {
            assert_eq!(Amount::read(words).unwrap().in_unit("hour"), Some(hours), "{words}");
        }
        for words in ["a few hours", "1.200 hours", "1,5 hours", "12"] {
            assert_eq!(Amount::read(words), None, "{words}");
        }
    }

    #[test]
    fn only_units_of_one_measure_are_converted() {
        let in_unit = |words, unit| Amount::read(words).unwrap().in_unit(unit);
        assert_eq!([in_unit("50 kg", "tonne"), in_unit("9 chairs", "unit")], [Some(50), Some(9000)]);
        assert_eq!(
            [in_unit("5 kg", "hour"), in_unit("5 kg", "unit"), in_unit("9 chairs", "desk")],
            [None; 3]
        );
    }

    #[test]
    fn notice_is_counted_in_days_of_the_calendar() {
        let days = ["two weeks", "10 working days", "48 hours", "None", "by arrangement"].map(notice_days);
        assert_eq!(days, [Some(14), Some(14), Some(2), Some(0), None]);
    }
}
