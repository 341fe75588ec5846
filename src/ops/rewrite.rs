//! Writing all that can be read of an archive anew, segment for segment.

use std::collections::HashSet;
use std::io::Write;
use std::sync::Arc;

use crate::format::cipher::ArchiveKey;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::select::Selection;
use crate::read::content::ordered::{OrderedReader, Stretch};
use crate::read::index::catalog::Catalog;
use crate::read::index::changes::Changes;
use crate::read::index::links::LinkCheck;
use crate::read::index::run::Run;
use crate::runtime::context::Context;
use crate::write::{ArchiveWriter, Batcher, CreateOptions, Heritage, PartSource, SegmentPlan};

/// The blocks of this many entries are decoded ahead together.
const BATCH: usize = 4096;

/// Keeps each snapshot's time and label, and stores duplicates once wherever the archive does.
/// `key` encrypts the result, whatever `options` say. Returns its length.
pub fn rewrite<W: Write + Send + 'static>(
    catalog: &Catalog,
    selection: &Selection,
    (mut out, label): (W, &str),
    options: &CreateOptions,
    key: Option<Arc<ArchiveKey>>,
) -> Result<u64> {
    let (origin, count) = (catalog.origin(), catalog.segments_wanted(selection)?);
    let start = |out, options: &CreateOptions, plan| {
        ArchiveWriter::start(out, label, Arc::clone(&origin.context), options, plan)
    };
    let (mut heritage, mut len) = (Heritage::with_key(key), 0);
    if count == 0 {
        let plan = SegmentPlan {
            heritage,
            ..SegmentPlan::default()
        };
        return Ok(start(out, options, plan)?.finish()?.1.archive_bytes);
    }
    for (number, segment) in (0..count).zip(&*catalog.segments) {
        let (mut all, mut links) = (
            entries_of(catalog, selection, number)?,
            LinkCheck::default(),
        );
        let mut next_batch = || -> Result<Vec<Entry>> {
            let mut batch = all.by_ref().take(BATCH).collect::<Result<Vec<_>>>()?;
            batch
                .iter_mut()
                .for_each(|entry| links.check(entry, origin));
            Ok(batch)
        };
        let mut entries = next_batch()?;
        // A stream may share no extent. Having no name, it sorts before all that have one.
        let may_have_stream = entries.iter().any(|entry| entry.kind == EntryKind::Stream)
            || entries.len() == BATCH && entries[BATCH - 1].path.is_empty();
        let dedup = (options.dedup || segment.header.shared_extents) && !may_have_stream;
        let shares = dedup && (segment.note.chunk_lists.is_some() || options.dedup && count > 1);
        let mut occasion = segment.note.occasion.clone();
        occasion.totals.take_if(|_| selection.has_patterns());
        let mut writer = start(
            out,
            &options.clone().dedup(dedup),
            SegmentPlan {
                is_pending: false,
                shares,
                occasion,
                heritage,
            },
        )?;
        let mut copier = Copier {
            context: &origin.context,
            options,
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
        let report;
        (out, report, heritage) = writer.finish_and_hand_on()?;
        len += report.archive_bytes;
    }
    Ok(len)
}

/// All that a segment has, or else what it changes among the selected paths.
fn entries_of(
    catalog: &Catalog,
    selection: &Selection,
    segment: u32,
) -> Result<Box<dyn Iterator<Item = Result<Entry>>>> {
    if selection.has_patterns() {
        return Ok(Box::new(
            Changes::new(catalog, selection, [segment, segment + 1])?.into_segment(),
        ));
    }
    let mut run = Run::of_segment(catalog, segment);
    Ok(Box::new(std::iter::from_fn(move || {
        run.next_entry().transpose()
    })))
}

struct Copier<'a> {
    context: &'a Context,
    options: &'a CreateOptions,
    reader: OrderedReader,
    links: HashSet<u64>,
    lost_links: HashSet<u64>,
}

impl Copier<'_> {
    fn copy(&mut self, entry: &Entry, feed: &mut Batcher) -> Result<()> {
        let (mut status, mut metadata) = (entry.status, entry.metadata());
        self.options.normalize_entry(&mut metadata);
        if entry.link != 0 && entry.kind.has_content() && !self.links.insert(entry.link) {
            feed.begin(metadata, PartSource::FirstName, 0)?;
            if self.lost_links.contains(&entry.link) {
                status = EntryStatus::Lost;
            }
        } else {
            let is_stream = entry.kind == EntryKind::Stream;
            feed.begin(metadata, PartSource::Batch, entry.size)?;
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
            self.context.name_loss(entry, complaint);
        }
        Ok(())
    }
}
