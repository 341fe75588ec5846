//! What the index says of an archive's past: its snapshots, each path's versions, and what changed.

use foldhash::HashSet;

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::{Matcher, Selection};
use crate::model::time::Timestamp;
use crate::read::archive::Archive;
use crate::read::content::blocks::SegmentBlocks;
use crate::read::index::catalog::Catalog;
use crate::read::index::changes::Changes;
use crate::read::index::gaps::GapWatch;
use crate::read::index::history::View;
use crate::read::index::merge::Merged;
use crate::read::index::run::Run;
use crate::read::index::selected::{history_matcher, matcher};
use crate::read::index::wanted::Wanted;
use crate::runtime::monitor::{Report, WarningKind};

/// The state of an archive after one of its segments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// Counted from 1, for [`Selection::as_of_segment`].
    pub segment: u32,
    /// When it was taken. Only a backup has a time, a label or a host.
    pub time: Option<Timestamp>,
    /// The name that it was given.
    pub label: Option<String>,
    /// Where it was taken.
    pub host: Option<String>,
    /// The name of the series that it is counted in, for [`Selection::series`].
    pub series: Option<String>,
    /// The number of regular files: in the paths that were backed up, or else in all the archive.
    pub files: u64,
    /// The sum of their sizes.
    pub content_bytes: u64,
    /// What its segment adds to the archive, with its packs in a folder.
    pub archive_bytes: u64,
    /// The number of its entries that are not whole.
    pub marked: u64,
    /// Whether part of the history that it builds on is lost, so that it may lack files, or have
    /// earlier versions of them.
    pub has_gap: bool,
}

/// Describes each of `segments`, which are counted from 0.
pub(super) fn snapshots(catalog: &Catalog, segments: &[u32]) -> Result<Vec<Snapshot>> {
    let text =
        |bytes: &[u8]| (!bytes.is_empty()).then(|| String::from_utf8_lossy(bytes).into_owned());
    let (history, mut follows_gap) = (&catalog.history, false);
    let pack_bytes = pack_bytes(catalog);
    let describe = |&number: &u32| {
        let segment = &catalog.segments[number as usize];
        let info = &segment.note.snapshot;
        let (files, content_bytes) = match info.totals {
            Some(totals) => (totals.files, totals.content_bytes),
            None => count_files(catalog, number)?,
        };
        let marked = match info.totals.filter(|_| segment.note.entries.is_some()) {
            Some(totals) => totals.marked,
            None => count_marked(catalog, number)?,
        };
        // Cumulative segments build on each other.
        let is_cumulative = !info.is_standalone();
        follows_gap |= is_cumulative && history.has_gap(number);
        Ok(Snapshot {
            segment: number + 1,
            time: info.time,
            label: text(&info.label),
            host: text(&info.host),
            series: text(info.series_name()),
            files,
            content_bytes,
            archive_bytes: segment.range.end - segment.range.start + pack_bytes[number as usize],
            marked,
            has_gap: history.has_gap(number) || is_cumulative && follows_gap,
        })
    };
    segments.iter().map(describe).collect()
}

/// For each segment, the length of the packs that it is the first to name.
fn pack_bytes(catalog: &Catalog) -> Vec<u64> {
    let mut named = HashSet::default();
    let first_named = |blocks: &SegmentBlocks| {
        let sources = blocks.sources.values().map(|&(holder, _)| holder);
        let packs = sources.filter(|it| catalog.packs().contains(it) && named.insert(*it));
        let ranges = packs.map(|pack| &catalog.holder(pack).range);
        ranges.map(|range| range.end - range.start).sum()
    };
    catalog.blocks.segments.iter().map(first_named).collect()
}

fn count_files(catalog: &Catalog, segment: u32) -> Result<(u64, u64)> {
    let view = if catalog.history.is_standalone(segment) {
        View::Snapshot(segment)
    } else {
        View::After(segment + 1)
    };
    let mut entries = Merged::new(catalog, view, Wanted::everything())?;
    let mut totals = (0, 0u64);
    while let Some(entry) = entries.next_entry()? {
        if entry.kind.has_content() && entry.is_whole() {
            totals = (totals.0 + 1, totals.1.saturating_add(entry.size));
        }
    }
    Ok(totals)
}

/// The segment's own entries that are not whole.
fn count_marked(catalog: &Catalog, segment: u32) -> Result<u64> {
    let (mut run, mut marked) = (Run::of_segment(catalog, segment), 0);
    while let Some(entry) = run.next_entry()? {
        marked += u64::from(!entry.is_whole());
    }
    Ok(marked)
}

/// The selected entries that differ between two snapshots of a series, with a deletion for each that
/// only the earlier has.
fn changed_versions(
    catalog: &Catalog,
    matcher: &Matcher,
    [earlier, later]: [u32; 2],
) -> Result<Vec<Entry>> {
    let views = [View::Snapshot(earlier), View::Snapshot(later)];
    let mut changes = Changes::new(catalog, &matcher.subtrees(), views)?;
    let mut versions = Vec::new();
    while let Some([mut old, mut new]) = changes.next_path()? {
        let version = match (old.pop(), new.pop()) {
            (Some(old), Some(new)) if differences(&old, &new).is_none() => None,
            (Some(old), None) => Some(Entry {
                segment: later,
                ..Entry::new(old.path, EntryKind::Deleted, 0)
            }),
            (_, new) => new,
        };
        versions.extend(version.filter(|version| matcher.would_select(version)));
    }
    Ok(versions)
}

