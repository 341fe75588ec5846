//! Which snapshots are kept, and why.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use jiff::ZonedDateTime;
use jiff::tz::TimeZone;

use crate::model::glob::{self, Anchor, GlobSet};
use crate::ops::history::Snapshot;
use crate::runtime::context::Settings;

/// Names the hour, day, week, month or year that a time is in. Later ones have greater names.
type PeriodOf = fn(&ZonedDateTime) -> (i64, i16);

/// The rules for [`prune`](crate::prune), which keeps what any of them keeps.
///
/// Each series is counted by itself, and keeps its last snapshot. A rule by date keeps the latest
/// snapshot of each of the latest hours, days, weeks, months or years that have one, in local time.
/// Every segment that has no time is kept. A snapshot that is dated in the future is kept, and
/// counts for no rule.
#[derive(Clone, Debug, Default)]
pub struct PruneOptions {
    pub(super) settings: Settings,
    keep_last: usize,
    keep_hourly: usize,
    keep_daily: usize,
    keep_weekly: usize,
    keep_monthly: usize,
    keep_yearly: usize,
    keep_within: Option<Duration>,
    keep_labels: Vec<Vec<u8>>,
    pub(super) dropped: Vec<u32>,
    pub(super) dry_run: bool,
}

/// Why [`prune`](crate::prune) keeps a snapshot. It displays as one word, such as `daily`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeepReason {
    /// The snapshot is among the last of its series.
    Last,
    /// The snapshot is the latest of its hour.
    Hourly,
    /// The snapshot is the latest of its day.
    Daily,
    /// The snapshot is the latest of its week.
    Weekly,
    /// The snapshot is the latest of its month.
    Monthly,
    /// The snapshot is the latest of its year.
    Yearly,
    /// The snapshot is recent enough.
    Within,
    /// The snapshot's label matches.
    Label,
    /// The snapshot is dated in the future.
    Future,
    /// The segment has no time for a rule to go by.
    Undated,
    /// A later segment that stays needs it.
    Needed,
    /// There is no rule, and it was not named to be dropped.
    Unnamed,
}

impl fmt::Display for KeepReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Last => "last",
            Self::Hourly => "hourly",
            Self::Daily => "daily",
            Self::Weekly => "weekly",
            Self::Monthly => "monthly",
            Self::Yearly => "yearly",
            Self::Within => "within",
            Self::Label => "label",
            Self::Future => "future",
            Self::Undated => "undated",
            Self::Needed => "needed",
            Self::Unnamed => "unnamed",
        })
    }
}

