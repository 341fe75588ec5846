//! Delivering content to wherever it goes, decoding each block once for all the files in it.
//!
//! Entries are cut into pieces, and the pieces wait by block until a job takes them. A file that is
//! one piece is checked before it is delivered. The pieces of any other arrive in any order, and
//! whichever job has the last of them checks the whole and closes the file.

mod deliver;
mod sink;
mod small_file;

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};

use crate::format::records::Record;
use crate::model::entry::Entry;
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::remedy::Remedy;
use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::frames::{FrameQueue, FrameSource};
use crate::runtime::locks::lock;
use deliver::{Deliveries, Delivery, PartialFile, deliver};
pub use sink::{Content, FileInPieces, Sink, WrittenParts};
use small_file::{Room, SmallFile};

/// Decides, in order, what becomes of each entry.
pub trait EntryFilter {
    type Sink: Sink;

    /// Whether blocks that no admitted entry needs are decoded all the same.
    const CHECKS_EVERY_BLOCK: bool = false;

    /// `None` passes over the entry. In a forward read, `entry` may be only the first part of it.
    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<Self::Sink>,
    ) -> Result<Option<<Self::Sink as Sink>::Target>>;

    /// Like `admit`, for the first record of an entry in a forward read.
    fn admit_record(
        &mut self,
        record: &Record,
        scatter: &mut Scatter<Self::Sink>,
    ) -> Result<Option<<Self::Sink as Sink>::Target>> {
        self.admit(&record.entry, scatter)
    }

    /// Whether the loss of this entry, which only the index still knows of, is worth a warning.
    fn would_miss(&mut self, _entry: &Entry) -> bool {
        false
    }

    /// Shows the entries from the index that are about to be offered, in their order.
    fn look_ahead(&mut self, _entries: &[Entry]) -> Result<()> {
        Ok(())
    }

    /// Offers an entry from the index.
    fn offer(&mut self, entry: Entry, scatter: &mut Scatter<Self::Sink>) -> Result<()> {
        match self.admit(&entry, scatter)? {
            Some(target) => scatter.begin(Record::whole(entry), target),
            None => Ok(()),
        }
    }
}

pub fn over_limit(entry: &Entry, limit: u64) -> Error {
    let (label, limit) = (entry.label(), grouped(limit));
    let message = format_args!("{label} would take the total past the limit of {limit} bytes");
    Error::new(ErrorKind::LimitExceeded, message)
        .at(entry.path())
        .with_remedy(Remedy::RaiseSizeLimit)
}

pub struct Scatter<S: Sink> {
    sink: Arc<S>,
    pub blocks: Blocks,
    /// The most content that may be admitted.
    pub limit: u64,
    admitted: u64,
    queue: FrameQueue<Result<()>>,
    waiting: BTreeMap<BlockKey, Vec<Delivery<S>>>,
    without_data: Vec<Delivery<S>>,
    /// The memory of the pieces that have come since the last were sent off, and its limit. That is
    /// small, to keep the workers fed, unless files are so scattered that blocks are sent twice.
    weight: usize,
    budget: usize,
    sent: HashSet<BlockKey>,
    open: Option<Arc<PartialFile<S>>>,
    room: Room,
}

impl<S: Sink> Scatter<S> {
    const FIRST_BUDGET: usize = 256 << 10;
    const LAST_BUDGET: usize = 40 << 20;
    const MOST_ROOM: u64 = 64 << 20;
    const MOST_WITHOUT_DATA: usize = 256;

    pub fn new(sink: Arc<S>, blocks: Blocks) -> Self {
        Self {
            queue: FrameQueue::new(&blocks.frames),
            room: Room::new(Self::MOST_ROOM.min(blocks.frames.archive.context.memory / 8) as usize),
            sink,
            blocks,
            limit: u64::MAX,
            admitted: 0,
            waiting: BTreeMap::new(),
            without_data: Vec::new(),
            weight: 0,
            budget: Self::FIRST_BUDGET,
            sent: HashSet::new(),
            open: None,
        }
    }

