//! Which snapshots are kept.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::ops::history::Snapshot;
use crate::runtime::context::Settings;

/// Gives a date's year, and the number of its day, week or month in that.
type PeriodOf = fn(Date) -> (i16, i16);

/// The rules for [`prune`](crate::prune), which keeps what any of them keeps.
///
/// A rule by date keeps the latest snapshot of each of the latest days, weeks or months that have
/// one, in local time. It also keeps every segment that has no time. The last segment always stays.
#[derive(Clone, Debug, Default)]
pub struct PruneOptions {
    pub(super) settings: Settings,
    keep_last: usize,
    keep_daily: usize,
    keep_weekly: usize,
    keep_monthly: usize,
    pub(super) dry_run: bool,
}

impl PruneOptions {
    /// No rule yet.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Threads, memory, keys and the monitor.
        settings: Settings,
        /// Keeps the last so many segments.
        keep_last: usize,
        /// Keeps so many days.
        keep_daily: usize,
        /// Keeps so many weeks, which start on Mondays.
        keep_weekly: usize,
        /// Keeps so many months.
        keep_monthly: usize,
        /// Says what would be dropped, and changes nothing.
        dry_run: bool,
    }

    pub(super) fn has_a_rule(&self) -> bool {
        [
            self.keep_last,
            self.keep_daily,
            self.keep_weekly,
            self.keep_monthly,
        ] != [0; 4]
    }

    /// Whether each of `snapshots` is kept.
    pub(super) fn keeps(&self, snapshots: &[Snapshot], zone: &TimeZone) -> Vec<bool> {
        let mut keeps = vec![false; snapshots.len()];
        keeps
            .iter_mut()
            .rev()
            .take(self.keep_last.max(1))
            .for_each(|keep| *keep = true);
        let periods: [(usize, PeriodOf); 3] = [
            (self.keep_daily, |date| (date.year(), date.day_of_year())),
            (self.keep_weekly, |date| {
                (
                    date.iso_week_date().year(),
                    date.iso_week_date().week().into(),
                )
            }),
            (self.keep_monthly, |date| (date.year(), date.month().into())),
        ];
        for (count, period_of) in periods.into_iter().filter(|&(count, _)| count > 0) {
            let mut last_of_each = BTreeMap::new();
            for (index, snapshot) in snapshots.iter().enumerate() {
                match snapshot
                    .time
                    .and_then(|time| jiff::Timestamp::from_second(time.seconds()).ok())
                {
                    Some(time) => {
                        // Times need not be in the order of the segments.
                        let period = period_of(zone.to_datetime(time).date());
                        let last = last_of_each.entry(period).or_insert((time, index));
                        *last = (time, index).max(*last);
                    }
                    None => keeps[index] = true,
                }
            }
            last_of_each
                .values()
                .rev()
                .take(count)
                .for_each(|&(_, index)| keeps[index] = true);
        }
        keeps
    }
}

#[cfg(test)]
#[test]
fn each_rule_keeps_the_last_snapshot_of_its_latest_periods() {
    // The second is a Sunday, and the fifth is in February only at one hour east of Greenwich.
    let times = [
        "",
        "2026-01-25T09:00Z",
        "2026-01-26T09:00Z",
        "2026-01-26T10:00Z",
        "2026-01-31T23:30Z",
        "2026-02-01T09:00Z",
    ];
    let snapshots = times.map(|time| Snapshot {
        segment: 0,
        time: (time.parse::<jiff::Timestamp>().ok())
            .map(|time| crate::model::time::Timestamp::new(time.as_second(), 0)),
        label: None,
        host: None,
        files: 0,
        content_bytes: 0,
        archive_bytes: 0,
    });
    let kept = |options: PruneOptions, hours| -> Vec<_> {
        let keeps = options.keeps(&snapshots, &TimeZone::fixed(jiff::tz::offset(hours)));
        (0..keeps.len()).filter(|&index| keeps[index]).collect()
    };
    assert_eq!(kept(PruneOptions::new().keep_last(2), 0), [4, 5]);
    assert_eq!(kept(PruneOptions::new().keep_daily(3), 0), [0, 3, 4, 5]);
    assert_eq!(kept(PruneOptions::new().keep_weekly(5), 0), [0, 1, 5]);
    assert_eq!(kept(PruneOptions::new().keep_monthly(2), 0), [0, 4, 5]);
    assert_eq!(
        kept(PruneOptions::new().keep_monthly(2).keep_last(1), 1),
        [0, 3, 5]
    );
}
