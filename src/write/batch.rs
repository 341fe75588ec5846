//! Cutting the run of entries into batches, each of which becomes at most one block.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::job::BlockWorker;
use crate::format::limits::MAX_RECORDS;
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryStatus, Extent};
use crate::model::error::Result;
use crate::runtime::buffer::Buffer;
use crate::runtime::pipeline::Pooled;
use crate::sys::location::Location;
use crate::sys::status::Stamp;

/// In a part's extents: the block of the part's own batch, which has no number yet. Any other
/// number there is that of an earlier batch.
pub const OWN_BLOCK: u32 = u32::MAX - 1;

/// The memory that one batch's entries may take, which a reader needs too.
pub const MAX_BATCH_WEIGHT: usize = 8 << 20;

/// The size that the text files of `/sys` claim. Only a file in one batch may turn out shorter.
const NOMINAL_SIZE: u64 = 4096;

/// Where a part's content comes from.
#[derive(Clone)]
pub enum PartSource {
    /// The batch's own buffer, if there is any content.
    Batch,
    /// A file, to be read by the worker.
    Disk(Arc<Location>, Stamp),
    /// A file that the worker had no room for, to be read after the batch is written.
    Postponed(Arc<Location>, Stamp),
    /// The earlier entry with the same link number.
    FirstName,
}

pub struct Part {
    /// Its status and checksum are those of this part alone.
    pub record: Record,
    pub source: PartSource,
    /// Why the status is not whole, if that is news.
    pub trouble: Option<Box<str>>,
}

#[derive(Default)]
pub struct Batch {
    pub parts: Vec<Part>,
    /// The bytes of content.
    pub len: usize,
    pub data: Option<Pooled<Buffer>>,
    /// A batch has its content in `data` or on the disk, never both.
    reads_disk: bool,
    weight: usize,
}

/// Where full batches go.
pub trait BatchSink {
    fn submit(&mut self, batch: Batch) -> Result<()>;
}

/// Takes entries one at a time: `begin`, then any content, then `end`.
pub struct Batcher<O> {
    worker: Arc<BlockWorker>,
    sink: O,
    /// Between `begin` and `end`, its last part is the open entry's.
    batch: Batch,
}

impl<O: BatchSink> Batcher<O> {
    pub fn new(worker: &Arc<BlockWorker>, sink: O) -> Self {
        Self {
            worker: Arc::clone(worker),
            sink,
            batch: Batch::default(),
        }
    }

    fn room(&self) -> usize {
        self.worker.block_size - self.batch.len
    }

    fn open_part(&mut self) -> &mut Part {
        self.batch.parts.last_mut().expect("an entry has begun")
    }

    /// `size` is the expected length of its content.
    pub fn begin(&mut self, entry: Entry, source: PartSource, size: u64) -> Result<()> {
        let block_size = self.worker.block_size as u64;
        // A file in one block is quicker to restore. Copies of a file must also be cut alike for
        // all of their duplicates to be found.
        let keep_together =
            self.worker.options.dedup || size <= block_size / 4 || size == NOMINAL_SIZE;
        let is_from_disk = matches!(source, PartSource::Disk(..));
        let has_own_content = entry.kind.has_content() && !matches!(source, PartSource::FirstName);
        let would_mix = has_own_content
            && if is_from_disk {
                self.batch.data.is_some()
            } else {
                self.batch.reads_disk
            };
        if would_mix
            || keep_together && size > self.room() as u64
            || self.room() == 0
            || self.batch.parts.len() == MAX_RECORDS
            || self.batch.weight > MAX_BATCH_WEIGHT
        {
            self.flush()?;
        }
        self.batch.reads_disk |= is_from_disk;
        self.batch.weight += entry.weight();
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

    /// Submits what has gathered. No entry may be open.
    pub fn flush(&mut self) -> Result<()> {
        match self.batch.parts.is_empty() {
            true => Ok(()),
            false => self.sink.submit(std::mem::take(&mut self.batch)),
        }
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

    /// Adds what one call of `reader` gives. The outer error is the archive's.
    pub fn read_some(&mut self, reader: &mut impl Read) -> Result<io::Result<usize>> {
        self.make_room()?;
        let data = self
            .batch
            .data
            .get_or_insert_with(|| self.worker.content_buffer());
        let read = reader.read(&mut data[self.batch.len..self.worker.block_size]);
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
