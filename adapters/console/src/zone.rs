//! The time zone in which a person reads times.

use jiff::civil;
use jiff::tz::{self, TimeZone};
use maud::{Markup, html};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{Date, Timestamp};
use sep_projections::Period;

/// The areas of the tz database. Its other names are aliases, and offsets whose signs are reversed.
const AREAS: [&str; 9] = [
    "Africa/",
    "America/",
    "Antarctica/",
    "Asia/",
    "Atlantic/",
    "Australia/",
    "Europe/",
    "Indian/",
    "Pacific/",
];

#[derive(Clone)]
pub(crate) struct Zone(TimeZone);

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

impl Zone {
    pub(crate) fn named(name: &str) -> Result<Self, Refusal> {
        TimeZone::get(name)
            .map(Self)
            .map_err(|_| Code::InvalidFormat.because("zone: choose one from the list"))
    }

    pub(crate) fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    /// Renders a time to the minute. The zone is named each time, so that a deadline is never misread.
    pub(crate) fn time(&self, time: Timestamp) -> Markup {
        let exact = time.to_string();
        let local = jiff::Timestamp::from_second(time.unix_seconds()).map(|instant| {
            instant.to_zoned_datetime(self.0.clone()).strftime("%Y-%m-%d %H:%M %Z").to_string()
        });
        html! { time datetime=(exact) title=(exact) { (local.as_ref().unwrap_or(&exact)) } }
    }

    /// Returns the period of these whole days here, with both ends included.
    pub(crate) fn days(&self, first: Option<Date>, last: Option<Date>) -> Period {
        Period {
            from: first.map(|day| self.start_of(day)),
            to: last.map(|day| self.start_of(day.end().date())),
        }
    }

    fn start_of(&self, day: Date) -> Timestamp {
        let start =
            day.to_string().parse::<civil::Date>().and_then(|day| day.to_zoned_datetime(self.0.clone()));
        start
            .ok()
            .and_then(|start| Timestamp::from_unix_seconds(start.timestamp().as_second()))
            .unwrap_or(day.start())
    }

    /// Renders the field in which a person chooses their zone.
    pub(crate) fn field(chosen: &str) -> Markup {
        let all = tz::db().available().map(|name| name.to_string());
        let mut names: Vec<_> = all.filter(|name| AREAS.iter().any(|area| name.starts_with(area))).collect();
        names.sort_unstable();
        html! { label { "Your time zone" select name="zone" {
            option { "UTC" }
            @for name in &names { option value=(name) selected[name == chosen] { (name.replace('_', " ")) } }
        } } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_and_a_day_follow_summer_time() {
        let zone = Zone::named("Europe/London").unwrap();
        for (time, shown) in [
            ("2026-01-31T23:30:00Z", "2026-01-31 23:30 GMT"),
            ("2026-07-31T23:30:00Z", "2026-08-01 00:30 BST"),
        ] {
            assert!(zone.time(time.parse().unwrap()).into_string().contains(&format!(">{shown}<")), "{time}");
        }
        let (day, at) = ("2026-10-25".parse().ok(), |time: &str| time.parse().ok());
        assert_eq!(
            zone.days(day, day),
            Period { from: at("2026-10-24T23:00:00Z"), to: at("2026-10-26T00:00:00Z") }
        );
        assert!(Zone::named("../etc/passwd").is_err());
    }
}
