//! Numbers as spreadsheets anywhere write them.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// Returns the decimal mark, and the mark that would then part thousands.
    fn marks(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }

    /// Returns the number in plain digits with a point, if it is well formed under this mark.
    fn read(self, text: &str) -> Option<String> {
        let (decimal, thousands) = self.marks();
        let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
        let groups: Vec<_> =
            whole.split(|c: char| c == thousands || c.is_whitespace() || matches!(c, '\'' | '’')).collect();
        let is_grouped = match &groups[..] {
            // India puts two digits in each group but the last.
            [first, middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && last.len() == 3
                    && middle.iter().all(|group| matches!(group.len(), 2 | 3))
            }
            _ => !whole.is_empty() || !fraction.is_empty(),
        };
        let whole = if whole.is_empty() { "0".to_owned() } else { groups.concat() };
        let is_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        (is_grouped && is_digits)
            .then(|| if fraction.is_empty() { whole } else { format!("{whole}.{fraction}") })
    }

    /// Returns the mark that a file's numbers show, unless they show neither or both.
    pub(super) fn shown_by<'a>(numbers: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut shown = numbers.filter_map(|text| {
            match [Self::Point, Self::Comma].map(|mark| mark.read(text).map(|_| mark)) {
                [Some(only), None] | [None, Some(only)] => Some(only),
                _ => None,
            }
        });
        shown.next().filter(|first| shown.all(|other| other == *first))
    }
}

/// Parts a cell such as "£1,200.50" or "5 days" into its number and the words beside it.
pub(super) fn split(cell: &str) -> (&str, &str) {
    let start = cell
        .find(|c: char| c.is_ascii_digit() || matches!(c, '.' | ',' | '-' | '−' | '('))
        .unwrap_or(cell.len());
    let (before, rest) = cell.split_at(start);
    let (number, after) =
        rest.split_at(rest.rfind(|c: char| c.is_ascii_digit()).map_or(rest.len(), |last| last + 1));
    match (before.trim(), after.trim()) {
        ("", words) | (words, "") => (number, words),
        _ => (cell, ""),
    }
}

/// Returns the number in plain digits with a point. `mark` is needed only if the number could mean two things.
pub(super) fn read(text: &str, mark: Option<DecimalMark>) -> Result<String, String> {
    match ([DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.read(text)), mark) {
        ([Some(one), Some(other)], None) if one != other => {
            Err(format!("{text} could be {one} or {other}; give --decimal point or --decimal comma"))
        }
        ([Some(_), Some(number)], Some(DecimalMark::Comma))
        | ([Some(number), _] | [None, Some(number)], _) => Ok(number),
        ([None, None], _) => Err(format!("expected one number that is not negative, found {text:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_only_if_it_can_mean_one_thing() {
        for (text, plain) in [
            ("5", "5"),
            ("1,5", "1.5"),
            ("1.200,50", "1200.50"),
            ("1 200", "1200"),
            ("1'200.5", "1200.5"),
            ("1,20,000", "120000"),
            ("0,125", "0.125"),
            (".5", "0.5"),
        ] {
            assert_eq!(read(text, None).as_deref(), Ok(plain));
        }
        for text in ["1,200", "1.200", "10-15", "-3", "1.2.3", "12 34", "", "1e3"] {
            assert!(read(text, None).is_err(), "{text}");
        }
        let shown = |numbers: [&str; 2]| DecimalMark::shown_by(numbers.into_iter());
        assert_eq!(read("1.200", shown(["2,5", "7"])).as_deref(), Ok("1200"));
        assert_eq!(shown(["2,5", "2.5"]), None);
    }
}
