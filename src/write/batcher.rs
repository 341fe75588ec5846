//! Cutting the run of entries into batches, each of which becomes at most one block.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::assembly::{BatchJob, BatchQueue};
use super::batch::{Batch, MAX_BATCH_WEIGHT, OWN_BLOCK, Part, PartSource};
use super::dedup::{Deduplicator, History, KnownChunks};
use super::worker::BlockWorker;
use crate::format::chunks::StoredChunk;
use crate::format::limits::MAX_RECORDS;
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryStatus, Extent};
use crate::model::error::Result;

/// The size that the text files of `/sys` claim. Only a file in one batch may turn out shorter.
const NOMINAL_SIZE: u64 = 4096;

/// A batch may have a part for each this many bytes of the block size.
const BYTES_FOR_EACH_PART: usize = 2 << 10;

/// Content of unknown length starts in so short a buffer. Clearing a whole block's huge page would take
/// longer than coding a short input.
const FIRST_BUFFER: usize = 256 << 10;

/// Makes a segment's batches into jobs, numbered from its start.
pub struct Submitter {
    worker: Arc<BlockWorker>,
    deduplicator: Option<Deduplicator>,
    submitted: u64,
}

impl Submitter {
    /// `known` is what earlier segments hold, if this one is to list its chunks as they did.
    pub fn new(worker: &Arc<BlockWorker>, known: Option<KnownChunks>) -> Result<Self> {
        let BlockWorker {
            context, options, ..
        } = &**worker;
        let mut deduplicator = None;
        if options.dedup {
            let history = if !options.is_dedup_chosen {
                History::whole
            } else if known.is_none() || options.latest_time.is_some() {
                History::exact
            } else {
                // No two snapshots are alike anyway, unless that is asked for.
                History::fitted_to
            };
            let (backend, seed) = (worker.backend, worker.chunking_seed);
            let new = Deduplicator::new(backend, seed, known, history, &context.budget)?;
            deduplicator = Some(new);
        }
        Ok(Self {
            worker: Arc::clone(worker),
            deduplicator,
            submitted: 0,
        })
    }

    /// Once all jobs are done: every chunk that is known.
    pub fn into_known(self) -> KnownChunks {
        (self.deduplicator.map(Deduplicator::into_known)).unwrap_or_default()
    }

    fn job(&mut self, batch: Batch) -> BatchJob {
        let turns = self.deduplicator.as_mut().map(Deduplicator::next_turns);
        self.submitted += 1;
        let worker = Arc::clone(&self.worker);
        Box::new(move || worker.code(batch, turns))
    }
}

/// Takes entries one at a time: `begin`, then any content, then `end`.
pub type Batcher<'a> = BatcherFor<dyn BatchQueue + 'a>;

/// A [`Batcher`] as its owner holds it, who needs the queue back.
pub struct BatcherFor<Q: ?Sized> {
    worker: Arc<BlockWorker>,
    submitter: Submitter,
    /// Between `begin` and `end`, its last part is the open entry's.
    batch: Batch,
    queue: Q,
}

impl<Q> BatcherFor<Q> {
    pub fn new(submitter: Submitter, queue: Q) -> Self {
        Self {
            worker: Arc::clone(&submitter.worker),
            submitter,
            batch: Batch::default(),
            queue,
        }
    }

    pub fn queue(&mut self) -> &mut Q {
        &mut self.queue
    }

    /// Drops what has not been flushed.
    pub fn close(self) -> (Submitter, Q) {
        (self.submitter, self.queue)
    }
}

impl<Q: BatchQueue + ?Sized> BatcherFor<Q> {
    /// The bytes that still fit, if the batch has so many files.
    fn room_with(&self, files: usize) -> usize {
        let size = if files > 1 {
            self.worker.block_size
        } else {
            self.worker.lone_block_size
        };
        size - self.batch.len
    }

    fn room(&self) -> usize {
        self.room_with(self.batch.files)
    }

    fn room_for_another_file(&self) -> usize {
        self.room_with(self.batch.files + 1)
    }

    /// Whether the batch has reached its limit of entries, or of their memory. The first limit grows with the
    /// block size, so that small files can fill a large block.
    fn is_crowded(&self) -> bool {
        let most_parts = MAX_RECORDS.max(self.worker.block_size / BYTES_FOR_EACH_PART);
        self.batch.parts.len() == most_parts || self.batch.weight > MAX_BATCH_WEIGHT
    }

    fn open_part(&mut self) -> &mut Part {
        self.batch.parts.last_mut().expect("an entry has begun")
    }

    /// Whether content of `size` bytes starts a batch if it does not fit in the present one.
    ///
    /// A file in one block is quicker to restore. Copies of a file must also be cut alike for all
    /// of their duplicates to be found.
    fn keeps_together(&self, size: u64) -> bool {
        self.worker.options.dedup
            || size <= self.worker.lone_block_size as u64 / 4
            || size == NOMINAL_SIZE
    }

    /// Whether an entry with `size` bytes and no holes may take several batches if it begins now.
    pub fn would_split(&self, size: u64) -> bool {
        size > self.worker.lone_block_size as u64
            || size > self.room_for_another_file() as u64 && !self.keeps_together(size)
    }

    /// Whether an entry with `len` bytes from memory can be added without submitting the batch.
    pub fn has_room_for(&self, len: usize) -> bool {
        len < self.room() && !self.batch.reads_disk && !self.is_crowded()
    }

