//! Reading an offering's capacity from words such as "1,200 units".

use sep_events::listing::{Capacity, Offering, Quantity};
use sep_events::text::Text;

use super::rulebook::ExchangeRules;
use crate::State;

pub(crate) struct Reading {
    pub capacity: Capacity,
    /// False if the capacity is a guess, because the words could as well mean something else.
    pub is_clear: bool,
}

/// Returns the capacity that `offering` would have if it were registered now.
pub(crate) fn understood(state: &State, offering: &Offering) -> Capacity {
    (ExchangeRules::of(state).read_capacity)(offering).unwrap_or_else(|| offering.implied_capacity())
}

/// Reads an offering's capacity: the stated amount, or else the first number in its free-text capacity,
/// or else one engagement.
pub(crate) fn read(offering: &Offering) -> Reading {
    let stated =
        offering.stated_capacity().map(|stated| Reading { capacity: stated.clone(), is_clear: true });
    stated
        .or_else(|| offering.capacity_in_words().find_map(|(_, words)| read_words(words)))
        .unwrap_or_else(|| Reading { capacity: Capacity::one_engagement(), is_clear: false })
}

fn read_words(words: &str) -> Option<Reading> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == ',' || c == '.';
    let (before, rest) = words.split_at_checked(words.find(|c: char| c.is_ascii_digit())?)?;
    let (number, after) = rest.split_at_checked(rest.find(|c| !is_numeric(c)).unwrap_or(rest.len()))?;
    let (amount, is_plain) = read_number(number.trim_end_matches([',', '.']))?;

    // In "10-15 hours" and "10 to 15 hours", the unit follows the second number.
    let mut following = after.split_whitespace().map(|word| word.trim_matches(|c: char| !c.is_alphabetic()));
    let unit = following.find(|word| !["", "to", "or"].contains(word)).unwrap_or("units");
    let is_multiple = ["k", "thousand", "million", "dozen", "x"].contains(&&*unit.to_lowercase());
    let names_unit_next = after.trim().is_empty() || after.trim_start().starts_with(unit);
    Some(Reading {
        capacity: Capacity { amount, unit: Text::shortened(unit) },
        is_clear: is_plain && before.trim().is_empty() && names_unit_next && !is_multiple,
    })
}

/// Parses a number, and also returns whether it is unambiguous. "1.200" and "1,5" are ambiguous,
/// and are read as decimals.
fn read_number(number: &str) -> Option<(Quantity, bool)> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let (plain, is_clear) = if whole.split(',').skip(1).all(|group| group.len() == 3) {
        (number.replace(',', ""), fraction.len() != 3 || whole.contains(',') || whole == "0")
    } else {
        (number.replace(',', "."), false)
    };
    Some((Quantity::new(plain.parse().ok()?)?, is_clear))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clear_words_are_read_and_others_are_guessed() {
        for (words, read, is_clear) in [
            ("20 hours a month", "20 hours", true),
            ("1,200 units", "1200 units", true),
            ("1,200.5 kg", "1200.5 kg", true),
            ("20h", "20 h", true),
            ("40", "40 units", true),
            ("2.5 days, in May", "2.5 days", true),
            ("10-15 hours", "10 hours", false),
            ("10 to 15 hours", "10 hours", false),
            ("up to 30 seats", "30 seats", false),
            ("1.200 units", "1.2 units", false),
            ("1,5 days", "1.5 days", false),
            ("1 200 units", "1 units", false),
            ("2k flyers", "2 k", false),
        ] {
            let Reading { capacity, is_clear: found } = read_words(words).unwrap();
            assert_eq!(
                (&*format!("{} {}", capacity.amount, capacity.unit.as_str()), found),
                (read, is_clear)
            );
        }
        assert!(read_words("a few days").is_none());
    }
}
