//! The writer thread's work: numbering blocks, closing entries, and keeping the index.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use foldhash::HashMap;

use super::batch::{DiskFile, MAX_BATCH_WEIGHT, OWN_BLOCK, Part, PartSource};
use super::index::SegmentIndex;
use super::segment::{Closing, Finished, SegmentWriter};
use super::worker::{BlockWorker, CodedBatch};
use crate::format::checksum;
use crate::format::directory::Trailer;
use crate::format::note::FIRST_BORROWED;
use crate::format::records::{Record, RecordWriter};
use crate::model::entry::{Entry, EntryStatus, Extents, Extras};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;

pub struct Assembler<W: Write> {
    context: Arc<Context>,
    segment: SegmentWriter<W>,
    records: RecordWriter,
    index: SegmentIndex,
    totals: Trailer,
    /// The number of entries that are not whole.
    marked: u64,
    /// For each batch so far, the number of its block.
    blocks: Vec<u32>,
    /// The entry that has parts yet to come, with the worst of its troubles.
    open: Option<(Entry, Option<Box<str>>)>,
    first_names: HashMap<u64, FirstName>,
    first_names_weight: usize,
    /// For `index`, `open` and `first_names`.
    charge: Charge,
    /// The weight of the present batch's later names, which the planner could not know.
    later_names_weight: usize,
    /// The later names that their batch had no room for. They follow it, once no entry is open.
    crowded_out: Vec<Part>,
    /// The files that go back to the planner, by path.
    postponed: BTreeMap<Vec<u8>, DiskFile>,
}

/// What the later names of a file take from the first.
struct FirstName {
    extents: Extents,
    checksum: u32,
    status: EntryStatus,
    extras: Option<Box<Extras>>,
}

impl<W: Write> Assembler<W> {
    pub fn new(worker: &BlockWorker, segment: SegmentWriter<W>) -> Self {
        Self {
            context: Arc::clone(&worker.context),
            segment,
            records: RecordWriter::for_stream(),
            index: SegmentIndex::new(),
            totals: Trailer::default(),
            marked: 0,
            blocks: Vec::new(),
            open: None,
            first_names: HashMap::default(),
            first_names_weight: 0,
            charge: worker.context.budget.charge("the index of the entries"),
            later_names_weight: 0,
            crowded_out: Vec::new(),
            postponed: BTreeMap::new(),
        }
    }

    /// Writes the next batch of the pipeline.
    pub fn write(&mut self, mut batch: CodedBatch) -> Result<()> {
        self.context.check_cancelled()?;
        self.blocks.push(self.segment.next_block());
        for extent in batch.chunks.iter_mut().flat_map(|it| &mut it.extents) {
            extent.block = self.blocks[extent.block as usize];
        }
        for extent in (batch.placed_chunks.iter_mut()).flat_map(|it| &mut it.extents) {
            extent.block = self.segment.number_of(extent.block);
        }
        (self.segment).list(batch.chunks.into_iter().chain(batch.placed_chunks));
        self.write_records(batch.parts)?;
        if let Some((header, mut payload)) = batch.block {
            self.segment.write_block(header, payload.bytes())?;
        }
        if self.open.is_none() {
            for part in std::mem::take(&mut self.crowded_out) {
                self.write_records([part])?;
            }
        }
        Ok(())
    }

    pub fn take_postponed(&mut self) -> BTreeMap<Vec<u8>, DiskFile> {
        std::mem::take(&mut self.postponed)
    }

    pub fn has_first_name(&self, link: u64) -> bool {
        self.first_names.contains_key(&link)
    }

    pub fn write_failure(&self, cause: std::io::Error) -> Error {
        self.segment.failure(cause)
    }

    pub fn is_empty(&self) -> bool {
        self.totals.entries == 0
    }

    pub fn finish(self, closing: &mut Closing) -> Result<Finished<W>> {
        if let Some(totals) = &mut closing.totals {
            // A walk cannot know which files will turn out not to be whole.
            totals.marked = totals.marked.max(self.marked);
        }
        self.segment
            .finish(closing, self.index.into_pages(), self.totals)
    }

    fn write_records(&mut self, parts: impl IntoIterator<Item = Part>) -> Result<()> {
        self.later_names_weight = 0;
        parts.into_iter().try_for_each(|part| self.add(part))?;
        let open_weight = self.open.as_ref().map_or(0, |(entry, _)| entry.weight());
        let weight = self.index.memory() + self.first_names_weight + 2 * open_weight;
        self.charge.set(weight as u64)?;
        (self.records.take_all().into_iter())
            .try_for_each(|frame| self.segment.write_entries(frame))
    }

