//! Dropping snapshots, and giving back the space that only they needed.

mod rules;

use std::path::Path;
use std::time::SystemTime;

use jiff::tz::TimeZone;

use super::change::{Change, Changing};
use super::history::{Snapshot, snapshots};
use super::rewrite::{DeadBytes, Plan, rewrite_in_place};
use crate::model::error::{Error, Result};
use crate::model::select::Selection;
use crate::model::time::Timestamp;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::{History, View};
use crate::runtime::monitor::Report;
pub use rules::{KeepReason, PruneOptions};

/// What [`prune`] did. The snapshots are as they were before it, with their old numbers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pruned {
    /// The snapshots that stay, which are now numbered from 1.
    pub kept: Vec<Snapshot>,
    /// For each snapshot in `kept`, why it stays.
    pub reasons: Vec<Vec<KeepReason>>,
    /// The snapshots that were dropped.
    pub dropped: Vec<Snapshot>,
    /// Its `archive_bytes` is the length of the new archive, if one was written.
    pub report: Report,
}

/// Drops the snapshots of `archive` that no rule keeps.
///
/// The new archive is written aside and checked, and only then takes the old one's place. Backups
/// and appends wait meanwhile. It has the old one's key, and each snapshot keeps its time, label,
/// series, level and parity.
///
/// In a folder of volumes, which is named as for [`backup`](crate::backup), only the volumes that are
/// small or hold much that is dead are read and written anew.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if there is no rule and no snapshot to drop, if that is not
/// there or none would be left, if the archive is damaged, or if the new one cannot be written.
pub fn prune(archive: impl AsRef<Path>, options: &PruneOptions) -> Result<Pruned> {
    if !options.has_a_rule() && options.dropped.is_empty() {
        return Err(Error::invalid(
            "no rule says which snapshots to keep, so nothing was pruned",
        ));
    }
    let context = crate::sys::context(&options.settings)?;
    let change = (archive.as_ref(), Change::Prune);
    let ((mut pruned, plan), changing) =
        Changing::plan(change, &context, options.dry_run, |it| decide(it, options))?;
    let mut archive_bytes = 0;
    if let Some(changing) = changing {
        // A snapshot may be named because of a secret, which `remove` could then no longer find.
        let dead_bytes = if options.dropped.is_empty() {
            DeadBytes::Reclaim
        } else {
            DeadBytes::Purge
        };
        archive_bytes = rewrite_in_place(&changing, &plan, dead_bytes)?;
    }
    pruned.report = Report {
        archive_bytes,
        ..context.report()
    };
    Ok(pruned)
}

/// Which snapshots stay, and the plan for an archive of those.
fn decide(catalog: &Catalog, options: &PruneOptions) -> Result<(Pruned, Plan)> {
    for &number in &options.dropped {
        catalog.view(&Selection::new().as_of_segment(number))?;
    }
    // A file of a folder's volumes has its packs as segments. They are no snapshots, and always go.
    let is_pack = |segment: u32| catalog.holder(segment).header.is_pack;
    let mut segments = catalog.past(&Selection::new())?;
    let mut reasons = vec![Vec::new(); segments.len()];
    segments.retain(|&segment| !is_pack(segment));
    let all = snapshots(catalog, &segments)?;
    let is_snapshot = |number: u32| all.iter().any(|it| it.segment == number);
    if let Some(number) = options.dropped.iter().find(|&&it| !is_snapshot(it)) {
        return Err(Error::invalid(format_args!(
            "segment {number} is no snapshot, so nothing was pruned"
        )));
    }
    let now = Timestamp::from(SystemTime::now()).seconds();
    let by_rules = options.reasons(&all, now, &TimeZone::system());
    for (&segment, found) in segments.iter().zip(by_rules) {
        reasons[segment as usize] = found;
    }
    let may_stay = |&segment: &u32| !is_pack(segment) && !options.dropped.contains(&(segment + 1));
    keep_what_is_needed(&catalog.history, &may_stay, &mut reasons);
    let (kept, dropped): (Vec<_>, Vec<_>) =
        (all.into_iter()).partition(|it| !reasons[it.segment as usize - 1].is_empty());
    reasons.retain(|reasons| !reasons.is_empty());
    if kept.is_empty() {
        return Err(Error::invalid(
            "no snapshot would be left, so nothing was pruned",
        ));
    }
    let segments = Vec::from_iter(kept.iter().map(|snapshot| snapshot.segment - 1));
    let pruned = Pruned {
        kept,
        reasons,
        dropped,
        report: Report::default(),
    };
    Ok((pruned, Plan::new(catalog, &segments, None)?))
}

/// A cumulative segment says only what changed, and a dropped one is folded into the next. So the last
/// of each run of them stays, and so do the snapshots that it was added on top of, of those that
/// `may_stay`.
fn keep_what_is_needed(
    history: &History,
    may_stay: &impl Fn(&u32) -> bool,
    reasons: &mut [Vec<KeepReason>],
) {
    let segments = Vec::from_iter(0..reasons.len() as u32);
    let runs = segments.chunk_by(|&a, &b| history.is_standalone(a) == history.is_standalone(b));
    for run in runs.filter(|run| !history.is_standalone(run[0])) {
        let Some(last) = run.iter().copied().rfind(may_stay) else {
            continue;
        };
        let beneath = history.layers(View::After(last)).into_iter();
        let beneath = beneath.filter(|&layer| history.is_standalone(layer));
        for needed in beneath.filter(may_stay).chain([last]) {
            if reasons[needed as usize].is_empty() {
                reasons[needed as usize].push(KeepReason::Needed);
            }
        }
    }
}
