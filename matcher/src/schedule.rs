//! When each edge of a ring can run. Days are counted from today.

use sep_events::time::month_named;
use std::ops::RangeInclusive;

use sep_client::typed::Date;
use sep_client::{TimeDelta, Timestamp};

pub(crate) type Day = i32;

/// The days that an edge gets if its listings allow, even when it is the first to end or the last to start.
pub(crate) const FAIR_DAYS: Day = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub first: Day,
    pub last: Day,
}

impl Span {
    /// No tier allows a chain to run for longer than a year, and few would agree to one that starts later.
    pub(crate) const ANY: Self = Self { first: 0, last: 730 };

    pub(crate) fn within(self, other: Self) -> Self {
        Self { first: self.first.max(other.first), last: self.last.min(other.last) }
    }

    /// Returns whether it has a day from `day` on.
    pub(crate) fn reaches(self, day: Day) -> bool {
        self.first.max(day) <= self.last
    }

    /// Returns the first stretch that reaches `day`, and lies clear of every blackout.
    pub(crate) fn clear_of(mut self, blackouts: &[RangeInclusive<Day>], day: Day) -> Self {
        let mut blackouts = blackouts.to_vec();
        blackouts.sort_by_key(|blackout| *blackout.start());
        for blackout in blackouts {
            let before = Self { last: self.last.min(blackout.start() - 1), ..self };
            if before.reaches(day) {
                return before;
            }
            self.first = self.first.max(blackout.end() + 1);
        }
        self
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Calendar(pub Timestamp);

impl Calendar {
    pub(crate) fn day(self, date: Date) -> Day {
        Day::try_from(date.start().since(self.0.date().start()).num_days()).unwrap_or(Span::ANY.last)
    }

    pub(crate) fn date(self, day: Day) -> Date {
        self.0.plus(TimeDelta::days(day.into())).date()
    }

    /// Reads a blackout such as "2030-03-28 to 2030-04-02". One that names months and a year takes those months whole.
    /// Returns `None` if it has a number or a month and is not clear. One with neither, such as "weekends", rules out no
    /// whole window, so it counts as a day that is past.
    pub(crate) fn blackout(self, text: &str) -> Option<RangeInclusive<Day>> {
        let dates = text.split(|c: char| !c.is_ascii_digit() && c != '-');
        let days: Vec<_> = dates.filter_map(|part| Some(self.day(part.parse().ok()?))).collect();
        if let Some((first, last)) = days.iter().min().zip(days.iter().max()) {
            return Some(*first..=*last);
        }
        let text = text.to_lowercase();
        let words = || text.split(|c: char| !c.is_alphanumeric());
        let months: Vec<u32> = words().filter_map(month_named).map(u32::from).collect();
        if months.is_empty() && !text.contains(|c: char| c.is_ascii_digit()) {
            return Some(-1..=-1);
        }
        let years: Vec<u32> =
            words().filter(|word| word.len() == 4).filter_map(|word| word.parse().ok()).collect();
        let start = |months_in: u32| {
            Some(self.day(format!("{}-{:02}-01", months_in / 12, months_in % 12 + 1).parse().ok()?))
        };
        let (first, after) =
            (start(years.first()? * 12 + months.first()? - 1)?, start(years.last()? * 12 + months.last()?)?);
        (first < after).then(|| first..=after - 1)
    }
}

/// Returns a window that has a day of every one of `spans`, and lasts at most `most` days from its first to its last.
/// It starts when everyone can, so that nobody gives long before it gets.
pub(crate) fn window(spans: impl Iterator<Item = Span> + Clone, wanted: Day, most: Day) -> Option<Span> {
    let (earliest, last_to_start) =
        spans.clone().map(|span| span.first).min().zip(spans.clone().map(|span| span.first).max())?;
    let (first_to_end, latest) =
        spans.clone().map(|span| span.last).min().zip(spans.map(|span| span.last).max())?;
    let first = last_to_start.min(first_to_end - FAIR_DAYS + 1).max(last_to_start - most).max(earliest);
    let last = (first + wanted).max(last_to_start + FAIR_DAYS - 1).min(first + most).min(latest);
    (first <= first_to_end).then_some(Span { first, last })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(first: Day, last: Day) -> Span {
        Span { first, last }
    }

    #[test]
    fn a_window_stretches_as_far_as_the_tier_allows_and_no_further() {
        for (spans, most, expected) in [
            ([Span::ANY, Span::ANY], 30, Some(span(0, 28))),
            ([Span::ANY, span(40, 50)], 30, Some(span(40, 68))),
            ([span(0, 10), span(35, 90)], 90, Some(span(4, 41))),
            ([span(0, 10), span(35, 90)], 30, Some(span(5, 35))),
            ([span(0, 10), span(41, 90)], 30, None),
        ] {
            assert_eq!(window(spans.into_iter(), 28, most), expected, "{spans:?}");
        }
    }

    #[test]
    fn a_blackout_is_read_from_its_dates_or_its_months_and_never_guessed() {
        let read = |text| Calendar("2030-01-01T09:00:00Z".parse().unwrap()).blackout(text);
        assert_eq!(
            ["2030-01-03 to 2030-01-05", "January 2030", "20 Dec 2029 - 3 Feb 2030", "Weekends"].map(read),
            [2..=4, 0..=30, -31..=58, -1..=-1].map(Some)
        );
        assert_eq!(["August", "3/4/2030", "Dec to Jan 2030"].map(read), [None, None, None]);
    }

    #[test]
    fn a_stretch_that_ends_too_soon_gives_way_to_the_next() {
        assert_eq!(span(0, 60).clear_of(&[20..=25, 2..=5], 4), span(6, 19));
        assert!(!span(0, 10).clear_of(&[0..=10], 4).reaches(4));
    }
}
