//! Dates as spreadsheets anywhere write them.

use sep_events::time::{Date, month_named};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

impl DateOrder {
    /// A date that starts with its year, names its month or has dots means the same in either order.
    fn read(self, text: &str) -> Option<Date> {
        let midnight = ["T00:00:00Z", "T00:00:00", " 00:00:00", " 00:00", " 0:00", " 12:00:00 AM"];
        let day = midnight.iter().find_map(|time| text.strip_suffix(time)).unwrap_or(text).to_lowercase();
        let parts: Vec<_> = day.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty()).collect();
        let (year, month, day) = match parts[..] {
            [year, month, day] if year.len() == 4 && month_named(year).is_none() => (year, month, day),
            [month, day, year] if month_named(month).is_some() => (year, month, day),
            [first, second, year]
                if self == Self::Dmy || month_named(second).is_some() || text.contains('.') =>
            {
                (year, second, first)
            }
            [month, day, year] => (year, month, day),
            _ => return None,
        };
        let (month, day): (u8, u8) = (month_named(month).or_else(|| month.parse().ok())?, day.parse().ok()?);
        format!("{}{year}-{month:02}-{day:02}", if year.len() == 2 { "20" } else { "" }).parse().ok()
    }

    /// Returns the order that a file's dates show, unless they show neither or both.
    pub(super) fn shown_by<'a>(dates: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut shown = dates.filter_map(|text| {
            match [Self::Dmy, Self::Mdy].map(|order| order.read(text).map(|_| order)) {
                [Some(only), None] | [None, Some(only)] => Some(only),
                _ => None,
            }
        });
        shown.next().filter(|first| shown.all(|other| other == *first))
    }
}

/// Reads a date. `order` is needed only if the date could mean two things.
pub(super) fn read(text: &str, order: Option<DateOrder>) -> Result<Date, String> {
    match ([DateOrder::Dmy, DateOrder::Mdy].map(|order| order.read(text)), order) {
        ([Some(one), Some(other)], None) if one != other => {
            Err(format!("{text} could be {one} or {other}; give --dates dmy or --dates mdy"))
        }
        ([Some(_), Some(date)], Some(DateOrder::Mdy)) | ([Some(date), _] | [None, Some(date)], _) => Ok(date),
        ([None, None], _) => Err(format!("expected a date such as 2030-03-31, found {text:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_is_read_only_if_it_can_mean_one_thing() {
        for text in [
            "2030-03-04",
            "2030/3/4",
            "2030-03-04 00:00:00",
            "04.03.2030",
            "4 Mar 2030",
            "4-Mar-30",
            "March 4, 2030",
        ] {
            assert_eq!(read(text, None).unwrap().to_string(), "2030-03-04", "{text}");
        }
        for text in ["04/03/2030", "47546", "2030-02-30", "soon", "2030-03-04 17:00"] {
            assert!(read(text, None).is_err(), "{text}");
        }
        let shown = DateOrder::shown_by(["04/03/2030", "3/31/2030"].into_iter());
        assert_eq!(read("04/03/2030", shown).unwrap().to_string(), "2030-04-03");
    }
}
