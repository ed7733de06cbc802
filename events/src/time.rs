//! Instants and days, always in UTC and always within the years that RFC 3339 can write.

use std::fmt;
use std::str::FromStr;

pub use chrono::TimeDelta;
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, SecondsFormat, SubsecRound, Utc};

use crate::serde_as_string;
use crate::text::Malformed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(DateTime<Utc>);

impl Timestamp {
    pub const EPOCH: Self = Self(DateTime::UNIX_EPOCH);

    /// The last second of the year 9999.
    const MAX: Self = match DateTime::from_timestamp(253_402_300_799, 0) {
        Some(instant) => Self(instant),
        None => unreachable!(),
    };

    /// Returns the system's time, to the millisecond. The rules never call this: they are given the time.
    pub fn now() -> Self {
        Self(Utc::now().trunc_subsecs(3))
    }

    /// Returns this instant plus `span`, stopping at the end of the year 9999.
    #[must_use]
    pub fn plus(self, span: TimeDelta) -> Self {
        self.0.checked_add_signed(span).map_or(Self::MAX, Self).min(Self::MAX)
    }

    pub fn since(self, earlier: Self) -> TimeDelta {
        self.0.signed_duration_since(earlier.0)
    }

    pub fn date(self) -> Date {
        Date(self.0.date_naive())
    }

    pub fn from_unix_seconds(seconds: i64) -> Option<Self> {
        DateTime::from_timestamp(seconds, 0).map(Self).filter(|time| (Self::EPOCH..=Self::MAX).contains(time))
    }

    pub fn unix_seconds(self) -> i64 {
        self.0.timestamp()
    }
}

impl FromStr for Timestamp {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        DateTime::parse_from_rfc3339(text)
            .ok()
            // chrono also takes a space for the `T` and U+2212 for the minus; JSON Schema does not.
            .filter(|_| text.bytes().all(|byte| byte.is_ascii_graphic()))
            .map(|instant| instant.to_utc())
            .filter(|instant| (0..=9999).contains(&instant.year()))
            // Refuses leap seconds, which chrono would accept in any minute.
            .filter(|instant| instant.timestamp_subsec_millis() < 1000)
            .map(Self)
            .ok_or_else(|| Malformed::new(text, "an RFC 3339 time such as 2026-02-05T14:30:00Z"))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

serde_as_string!(Timestamp, "format": "date-time");

/// A whole day in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(NaiveDate);

impl Date {
    /// Returns the day's first instant.
    pub fn start(self) -> Timestamp {
        Timestamp(self.0.and_time(NaiveTime::MIN).and_utc())
    }

    /// Returns the first instant after the day.
    pub fn end(self) -> Timestamp {
        self.start().plus(TimeDelta::days(1))
    }
}

impl FromStr for Date {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.parse::<NaiveDate>()
            .ok()
            .filter(|date| text.len() == 10 && date.to_string() == text)
            .map(Self)
            .ok_or_else(|| Malformed::new(text, "a date such as 2026-02-05"))
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_string!(Date, "format": "date");

/// Returns the number of the month whose English name starts with `word`, which is three or more lower-case letters.
pub fn month_named(word: &str) -> Option<u8> {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    (1..)
        .zip(MONTHS.split(' '))
        .find(|(_, name)| word.len() >= 3 && name.starts_with(word))
        .map(|(number, _)| number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_read_and_utc_is_written() {
        let time: Timestamp = "2026-02-05T15:30:00.25+01:00".parse().unwrap();
        assert_eq!(time.to_string(), "2026-02-05T14:30:00.250Z");
    }

    #[test]
    fn loose_and_unwritable_times_are_refused() {
        for text in [
            "2026-02-05",
            "2026-02-05 14:30:00Z",
            "2026-02-05T14:30:00",
            "2026-02-05T14:30:60Z",
            "9999-12-31T23:59:59-01:00",
        ] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
        for text in ["2026-2-5", "05/02/2026", "2026-02-30", "+12026-02-05", " 2026-02-5"] {
            assert!(text.parse::<Date>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_date_is_the_whole_day() {
        let date: Date = "2026-02-28".parse().unwrap();
        assert_eq!(date.start().to_string(), "2026-02-28T00:00:00Z");
        assert_eq!(date.end().to_string(), "2026-03-01T00:00:00Z");
    }

    #[test]
    fn arithmetic_never_leaves_what_can_be_read_back() {
        let last: Date = "9999-12-31".parse().unwrap();
        for time in [last.end(), last.start().plus(TimeDelta::MAX)] {
            assert_eq!(time.to_string(), "9999-12-31T23:59:59Z");
        }
    }
}