    /// `size` is the expected length of its content.
    pub fn begin(&mut self, entry: Entry, source: PartSource, size: u64) -> Result<()> {
        let is_from_disk = matches!(source, PartSource::Disk(_) | PartSource::Split(_));
        let is_stored_already = matches!(
            source,
            PartSource::FirstName | PartSource::FirstNameOnDisk(_) | PartSource::Borrowed { .. }
        );
        let has_own_content = entry.kind.has_content() && !is_stored_already;
        let would_mix = has_own_content
            && if is_from_disk {
                self.batch.data.is_some()
            } else {
                self.batch.reads_disk
            };
        let room = self.room_for_another_file();
        if would_mix
            || self.keeps_together(size) && size > room as u64
            || room == 0
            || self.is_crowded()
        {
            self.flush()?;
        }
        self.batch.files += usize::from(has_own_content);
        self.batch.reads_disk |= is_from_disk;
        self.batch.weight += entry.weight();
        if let PartSource::Borrowed { extents, .. } = &source {
            self.batch.weight += size_of_val(&extents[..]);
        }
        self.batch.parts.push(Part {
            record: Record::whole(entry),
            source,
            trouble: None,
        });
        Ok(())
    }

    pub fn end(&mut self, status: EntryStatus, trouble: Option<Box<str>>) {
        let part = self.open_part();
        (part.record.entry.status, part.trouble) = (status, trouble);
    }

    /// Gives the open entry another source, unless some of it is in an earlier batch.
    pub fn set_source_if_entire(&mut self, source: PartSource) {
        let part = self.open_part();
        if part.record.is_entire() {
            part.source = source;
        }
    }

    /// Submits what has gathered. No entry may be open.
    pub fn flush(&mut self) -> Result<()> {
        if self.batch.parts.is_empty() {
            return Ok(());
        }
        let job = self.submitter.job(std::mem::take(&mut self.batch));
        self.queue.submit(job)
    }

    /// Submits records whose extents are placed already, the block that follows them, and the chunks
    /// to list. A segment that has such batches has no others.
    pub fn relay(
        &mut self,
        records: Vec<Record>,
        block: Option<super::relay::RelayedBlock>,
        chunks: Vec<StoredChunk>,
    ) -> Result<()> {
        let worker = Arc::clone(&self.worker);
        let job = move || super::relay::code(&worker, records, block, chunks);
        self.queue.submit(Box::new(job))
    }

    /// Makes sure of room for more of the open entry, by carrying it over to a new batch.
    fn make_room(&mut self) -> Result<()> {
        if self.room() > 0 && self.batch.weight <= 2 * MAX_BATCH_WEIGHT {
            return Ok(());
        }
        let Part { record, source, .. } = self.open_part();
        record.closes = false;
        let (entry, source) = (record.entry.metadata(), source.clone());
        let start = record.start + record.entry.size;
        self.flush()?;
        self.begin(entry, source, 0)?;
        self.open_part().record.start = start;
        Ok(())
    }

    fn grow(&mut self, len: usize) {
        let offset = self.batch.len as u32;
        self.batch.len += len;
        let (block, len) = (OWN_BLOCK, len as u64);
        self.open_part()
            .record
            .entry
            .push_extent(Extent { block, offset, len });
    }

    pub fn hole(&mut self, len: u64) {
        self.batch.weight += 2 * size_of::<Extent>() * usize::from(len > 0);
        self.open_part().record.entry.push_extent(Extent::hole(len));
    }

    /// Adds the next bytes of a file on the disk.
    pub fn plan(&mut self, mut range: Range<u64>) -> Result<()> {
        while !range.is_empty() {
            self.make_room()?;
            let len = (range.end - range.start).min(self.room() as u64);
            self.grow(len as usize);
            range.start += len;
        }
        Ok(())
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            self.read_some(&mut bytes)?.expect("a slice can be read");
        }
        Ok(())
    }

    /// The unused part of the batch's buffer, which grows if it is full. The buffer's last byte is spare.
    fn free_content(&mut self) -> Result<&mut [u8]> {
        let used = self.batch.len;
        let data = match self.batch.data.take() {
            Some(data) if used + 1 < data.len() => data,
            None if used == 0 && self.submitter.submitted == 0 => {
                let len = FIRST_BUFFER.min(self.worker.block_size);
                self.worker.content_buffer(len)?
            }
            full => {
                let mut data = self.worker.content_buffer(self.worker.block_size)?;
                if let Some(full) = full {
                    data[..used].copy_from_slice(&full[..used]);
                }
                data
            }
        };
        let end = data.len() - 1;
        Ok(&mut self.batch.data.insert(data)[used..end])
    }

    /// Adds what one call of `reader` gives. The outer error is the archive's.
    pub fn read_some(&mut self, reader: &mut impl Read) -> Result<io::Result<usize>> {
        self.make_room()?;
        let room = self.room();
        let free = self.free_content()?;
        let room = room.min(free.len());
        let read = reader.read(&mut free[..room]);
        if let Ok(len) = read {
            self.grow(len);
        }
        Ok(read)
    }

    /// Adds all that `reader` gives, and returns its length. The outer error is the archive's.
    pub fn read_all(&mut self, reader: &mut impl Read) -> Result<io::Result<u64>> {
        let mut total = 0;
        loop {
            match self.read_some(reader)? {
                Ok(0) => return Ok(Ok(total)),
                Ok(len) => total += len as u64,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Ok(Err(cause)),
            }
        }
    }
}
