//! What a snapshot is taken of, and how that is compared with the one before it.

use std::io::{Read, Write};
use std::path::Path;

use super::options::BackupOptions;
use super::{guard, series};
use crate::format::note::SegmentId;
use crate::format::snapshot::Totals;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name::escape_path;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::View;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::monitor::FileChanges;
use crate::write::{ArchiveWriter, Baseline, Inputs, Purpose, Reuse};

pub enum Source<'a> {
    Disk(Box<Inputs>),
    /// The name to store it under, and its content.
    Stream(&'a Path, &'a mut dyn Read),
}

/// What a snapshot takes from the one before it in its series. The default is for the first.
#[derive(Default)]
pub struct Comparison {
    /// The snapshot that the new entries change, unless they are a full listing.
    pub parent: Option<SegmentId>,
    /// For files on the disk.
    baseline: Option<Baseline>,
    /// For a stream: the snapshot before it, and whether that forbids empty content.
    previous: Option<(Previous, bool)>,
}

/// A snapshot that a stream follows.
struct Previous {
    segment: u32,
    files: u64,
    /// The snapshot's entry, if it has just one.
    only_entry: Option<Entry>,
}

impl Source<'_> {
    /// The same source, if it can be read twice.
    pub fn again(&self) -> Option<Source<'static>> {
        match self {
            Self::Disk(inputs) => Some(Source::Disk(inputs.clone())),
            Self::Stream(..) => None,
        }
    }

    /// `previous` is the last snapshot of the series, counted from 0.
    pub fn compare_with(
        &self,
        catalog: &Catalog,
        previous: u32,
        mut reuse: Reuse,
        options: &BackupOptions,
    ) -> Result<Comparison> {
        let note = &catalog.segments[previous as usize].note;
        let listing = |wanted| Merged::new(catalog, View::Snapshot(previous), wanted);
        let first = listing(Wanted::top_of(b""))?.next_entry()?;
        let Self::Disk(inputs) = self else {
            let totals = note.snapshot.totals.unwrap_or_default();
            let previous = Previous {
                segment: previous,
                files: totals.files,
                only_entry: first.filter(|_| totals.entries == 1),
            };
            let needs_content = totals.content_bytes > 0 && !options.allow_empty;
            return Ok(Comparison {
                previous: Some((previous, needs_content)),
                ..Comparison::default()
            });
        };
        if !options.allow_empty {
            guard::check_paths(catalog, previous, inputs)?;
        }
        if options.reread {
            reuse.is_trusted.fill(false);
        }
        // No entry can say that the top directory has gone.
        let loses_top = first.is_some_and(|it| it.path.is_empty()) && !inputs.stores_top();
        let is_full = loses_top
            || !reuse.is_trusted[previous as usize]
            || catalog.history.has_gap(previous)
            || series::is_chain_too_long(catalog, previous);
        let parent = note.id.filter(|_| !is_full);
        let purpose = match parent {
            Some(_) => Purpose::Delta,
            None => Purpose::FullListing,
        };
        let baseline = Baseline::new(listing(Wanted::everything())?, reuse, purpose)?;
        Ok(Comparison {
            parent,
            baseline: Some(baseline),
            previous: None,
        })
    }

    /// Gives `writer` the snapshot's entries and totals.
    pub fn fill<W: Write + Send + 'static>(
        self,
        writer: &mut ArchiveWriter<W>,
        comparison: Comparison,
    ) -> Result<FileChanges> {
        let (name, content) = match self {
            Self::Stream(name, content) => (name, content),
            Self::Disk(inputs) => {
                let summary = writer.add_inputs(*inputs, comparison.baseline)?;
                writer.closing.totals = Some(summary.totals);
                return Ok(summary.changes);
            }
        };
        let stored = writer.add_stream_as_file(name, content)?;
        writer.closing.totals.insert(Totals::default()).add(&stored);
        let mut changes = FileChanges::default();
        let Some((previous, needs_content)) = comparison.previous else {
            return Ok(FileChanges { new: 1, ..changes });
        };
        if needs_content && stored.size == 0 {
            let what = format_args!("{} has become empty", escape_path(name));
            return Err(guard::refusal(what, previous.segment));
        }
        if previous.only_entry.is_some_and(|it| it.path == stored.path) {
            changes.changed = 1;
        } else {
            (changes.new, changes.deleted) = (1, previous.files);
        }
        Ok(changes)
    }
}