    /// Says that any entry may need any block, so that all should wait for as long as they can.
    pub fn expect_shared_blocks(&mut self) {
        self.budget = Self::LAST_BUDGET;
    }

    /// Takes an entry, or the first of its parts that there is.
    pub fn begin(&mut self, record: Record, target: S::Target) -> Result<()> {
        self.end_open_entry();
        self.send_if_full()?;
        let entry = &record.entry;
        if !record.is_entire()
            || entry.extents.len() > 1
            || entry.extents.iter().any(|extent| extent.is_hole())
        {
            let partial = self.open_partial(entry, target, S::Open::default());
            if S::WANTS_SMALL_FILES_WHOLE && record.is_entire() {
                lock(&partial.deliveries).in_memory = SmallFile::new(entry, &self.room);
            }
            // A job, not this thread, must be the last to let go of it.
            drop(partial);
            return self.resume(record);
        }
        self.count_towards_limit(entry, entry.size)?;
        self.weight += entry.weight();
        match entry.extents.first() {
            Some(extent) => self.pieces_of(entry.segment, extent.block),
            None => &mut self.without_data,
        }
        .push(Delivery::Entire(record.entry, target));
        Ok(())
    }

    fn open_partial(
        &mut self,
        entry: &Entry,
        target: S::Target,
        open: S::Open,
    ) -> Arc<PartialFile<S>> {
        self.weight += entry.weight();
        let partial = PartialFile {
            entry: entry.metadata(),
            target,
            open,
            deliveries: Mutex::<Deliveries>::default(),
        };
        Arc::clone(self.open.insert(Arc::new(partial)))
    }

    /// Takes an entry to which `parts` belong, and delivers the rest of it.
    pub fn adopt(
        &mut self,
        entry: Entry,
        target: S::Target,
        parts: WrittenParts<S::Open>,
    ) -> Result<()> {
        self.end_open_entry();
        let (mut pieces, mut done) = (Vec::new(), HashSet::new());
        for (position, extent) in entry.data_extents() {
            let within = parts.within(position, extent);
            if within.iter().map(|piece| piece.extent.len).sum::<u64>() == extent.len {
                pieces.extend_from_slice(within);
                done.insert(position);
            }
        }
        lock(&self.open_partial(&entry, target, parts.open).deliveries).pieces = pieces;
        self.take_part(Record::whole(entry), |position| done.contains(&position))
    }

    /// Takes the next part of the entry begun last, if that is still open.
    pub fn resume(&mut self, record: Record) -> Result<()> {
        self.take_part(record, |_| false)
    }

    fn take_part(&mut self, mut record: Record, is_delivered: impl Fn(u64) -> bool) -> Result<()> {
        let Some(partial) = self.open.clone() else {
            return Ok(());
        };
        let (end, known) = (
            record.start + record.entry.size,
            lock(&partial.deliveries).size,
        );
        self.count_towards_limit(&record.entry, end - known)?;
        for (position, extent) in record.entry.data_extents() {
            if is_delivered(position) {
                continue;
            }
            lock(&partial.deliveries).undelivered += 1;
            let piece = Delivery::Part(Arc::clone(&partial), record.start + position, extent);
            self.pieces_of(record.entry.segment, extent.block)
                .push(piece);
            self.weight += size_of::<Delivery<S>>();
            self.send_if_full()?;
        }
        let mut deliveries = lock(&partial.deliveries);
        deliveries.is_lost |= record.start != known;
        deliveries.size = end;
        if record.closes {
            record.entry.take_extents();
            deliveries.last = Some(record.entry);
            self.end_open_entry();
        }
        Ok(())
    }

    fn pieces_of(&mut self, segment: u32, block: u32) -> &mut Vec<Delivery<S>> {
        let key = self.blocks.key(segment, block);
        // Room for a usual block's files spares moving them, but scattered ones would each waste it.
        let room = if self.waiting.len() < 4 { 256 } else { 0 };
        self.waiting
            .entry(key)
            .or_insert_with(|| Vec::with_capacity(room))
    }