impl PruneOptions {
    /// No rule yet.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Threads, memory, keys and the monitor.
        settings: Settings,
        /// Keeps the last so many snapshots.
        keep_last: usize,
        /// Keeps so many hours.
        keep_hourly: usize,
        /// Keeps so many days.
        keep_daily: usize,
        /// Keeps so many weeks, which start on Mondays.
        keep_weekly: usize,
        /// Keeps so many months.
        keep_monthly: usize,
        /// Keeps so many years.
        keep_yearly: usize,
        /// Says what would be dropped, and changes nothing.
        dry_run: bool,
    }

    /// Keeps every snapshot that is at most this much older than the latest of its series.
    #[must_use]
    pub fn keep_within(mut self, age: Duration) -> Self {
        self.keep_within = Some(age);
        self
    }

    /// Keeps every snapshot whose label matches this glob. It may be called again.
    #[must_use]
    pub fn keep_label(mut self, glob: impl Into<String>) -> Self {
        self.keep_labels.push(glob.into().into());
        self
    }

    /// Drops the snapshot with this number, counted from 1, whatever the rules say. It may be called
    /// again. Without any rule, all other snapshots are kept.
    #[must_use]
    pub fn drop_snapshot(mut self, number: u32) -> Self {
        self.dropped.push(number);
        self
    }

    pub(super) fn has_a_rule(&self) -> bool {
        self.keep_last > 0 || self.has_a_rule_by_date() || !self.keep_labels.is_empty()
    }

    fn has_a_rule_by_date(&self) -> bool {
        self.keep_within.is_some() || self.periods().iter().any(|&(count, ..)| count > 0)
    }

    fn periods(&self) -> [(usize, KeepReason, PeriodOf); 5] {
        [
            // An hour that a change of the clocks repeats is two hours.
            (self.keep_hourly, KeepReason::Hourly, |time| {
                let into_hour = i64::from(time.minute()) * 60 + i64::from(time.second());
                (time.timestamp().as_second() - into_hour, 0)
            }),
            (self.keep_daily, KeepReason::Daily, |time| {
                (time.year().into(), time.day_of_year())
            }),
            (self.keep_weekly, KeepReason::Weekly, |time| {
                let week = time.date().iso_week_date();
                (week.year().into(), week.week().into())
            }),
            (self.keep_monthly, KeepReason::Monthly, |time| {
                (time.year().into(), time.month().into())
            }),
            (self.keep_yearly, KeepReason::Yearly, |time| {
                (time.year().into(), 0)
            }),
        ]
    }

    /// For each of `snapshots`, the reasons to keep it. `now` is in seconds since 1970.
    pub(super) fn reasons(
        &self,
        snapshots: &[Snapshot],
        now: i64,
        zone: &TimeZone,
    ) -> Vec<Vec<KeepReason>> {
        let mut reasons = vec![Vec::new(); snapshots.len()];
        let mut series = BTreeMap::<_, Vec<_>>::new();
        let mut globs = GlobSet::default();
        for text in &self.keep_labels {
            for tokens in glob::parse(text).into_iter().chain([glob::literal(text)]) {
                globs.insert(&tokens, Anchor::Start, 0);
            }
        }
        let matches = |label: &str| globs.any_match(label.as_bytes(), |len, _| len == label.len());
        for (index, snapshot) in snapshots.iter().enumerate() {
            if self.dropped.contains(&snapshot.segment) {
                continue;
            } else if !self.has_a_rule() {
                reasons[index].push(KeepReason::Unnamed);
            } else if snapshot.time.is_some_and(|time| time.seconds() > now) {
                reasons[index].push(KeepReason::Future);
            } else {
                series.entry(&snapshot.series).or_default().push(index);
            }
            if snapshot.label.as_deref().is_some_and(matches) {
                reasons[index].push(KeepReason::Label);
            }
        }
        for members in series.values() {
            let time_of = |&index: &usize| {
                let time = jiff::Timestamp::from_second(snapshots[index].time?.seconds());
                Some(time.ok()?.to_zoned_datetime(zone.clone()))
            };
            let times = Vec::from_iter(members.iter().map(time_of));
            self.keep_in_series(&times, |member, reason| {
                reasons[members[member]].push(reason)
            });
        }
        reasons
    }

    /// `times` are those of one series, in the order of the archive, which need not be theirs.
    fn keep_in_series(
        &self,
        times: &[Option<ZonedDateTime>],
        mut keep: impl FnMut(usize, KeepReason),
    ) {
        for member in (0..times.len()).rev().take(self.keep_last.max(1)) {
            keep(member, KeepReason::Last);
        }
        let mut latest_first = Vec::new();
        for (member, time) in times.iter().enumerate() {
            match time {
                Some(time) => latest_first.push((time, member)),
                None if self.has_a_rule_by_date() => keep(member, KeepReason::Undated),
                None => {}
            }
        }
        latest_first.sort_by(|a, b| b.cmp(a));
        for (count, reason, period_of) in self.periods() {
            let periods = latest_first.chunk_by(|a, b| period_of(a.0) == period_of(b.0));
            for period in periods.take(count) {
                keep(period[0].1, reason);
            }
        }
        if let (Some(limit), Some(&(latest, _))) = (self.keep_within, latest_first.first()) {
            for &(time, member) in &latest_first {
                if latest.duration_since(time).unsigned_abs() <= limit {
                    keep(member, KeepReason::Within);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::Timestamp;

    /// Snapshots from lines of a series, a time and perhaps a label. It is 1 March 2026.
    fn kept(lines: &[&str], options: PruneOptions, hours_east: i8) -> Vec<usize> {
        let seconds = |time: &str| Some(time.parse::<jiff::Timestamp>().ok()?.as_second());
        let snapshot = |(segment, line): (u32, &&str)| {
            let words = Vec::from_iter(line.split(' '));
            Snapshot {
                segment,
                series: Some(words[0].into()),
                time: seconds(words[1]).map(|seconds| Timestamp::new(seconds, 0)),
                label: words.get(2).map(|label| label.to_string()),
                ..Snapshot::default()
            }
        };
        let snapshots = Vec::from_iter((1..).zip(lines).map(snapshot));
        let zone = TimeZone::fixed(jiff::tz::offset(hours_east));
        let reasons = options.reasons(&snapshots, seconds("2026-03-01T00:00Z").unwrap(), &zone);
        (0..lines.len())
            .filter(|&it| !reasons[it].is_empty())
            .collect()
    }

    #[test]
    fn each_rule_keeps_the_last_snapshot_of_its_latest_periods() {
        // The third is a Sunday, and the sixth is in February only at one hour east of Greenwich.
        let lines = [
            "a -",
            "a 2025-12-30T09:00Z v1.0",
            "a 2026-01-25T09:00Z",
            "a 2026-01-26T09:00Z",
            "a 2026-01-26T09:59Z",
            "a 2026-01-31T23:30Z",
            "a 2026-02-01T09:00Z",
        ];
        let (new, day) = (PruneOptions::new, Duration::from_secs(86_400));
        assert_eq!(kept(&lines, new().keep_last(2), 0), [5, 6]);
        assert_eq!(kept(&lines, new().keep_hourly(4), 0), [0, 2, 4, 5, 6]);
        assert_eq!(kept(&lines, new().keep_daily(3), 0), [0, 4, 5, 6]);
        assert_eq!(kept(&lines, new().keep_weekly(2), 0), [0, 2, 6]);
        assert_eq!(kept(&lines, new().keep_monthly(2), 0), [0, 5, 6]);
        assert_eq!(kept(&lines, new().keep_monthly(2), 1), [0, 4, 6]);
        assert_eq!(kept(&lines, new().keep_yearly(2), 0), [0, 1, 6]);
        assert_eq!(kept(&lines, new().keep_within(6 * day), 0), [0, 3, 4, 5, 6]);
        assert_eq!(kept(&lines, new().keep_label("v*"), 0), [1, 6]);
        assert_eq!(kept(&lines, new().drop_snapshot(3), 0), [0, 1, 3, 4, 5, 6]);
        assert_eq!(kept(&lines, new().keep_last(2).drop_snapshot(7), 0), [4, 5]);
    }

    #[test]
    fn each_series_is_counted_by_itself_and_the_future_counts_for_nothing() {
        let lines = [
            "a 2026-01-01T09:00Z",
            "b 2026-01-01T09:00Z",
            "a 2026-01-02T09:00Z",
            "a 2090-01-01T09:00Z",
            "a 2026-01-03T09:00Z",
            "a 2090-01-02T09:00Z",
        ];
        let new = PruneOptions::new;
        assert_eq!(kept(&lines, new().keep_daily(2), 0), [1, 2, 3, 4, 5]);
        assert_eq!(kept(&lines, new().keep_last(1), 0), [1, 3, 4, 5]);
        let within = new().keep_within(Duration::from_secs(86_400));
        assert_eq!(kept(&lines, within, 0), [1, 2, 3, 4, 5]);
    }
}