impl Archive {
    /// One snapshot for each segment, oldest first. The [`Monitor`](crate::Monitor) hears of any damage.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        self.snapshots_until(&Selection::new())
    }

    /// The snapshots up to the one that `selection` reads, of its series only if it names a series.
    ///
    /// # Errors
    ///
    /// Fails if there is no such snapshot.
    pub fn snapshots_until(&self, selection: &Selection) -> Result<Vec<Snapshot>> {
        let catalog = self.begin().into_hufpack()?.catalog()?;
        let mut segments = catalog.past(selection)?;
        // A file of a folder's volumes has its packs as segments.
        segments.retain(|&segment| !catalog.holder(segment).header.is_pack);
        snapshots(&catalog, &segments)
    }

    /// Every version that any segment has of the selected paths, in order of path and then of
    /// segment. That a path has gone is an entry of the kind [`Deleted`](EntryKind::Deleted).
    ///
    /// # Errors
    ///
    /// Fails if a pattern matches nothing in any segment.
    pub fn versions(&self, selection: &Selection) -> Result<Vec<Entry>> {
        let catalog = self.begin().into_hufpack()?.catalog()?;
        let (history, segments) = (&catalog.history, catalog.past(selection)?);
        // A full listing repeats what has not changed, and does not name what has gone.
        let full_listings = segments.iter().filter_map(|&earlier| {
            let later = history.successor(earlier)?;
            let is_full = history.chain(later).nth(1).is_none();
            (is_full && segments.binary_search(&later).is_ok()).then_some([earlier, later])
        });
        let full_listings = Vec::from_iter(full_listings);
        let is_full = HashSet::from_iter(full_listings.iter().map(|&[_, later]| later));
        let mut versions = Vec::new();
        let matcher = history_matcher(&catalog, selection, |entry| {
            if !is_full.contains(&entry.segment) {
                versions.push(entry);
            }
        })?;
        for pair in full_listings {
            versions.extend(changed_versions(&catalog, &matcher, pair)?);
        }
        versions.sort_by(|a, b| name::compare(&a.path, &b.path).then(a.segment.cmp(&b.segment)));
        Ok(versions)
    }

    /// Compares the selected entries with those that the archive had after `segment`, from the index
    /// alone. Each path that was added, removed or changed since is a warning of the kind
    /// [`Different`](WarningKind::Different).
    ///
    /// # Errors
    ///
    /// Fails if there is no such segment, or a pattern matches nothing on either side.
    pub fn diff_against(&self, segment: u32, selection: &Selection) -> Result<Report> {
        let operation = self.begin().into_hufpack()?;
        let (catalog, context) = (operation.catalog()?, operation.context());
        let earlier = selection.clone().as_of_segment(segment);
        let views = [catalog.view(&earlier)?, catalog.view(selection)?];
        let gaps = views.map(|view| GapWatch::new(&catalog, view, !selection.has_patterns()));
        let mut matcher = matcher(&catalog, selection)?;
        let mut changes = Changes::new(&catalog, &matcher.subtrees(), views)?;
        while let Some(mut pair) = changes.next_path()? {
            for (entries, gaps) in pair.iter_mut().zip(&gaps) {
                entries.retain(|entry| matcher.selects(entry));
                if let (Some(gaps), Some(entry)) = (gaps, entries.last()) {
                    gaps.see(entry);
                }
            }
            let [old, new] = pair;
            let (entry, how) = match (old.last(), new.last()) {
                (Some(old), Some(new)) => (
                    new,
                    differences(old, new).map(|what| format!("changed: {what}")),
                ),
                (None, Some(new)) => (new, Some("added".into())),
                (Some(old), None) => (old, Some("removed".into())),
                (None, None) => continue,
            };
            if let Some(how) = how {
                context.warn(
                    WarningKind::Different,
                    Some(&entry.path),
                    format_args!("{}: {how}", entry.label()),
                );
            }
            context.tally_entry(entry);
        }
        matcher.finish(&operation.archive.label)?;
        Ok(operation.report())
    }
}

/// In words, unless there are none that the index can show.
pub(super) fn differences(old: &Entry, new: &Entry) -> Option<String> {
    if old.kind != new.kind {
        return Some(format!("from {} to {}", old.kind.noun(), new.kind.noun()));
    }
    let (before, after) = (old.extras(), new.extras());
    let aspects = [
        (
            "content",
            (old.size, old.checksum) != (new.size, new.checksum),
        ),
        ("whether it is whole", old.status != new.status),
        ("target", before.target != after.target),
        ("device number", before.device != after.device),
        ("mode", old.mode != new.mode),
        ("owner", old.owner != new.owner),
        ("modification time", old.modified != new.modified),
        ("extended attributes", before.attributes != after.attributes),
    ];
    let differing: Vec<_> = aspects
        .iter()
        .filter(|(_, differs)| *differs)
        .map(|(what, _)| *what)
        .collect();
    (!differing.is_empty()).then(|| differing.join(", "))
}
