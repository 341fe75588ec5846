//! How people name a snapshot: by a label, or by a date or time in one of ISO 8601's spellings.

use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::model::error::Error;
use crate::model::select::Selection;
use crate::model::time::Timestamp;

/// A snapshot as people name it, for [`Archive::at`](crate::Archive::at) or a [`Selection`].
///
/// Parsing takes a time without a zone for local time, and a date for the end of that day. It refuses
/// what could mean two times, such as `04/03/2026`. Whatever does not look like a date is a label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Moment {
    /// The last snapshot with this label.
    Label(String),
    /// The latest snapshot up to this time.
    Time(Timestamp),
}

impl From<Moment> for Selection {
    fn from(moment: Moment) -> Self {
        match moment {
            Moment::Label(label) => Self::new().as_of_label(label),
            Moment::Time(time) => Self::new().as_of_time(time),
        }
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        moment_in(text, &TimeZone::system()).map_err(Error::invalid)
    }
}

/// Whether `text` would be parsed as a label, in any zone.
pub fn is_label(text: &str) -> bool {
    matches!(moment_in(text, &TimeZone::UTC), Ok(Moment::Label(_)))
}

fn moment_in(text: &str, zone: &TimeZone) -> Result<Moment, String> {
    let typed = text.trim();
    let is_part_of_a_time = |it: char| it.is_ascii_digit() || "-/.:, +TtZz".contains(it);
    let stem = typed
        .split('[')
        .next()
        .unwrap_or_default()
        .trim_end_matches("UTC");
    if !stem.starts_with(|it: char| it.is_ascii_digit()) || !stem.chars().all(is_part_of_a_time) {
        return Ok(Moment::Label(text.into()));
    }
    // `date` and git put a space before the zone.
    let joined = typed
        .replace(" +", "+")
        .replace(" -", "-")
        .replace(" UTC", "Z");
    let has_time = typed.contains([' ', 'T', 't']);
    let time = if let Ok(time) = joined.parse::<jiff::Timestamp>() {
        time
    } else if let Ok(zoned) = joined.parse::<jiff::ZonedDateTime>() {
        zoned.timestamp()
    } else if let (Ok(date), false) = (typed.parse::<Date>(), has_time) {
        let end = date
            .to_zoned_datetime(zone.clone())
            .and_then(|day| day.end_of_day());
        end.map_err(|error| error.to_string())?.timestamp()
    } else if let (Ok(local), false) = (typed.parse::<DateTime>(), typed.contains('[')) {
        let unique = zone.to_ambiguous_timestamp(local).unambiguous();
        unique.map_err(
            |_| "the clocks changed then, so it is ambiguous; add its zone, as in +01:00",
        )?
    } else {
        return doubt_about(stem).map_or_else(
            || Ok(Moment::Label(text.into())),
            |doubt| {
                Err(format!(
                    "{doubt}; write a date as 2026-03-04, or a time as 2026-03-04T17:30"
                ))
            },
        );
    };
    Ok(Moment::Time(Timestamp::new(time.as_second(), 0)))
}

/// What is wrong with `text`, if it looks more like a date than like a number or a version.
fn doubt_about(text: &str) -> Option<&'static str> {
    let date = text.split([' ', 'T', 't']).next()?;
    let lens: Vec<_> = date.split(['-', '/', '.']).map(str::len).collect();
    Some(match lens[..] {
        _ if date.contains(':') => "a time without its date is ambiguous",
        [4, 2, 2] if date.contains('-') => "there is no such date or time",
        [4, 1 | 2, 1 | 2] => "it is not an ISO date",
        [1 | 2, 1 | 2, 4] => "it is ambiguous, since day and month could be either way round",
        [1 | 2, 1 | 2] | [1 | 2, 1 | 2, 2] if !date.contains('.') => {
            "it is ambiguous, since its parts could be in any order"
        }
        [4, 2] if !date.contains('.') => "a month without its day is ambiguous",
        _ => return None,
    })
}

#[cfg(test)]
#[test]
fn dates_labels_and_ambiguous_spellings_are_told_apart() {
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    for (typed, utc) in [
        ("2026-03-04", "2026-03-04T22:59:59Z"),
        ("20260304", "2026-03-04T22:59:59Z"),
        ("2026-03-04 17:30", "2026-03-04T16:30:00Z"),
        ("2026-07-04T17:30:05.5", "2026-07-04T15:30:05Z"),
        ("2026-03-04T17:30Z", "2026-03-04T17:30:00Z"),
        ("2026-03-04 17:30:00 -0500", "2026-03-04T22:30:00Z"),
        ("2026-03-04 17:30:00 UTC", "2026-03-04T17:30:00Z"),
        ("2026-10-25T02:30+02:00", "2026-10-25T00:30:00Z"),
    ] {
        let expected = Timestamp::new(utc.parse::<jiff::Timestamp>().unwrap().as_second(), 0);
        assert_eq!(
            moment_in(typed, &zone),
            Ok(Moment::Time(expected)),
            "{typed}"
        );
    }
    for label in [
        "nightly",
        "1.2.3",
        "24.04",
        "7",
        "v2026-03-04",
        "2026-03-04-before-upgrade",
    ] {
        assert_eq!(moment_in(label, &zone), Ok(Moment::Label(label.into())));
    }
    for refused in [
        "03/04/2026",
        "4.3.2026",
        "26-03-04",
        "2026-03",
        "17:30",
        "2026-02-30",
        "2026-10-25 02:30",
        "2026-03-29 02:30",
    ] {
        assert!(
            moment_in(refused, &zone).is_err() && !is_label(refused),
            "{refused}"
        );
    }
}
