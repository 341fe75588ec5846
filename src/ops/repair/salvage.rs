//! Copying all that can be read of a damaged archive to a new one, segment for segment.

use std::collections::HashSet;
use std::sync::Arc;

use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::read::content::ordered::{OrderedReader, Stretch};
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::links::LinkCheck;
use crate::read::index::run::Run;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::store::storage::Storage;
use crate::sys::output::OutputFile;
use crate::write::{ArchiveWriter, CreateOptions, Feed, PartSource};

/// Returns the length of the new archive.
pub fn salvage(storage: &Storage, output: &OutputFile, options: &CreateOptions) -> Result<u64> {
    let (origin, context) = (&storage.origin, &storage.origin.context);
    let catalog = Catalog::load(storage, &FrameReader::new(origin))?;
    let start = |options: &CreateOptions| {
        ArchiveWriter::start(
            output.writer(),
            &output.label,
            Arc::clone(context),
            options,
            false,
        )
    };
    if catalog.segments.is_empty() {
        return Ok(start(options)?.finish()?.1.archive_bytes);
    }
    let mut len = 0;
    for (number, segment) in (0..).zip(&*catalog.segments) {
        let (mut run, mut links) = (Run::of_segment(&catalog, number), LinkCheck::default());
        let mut next_batch = || -> Result<Vec<Entry>> {
            let batch = std::iter::from_fn(|| run.next_entry().transpose()).take(4096);
            let mut batch = batch.collect::<Result<Vec<_>>>()?;
            batch
                .iter_mut()
                .for_each(|entry| links.check(entry, origin));
            Ok(batch)
        };
        let mut entries = next_batch()?;
        // A stream may share no extent. Having no name, it sorts before all that have one.
        let may_have_stream = entries.iter().any(|entry| entry.kind == EntryKind::Stream)
            || entries.last().is_some_and(|last| last.path.is_empty());
        let mut writer = start(
            &options
                .clone()
                .dedup(segment.header.shared_extents && !may_have_stream),
        )?;
        let mut copier = Copier {
            context,
            reader: OrderedReader::new(&catalog.blocks),
            links: HashSet::new(),
            lost_links: HashSet::new(),
        };
        while !entries.is_empty() {
            entries
                .iter()
                .for_each(|entry| copier.reader.expect(entry, 0..entry.size));
            writer.feed(|feed| {
                entries
                    .iter()
                    .try_for_each(|entry| copier.copy(entry, feed))
            })?;
            entries = next_batch()?;
        }
        len += writer.finish()?.1.archive_bytes;
    }
    Ok(len)
}

struct Copier<'a> {
    context: &'a Context,
    reader: OrderedReader,
    links: HashSet<u64>,
    lost_links: HashSet<u64>,
}

impl Copier<'_> {
    fn copy(&mut self, entry: &Entry, feed: &mut Feed) -> Result<()> {
        let mut status = entry.status;
        if entry.link != 0 && entry.kind.has_content() && !self.links.insert(entry.link) {
            feed.begin(entry.metadata(), PartSource::FirstName, 0)?;
            if self.lost_links.contains(&entry.link) {
                status = EntryStatus::Lost;
            }
        } else {
            let is_stream = entry.kind == EntryKind::Stream;
            feed.begin(entry.metadata(), PartSource::Batch, entry.size)?;
            let is_sound = self
                .reader
                .read(entry, 0..entry.size, |stretch| match stretch {
                    Stretch::Data(mut bytes) => feed.read_all(&mut bytes).map(drop),
                    Stretch::Hole(len) | Stretch::Lost(len) => {
                        feed.hole(len);
                        Ok(())
                    }
                })?;
            if !is_sound || is_stream && entry.extents.iter().any(|extent| extent.is_hole()) {
                status = EntryStatus::Lost;
                self.lost_links.insert(entry.link);
            }
            feed.end(status, None);
            // Its blocks must hold nothing else, and only nameless entries have come before it.
            if is_stream {
                feed.flush()?;
            }
        }
        if let Some(complaint) = status.complaint() {
            self.context.warn(
                WarningKind::Lost,
                Some(&entry.path),
                format_args!("{} {complaint}", entry.label()),
            );
        }
        Ok(())
    }
}
