//! What the index says of an archive's past: its snapshots, each path's versions, and what changed.

use std::sync::Arc;

use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::Selection;
use crate::model::time::Timestamp;
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::index::changes::Changes;
use crate::read::index::merge::Merged;
use crate::read::index::run::Run;
use crate::read::index::selected::matcher;
use crate::read::index::wanted::Wanted;
use crate::runtime::monitor::{Report, WarningKind};

/// The state of an archive after one of its segments.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// The number of regular files: in the paths that were backed up, or else in all the archive.
    pub files: u64,
    /// The sum of their sizes.
    pub content_bytes: u64,
    /// What its segment adds to the archive.
    pub archive_bytes: u64,
}

pub(super) fn snapshots(catalog: &Catalog, count: u32) -> Result<Vec<Snapshot>> {
    let text =
        |bytes: &[u8]| (!bytes.is_empty()).then(|| String::from_utf8_lossy(bytes).into_owned());
    let snapshots = (1..=count)
        .zip(&*catalog.segments)
        .map(|(number, segment)| {
            let occasion = &segment.note.occasion;
            let (files, content_bytes) = occasion
                .totals
                .map_or_else(|| count_files(catalog, number), Ok)?;
            Ok(Snapshot {
                segment: number,
                time: occasion.time,
                label: text(&occasion.label),
                host: text(&occasion.host),
                files,
                content_bytes,
                archive_bytes: segment.range.end - segment.range.start,
            })
        });
    snapshots.collect()
}

fn count_files(catalog: &Catalog, segments: u32) -> Result<(u64, u64)> {
    let (mut entries, mut totals) = (
        Merged::new(catalog, segments, Wanted::everything())?,
        (0, 0u64),
    );
    while let Some(entry) = entries.next_entry()? {
        if entry.kind.has_content() && entry.is_whole() {
            totals = (totals.0 + 1, totals.1.saturating_add(entry.size));
        }
    }
    Ok(totals)
}

impl Archive {
    /// One snapshot for each segment, oldest first.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        self.snapshots_until(&Selection::new())
    }

    /// Those up to the one that `selection` selects from.
    ///
    /// # Errors
    ///
    /// Fails if there is no such snapshot.
    pub fn snapshots_until(&self, selection: &Selection) -> Result<Vec<Snapshot>> {
        let catalog = self.begin().catalog()?;
        snapshots(&catalog, catalog.segments_wanted(selection)?)
    }

    /// Every entry that any segment has for the selected paths, in order of path and then of
    /// segment. That a path has gone is an entry of the kind [`Deleted`](crate::EntryKind::Deleted).
    ///
    /// # Errors
    ///
    /// Fails if a pattern matches nothing in any segment.
    pub fn versions(&self, selection: &Selection) -> Result<Vec<Entry>> {
        let catalog = self.begin().catalog()?;
        let (mut matcher, mut versions) = (matcher(&catalog, selection)?, Vec::new());
        let wanted = Arc::new(Wanted::subtrees(matcher.subtrees()));
        for segment in 0..catalog.segments_wanted(selection)? {
            let mut run = Run::new(&catalog, segment, &wanted, 1);
            while let Some(entry) = run.next_entry()? {
                versions.extend(matcher.selects(&entry).then_some(entry));
            }
        }
        matcher.finish(&catalog.origin().label)?;
        versions.sort_by(|a, b| name::compare(&a.path, &b.path));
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
        let reading = self.begin();
        let (catalog, context) = (reading.catalog()?, reading.context());
        let old = catalog.segments_wanted(&Selection::new().as_of_segment(segment))?;
        let mut changes = Changes::new(
            &catalog,
            selection,
            [old, catalog.segments_wanted(selection)?],
        )?;
        while let Some([old, new]) = changes.next_path()? {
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
        changes.matcher.finish(&reading.origin.label)?;
        Ok(reading.report())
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