    /// Gives up waiting for more parts of the entry begun last.
    pub fn end_open_entry(&mut self) {
        if let Some(partial) = self.open.take() {
            self.without_data.push(Delivery::Release(partial));
        }
    }

    /// Fails if `bytes` more of `entry` take the content past the limit.
    pub fn count_towards_limit(&mut self, entry: &Entry, bytes: u64) -> Result<()> {
        self.admitted = self.admitted.saturating_add(bytes);
        if self.admitted <= self.limit {
            Ok(())
        } else {
            Err(over_limit(entry, self.limit))
        }
    }

    #[inline]
    fn send_if_full(&mut self) -> Result<()> {
        if self.without_data.len() >= Self::MOST_WITHOUT_DATA || self.weight > self.budget {
            self.send_some()
        } else {
            Ok(())
        }
    }

    fn send_some(&mut self) -> Result<()> {
        if self.without_data.len() >= Self::MOST_WITHOUT_DATA {
            self.submit(None, Vec::new())?;
        }
        if self.weight > self.budget {
            // The last block of each segment probably has more pieces to come.
            let mut last = Vec::new();
            let mut before = self.waiting.last_key_value().map(|(&key, _)| key);
            while let Some(key) = before {
                last.extend(self.waiting.remove_entry(&key));
                before = self
                    .waiting
                    .range(..(key.0, 0))
                    .next_back()
                    .map(|(&key, _)| key);
            }
            let kept: usize = last
                .iter()
                .flat_map(|(_, pieces)| pieces)
                .map(Delivery::weight)
                .sum();
            let sent_before = self.waiting.keys().filter(|&&key| !self.sent.insert(key));
            if sent_before.count() > 0 {
                self.budget = (2 * self.budget).min(Self::LAST_BUDGET);
            }
            self.flush()?;
            self.waiting.extend(last);
            // Adding up what is kept must not take longer than the pieces that come meanwhile.
            self.budget = self.budget.max(kept / 8);
            if kept > Self::LAST_BUDGET / 2 {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Sends off the pieces of one block. `even_if_unused` has it checked in any case.
    pub fn dispatch(&mut self, key: BlockKey, even_if_unused: bool) -> Result<()> {
        let pieces = self.waiting.remove(&key).unwrap_or_default();
        self.weight = self
            .weight
            .saturating_sub(pieces.iter().map(Delivery::weight).sum());
        if even_if_unused || !pieces.is_empty() {
            self.submit(Some(key), pieces)
        } else {
            Ok(())
        }
    }

    fn flush(&mut self) -> Result<()> {
        self.weight = 0;
        while let Some((key, pieces)) = self.waiting.pop_first() {
            self.submit(Some(key), pieces)?;
        }
        if self.without_data.is_empty() {
            Ok(())
        } else {
            self.submit(None, Vec::new())
        }
    }

    /// Waits until every entry that has ended has been closed.
    pub fn drain(&mut self) -> Result<()> {
        self.flush()?;
        std::iter::from_fn(|| self.queue.pop()).collect()
    }

    fn submit(&mut self, key: Option<BlockKey>, mut pieces: Vec<Delivery<S>>) -> Result<()> {
        self.sink.before_job()?;
        while self.queue.pop_finished().transpose()?.is_some() {}
        while !self.queue.has_room() {
            self.queue.pop().transpose()?;
        }
        pieces.append(&mut self.without_data);
        let source = key.map_or(FrameSource::Missing, |key| self.blocks.locate(key));
        let from_pipe = match &source {
            FrameSource::AtHand(frame) => Some(Arc::clone(frame)),
            _ => None,
        };
        let (sink, weight) = (
            Arc::clone(&self.sink),
            pieces.iter().map(Delivery::weight).sum(),
        );
        self.queue.push(source, weight, move |frames, slot| {
            deliver(&*sink, frames, &slot, from_pipe.as_deref(), pieces)
        });
        Ok(())
    }
}