    fn add(&mut self, mut part: Part) -> Result<()> {
        let entry = &mut part.record.entry;
        self.context.audience.narrow_to(entry);
        let is_new = !matches!(part.source, PartSource::Borrowed { .. });
        if let PartSource::Borrowed { extents, checksum } = &mut part.source {
            extents.drain(..).for_each(|it| entry.push_extent(it));
            entry.checksum = *checksum;
        }
        for extent in entry.extents.iter_mut().filter(|extent| !extent.is_hole()) {
            extent.block = match extent.block {
                OWN_BLOCK => self.segment.next_block(),
                borrowed @ FIRST_BORROWED.. => self.segment.borrow(borrowed)?,
                placed if matches!(part.source, PartSource::Placed) => {
                    self.segment.number_of(placed)
                }
                batch => self.blocks[batch as usize],
            };
        }
        let has_room = self.later_names_weight <= MAX_BATCH_WEIGHT;
        match (&part.source, self.first_names.get(&entry.link)) {
            (
                PartSource::Batch
                | PartSource::Disk(_)
                | PartSource::Split(_)
                | PartSource::Borrowed { .. }
                | PartSource::Placed,
                _,
            ) => {}
            (PartSource::Postponed(seen), _) | (PartSource::FirstNameOnDisk(seen), None) => {
                self.postponed.insert(part.record.entry.path, seen.clone());
                return Ok(());
            }
            (PartSource::FirstName, None) => {
                let message = format_args!("{} is a hard link to no earlier file", entry.label());
                return Err(Error::invalid(message).at(entry.path()));
            }
            (PartSource::FirstName | PartSource::FirstNameOnDisk(_), Some(_)) if !has_room => {
                self.crowded_out.push(part);
                return Ok(());
            }
            (PartSource::FirstName | PartSource::FirstNameOnDisk(_), Some(first)) => {
                first
                    .extents
                    .iter()
                    .for_each(|&extent| entry.push_extent(extent));
                (entry.checksum, entry.status) = (first.checksum, first.status);
                entry.extras.clone_from(&first.extras);
                self.later_names_weight += entry.weight();
                part.trouble = (!entry.is_whole())
                    .then(|| "it is another name of a file that was not read whole".into());
            }
        }
        if is_new {
            self.context.advance(entry.data_len());
        }

        let mut open = self.open.take();
        if let Some((so_far, trouble)) = &mut open {
            entry.checksum = checksum::join(so_far.checksum, entry.checksum, entry.size);
            if so_far.status >= entry.status {
                (entry.status, part.trouble) = (so_far.status, trouble.take());
            }
        }
        let Record { start, closes, .. } = part.record;
        self.records.push(&part.record.entry, start, closes);
        let entry = match open {
            None => part.record.entry,
            Some((mut so_far, _)) => {
                part.record
                    .append_to(&mut so_far)
                    .map_err(|_| too_many_extents(&so_far))?;
                so_far
            }
        };
        if closes {
            self.close(entry, part.trouble, is_new);
        } else {
            self.open = Some((entry, part.trouble));
        }
        Ok(())
    }

    /// An entry that is only listed again is not `is_new`, and the user is not told of it.
    fn close(&mut self, entry: Entry, trouble: Option<Box<str>>, is_new: bool) {
        // The later of two entries with one path must win, so the earlier is not to follow it.
        self.postponed.remove(&entry.path);
        let context = &self.context;
        if let Some(trouble) = trouble {
            let mark = if entry.status == EntryStatus::Changed {
                "changed"
            } else {
                "incomplete"
            };
            let message = format_args!("{}: {trouble}; it is marked as {mark}", entry.label());
            context.warn(WarningKind::Unreadable, Some(&entry.path), message);
        }
        if is_new {
            context.count_entry(&entry);
        }
        self.marked += u64::from(!entry.is_whole());
        self.index.push(&entry);
        self.totals.entries += 1;
        self.totals.content_bytes = self.totals.content_bytes.wrapping_add(entry.size);
        if entry.link != 0 && !self.first_names.contains_key(&entry.link) {
            self.first_names_weight += entry.weight();
            self.first_names.insert(
                entry.link,
                FirstName {
                    extents: entry.extents,
                    checksum: entry.checksum,
                    status: entry.status,
                    extras: entry.extras,
                },
            );
        }
    }
}

fn too_many_extents(entry: &Entry) -> Error {
    Error::new(
        ErrorKind::LimitExceeded,
        format_args!(
            "{} is in more pieces than an archive can hold",
            entry.label()
        ),
    )
    .at(entry.path())
    .with_remedy(Remedy::FewerExtents)
}
