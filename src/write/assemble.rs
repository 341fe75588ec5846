//! The writer thread's work: numbering blocks, closing entries, and keeping the index.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use super::batch::{Batch, BatchSink, Batcher, MAX_BATCH_WEIGHT, OWN_BLOCK, Part, PartSource};
use super::gather::{Gatherer, check_unchanged, read_attributes, unreadable};
use super::job::{BlockWorker, CodedBatch};
use super::segment::SegmentWriter;
use crate::format::checksum;
use crate::format::directory::Trailer;
use crate::format::index::IndexBuilder;
use crate::format::records::{Record, RecordWriter};
use crate::model::entry::{Entry, EntryStatus, Extents, Extras};
use crate::model::error::{Error, ErrorKind, Result, describe};
use crate::model::remedy::Remedy;
use crate::runtime::monitor::WarningKind;
use crate::sys::location::Location;
use crate::sys::status::Stamp;

pub struct Assembler<W: Write> {
    worker: Arc<BlockWorker>,
    segment: SegmentWriter<W>,
    records: RecordWriter,
    index: IndexBuilder,
    totals: Trailer,
    /// For each batch so far, the number of its block.
    blocks: Vec<u32>,
    /// The entry that has parts yet to come, with the worst of its troubles.
    open: Option<(Entry, Option<Box<str>>)>,
    first_names: HashMap<u64, FirstName>,
    /// The weight of the present batch's later names, which the planner could not know.
    later_names_weight: usize,
    /// Each gets batches of its own, once no entry is open.
    postponed: Vec<(Entry, PartSource)>,
}

/// What the later names of a file take from the first.
struct FirstName {
    extents: Extents,
    checksum: u32,
    status: EntryStatus,
    extras: Option<Box<Extras>>,
}

impl<W: Write> Assembler<W> {
    pub fn new(worker: &Arc<BlockWorker>, segment: SegmentWriter<W>) -> Self {
        Self {
            worker: Arc::clone(worker),
            segment,
            records: RecordWriter::for_stream(),
            index: IndexBuilder::new(),
            totals: Trailer::default(),
            blocks: Vec::new(),
            open: None,
            first_names: HashMap::new(),
            later_names_weight: 0,
            postponed: Vec::new(),
        }
    }

    /// Writes the next batch of the pipeline.
    pub fn take(&mut self, batch: CodedBatch) -> Result<()> {
        self.blocks.push(self.segment.next_block());
        self.write(batch)?;
        if self.open.is_none() {
            for (entry, source) in std::mem::take(&mut self.postponed) {
                let worker = Arc::clone(&self.worker);
                let mut batcher = Batcher::new(&worker, &mut *self);
                match source {
                    PartSource::Postponed(parent, stamp) => {
                        read_to_end(&worker, &mut batcher, entry, &parent, stamp)?;
                    }
                    source => batcher.begin(entry, source, 0)?,
                }
                batcher.flush()?;
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.totals.entries == 0
    }

    /// Ends the segment, and returns the output and the segment's length.
    pub fn finish(self) -> Result<(W, u64)> {
        self.segment.finish(self.index.into_pages(), self.totals)
    }

    fn write(&mut self, batch: CodedBatch) -> Result<()> {
        self.worker.context.check_cancelled()?;
        self.later_names_weight = 0;
        for part in batch.parts {
            self.add(part)?;
        }
        for frame in self.records.take_all() {
            self.segment.write_entries(frame)?;
        }
        match batch.block {
            Some((header, mut payload)) => self.segment.write_block(header, payload.bytes()),
            None => Ok(()),
        }
    }

    fn add(&mut self, mut part: Part) -> Result<()> {
        let entry = &mut part.record.entry;
        for extent in entry.extents.iter_mut().filter(|extent| !extent.is_hole()) {
            extent.block = match extent.block {
                OWN_BLOCK => self.segment.next_block(),
                batch => self.blocks[batch as usize],
            };
        }
        let has_room = self.later_names_weight <= MAX_BATCH_WEIGHT;
        match (&part.source, self.first_names.get(&entry.link)) {
            (PartSource::Batch | PartSource::Disk(..), _) => {}
            (PartSource::FirstName, Some(first)) if has_room => {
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
            // A later name also waits here if its first name does.
            (PartSource::FirstName | PartSource::Postponed(..), _) => {
                self.postponed.push((part.record.entry, part.source));
                return Ok(());
            }
        }
        self.worker.context.advance(entry.size);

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
        match closes {
            true => self.close(entry, part.trouble),
            false => self.open = Some((entry, part.trouble)),
        }
        Ok(())
    }

    fn close(&mut self, entry: Entry, trouble: Option<Box<str>>) {
        let context = &self.worker.context;
        if let Some(trouble) = trouble {
            let mark = if entry.status == EntryStatus::Changed {
                "changed"
            } else {
                "incomplete"
            };
            let message = format_args!("{}: {trouble}; it is marked as {mark}", entry.label());
            context.warn(WarningKind::Unreadable, Some(&entry.path), message);
        }
        context.count_entry(&entry);
        self.index.push(&entry);
        self.totals.entries += 1;
        self.totals.content_bytes = self.totals.content_bytes.wrapping_add(entry.size);
        if entry.link != 0 {
            self.first_names.entry(entry.link).or_insert(FirstName {
                extents: entry.extents,
                checksum: entry.checksum,
                status: entry.status,
                extras: entry.extras,
            });
        }
    }
}

/// Adds all that a file gives, whatever length it claims.
fn read_to_end(
    worker: &BlockWorker,
    batcher: &mut Batcher<impl BatchSink>,
    mut entry: Entry,
    parent: &Arc<Location>,
    stamp: Stamp,
) -> Result<()> {
    let file = Gatherer::new(&worker.options).open(parent, &entry);
    let file = file.map_err(unreadable).and_then(|file| {
        check_unchanged(&file, stamp)?;
        read_attributes(&file, &mut entry)?;
        Ok(file)
    });
    batcher.begin(entry, PartSource::Batch, 0)?;
    let outcome = match file {
        Ok(file) => match batcher.read_all(&mut file.reader())? {
            Ok(_) => check_unchanged(&file, stamp),
            Err(cause) => Err((
                EntryStatus::Incomplete,
                format!("cannot read it: {}", describe(cause)),
            )),
        },
        // None of it is stored, so it is more than changed.
        Err((_, trouble)) => Err((EntryStatus::Incomplete, trouble)),
    };
    if let Err((status, trouble)) = outcome {
        batcher.end(status, Some(trouble.into()));
    }
    Ok(())
}

impl<W: Write> BatchSink for &mut Assembler<W> {
    fn submit(&mut self, batch: Batch) -> Result<()> {
        let coded = self.worker.code(batch, None)?;
        self.write(coded)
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
