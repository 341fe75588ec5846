//! Extracting a tar file in one pass, in the order of its members.
//!
//! A tar file deletes nothing, so each member can be written as it comes. One that has the path of an
//! earlier one replaces that, as it would a file of the user's under `--overwrite`.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::place::ExtractTarget;
use super::plan::ExtractPlanner;
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryKind, Extent, SegmentMark};
use crate::model::error::Result;
use crate::model::member::{MemberSink, final_hole};
use crate::model::name::{Fingerprint, fingerprint};
use crate::read::content::blocks::Blocks;
use crate::read::content::scatter::{EntryFilter, Scatter};
use crate::read::frames::{FrameSource, Slot};
use crate::read::members::Foreign;
use crate::read::operation::Operation;
use crate::runtime::budget::{Charge, table_memory};
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::lock;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::store::storage::Storage;

/// Small, so that a block is still in the processor's cache when it is written out.
const BLOCK_SIZE: usize = 1 << 20;
/// A block is sent off early once its entries take this much memory.
const MOST_WEIGHT: usize = 128 << 10;

pub fn extract(
    foreign: &Foreign,
    operation: &Operation,
    target: &Arc<ExtractTarget>,
) -> Result<()> {
    let (archive, options) = (&operation.archive, &target.options);
    let mut matcher = foreign.matcher(operation, &options.selection)?;
    let mut selects = |entry: &Entry| matcher.selects(entry);
    let filter = MemberFilter::new(
        &archive.context,
        &archive.label,
        Purpose::Read,
        &mut selects,
    );
    let blocks = Blocks::of_members(Storage::new(Vec::new(), archive)?);
    let mut scatter = Scatter::new(Arc::clone(target), blocks);
    scatter.limit = options.max_size;
    let buffers = ObjectPool::default();
    let mut sink = Extractor {
        target,
        planner: ExtractPlanner::for_members(target),
        scatter,
        block: buffers.take(|| Buffer::new(BLOCK_SIZE)),
        buffers,
        block_number: 0,
        block_len: 0,
        records: Vec::new(),
        weight: 0,
        numbers: HashMap::default(),
        offered: 0,
        settled: 0,
        charge: archive.charge("the names that are extracted"),
    };
    let read = foreign.read(operation, filter, &mut sink);
    let extracted = read
        .and_then(|()| sink.send_block())
        .and_then(|()| sink.settle());
    drop(sink.scatter);
    target.context.check_cancelled()?;
    sink.planner.finish();
    extracted?;
    matcher
        .finish(&archive.label)
        .map_err(|it| archive.locate(it))
}

/// Gathers members into blocks, and offers those to the planner and the workers.
struct Extractor<'a> {
    target: &'a ExtractTarget,
    planner: ExtractPlanner<'a>,
    scatter: Scatter<ExtractTarget>,
    buffers: ObjectPool<Buffer>,
    block: Pooled<Buffer>,
    block_number: u32,
    block_len: usize,
    /// The entries, or parts of entries, in the block. The last may be open.
    records: Vec<Record>,
    weight: usize,
    /// By the fingerprint of its path: the number of each member that was passed to the workers. It
    /// serves as the link number, by which the target remembers the members that failed.
    numbers: HashMap<Fingerprint, u64>,
    /// The last number that has been given out, and the last whose fate is known.
    offered: u64,
    settled: u64,
    charge: Charge,
}

impl Extractor<'_> {
    fn open_record(&mut self) -> &mut Record {
        self.records.last_mut().expect("an entry has begun")
    }

    /// Sends off the block in the middle of the open entry.
    fn continue_in_next_block(&mut self) -> Result<()> {
        let open = self.open_record();
        let next = Record {
            entry: open.entry.metadata(),
            start: open.start + open.entry.size,
            closes: false,
        };
        self.send_block()?;
        self.records.push(next);
        Ok(())
    }

    fn send_block(&mut self) -> Result<()> {
        let next = self.buffers.take(|| Buffer::new(BLOCK_SIZE));
        let block = std::mem::replace(&mut self.block, next);
        let slot = Slot::of_bytes(block, std::mem::take(&mut self.block_len));
        let key = (0, self.block_number);
        self.scatter.blocks.at_hand = Some((key, FrameSource::Ready(slot)));
        for record in std::mem::take(&mut self.records) {
            self.offer(record)?;
        }
        self.scatter.dispatch(key, false)?;
        self.scatter.blocks.at_hand = None;
        // Only the block at hand has pieces that wait, so numbers may come again.
        (self.block_number, self.weight) = ((self.block_number + 1) % Extent::HOLE, 0);
        self.charge.set(table_memory(&self.numbers))
    }

    fn offer(&mut self, mut record: Record) -> Result<()> {
        if record.start > 0 {
            record.entry.link = self.offered;
            return self.scatter.resume(record);
        }
        self.scatter.end_open_entry();
        let path = self.begin_member(&mut record.entry)?;
        if let Some(placement) = self.planner.admit(&record.entry, &mut self.scatter)? {
            self.numbers.insert(path, self.offered);
            self.scatter.begin(record, placement)?;
        }
        Ok(())
    }

    /// Numbers `entry`, and lets it replace an earlier member of its path.
    fn begin_member(&mut self, entry: &mut Entry) -> Result<Fingerprint> {
        let path = fingerprint(&entry.path);
        if let Some(earlier) = self.numbers.remove(&path) {
            let is_ours = self.has_its_name(earlier)?;
            self.planner.release_name(entry, is_ours);
        }
        self.offered += 1;
        entry.link = if entry.kind == EntryKind::Directory {
            0
        } else {
            self.offered
        };
        Ok(path)
    }

    /// Whether the member with this number has been extracted, which may take waiting for it.
    fn has_its_name(&mut self, number: u64) -> Result<bool> {
        if number > self.settled {
            self.settle()?;
        }
        Ok(!lock(&self.target.failed_links).contains(&(0, number)))
    }

    fn settle(&mut self) -> Result<()> {
        self.settled = self.offered;
        self.planner.settle(&mut self.scatter)
    }
}

impl MemberSink for Extractor<'_> {
    fn begin(&mut self, entry: &Entry, _: &[Range<u64>]) -> Result<()> {
        let room = (BLOCK_SIZE - self.block_len) as u64;
        if self.block_len > 0 && entry.size > room || self.weight > MOST_WEIGHT {
            self.send_block()?;
        }
        let mut entry = entry.metadata();
        entry.found_in = SegmentMark::WITHOUT_CHECKSUMS;
        self.weight += entry.weight();
        self.records.push(Record {
            entry,
            start: 0,
            closes: false,
        });
        Ok(())
    }

    fn write(&mut self, position: u64, mut bytes: &[u8]) -> Result<()> {
        let open = self.open_record();
        let hole = position - open.start - open.entry.size;
        open.entry.push_extent(Extent::hole(hole));
        while !bytes.is_empty() {
            if self.block_len == BLOCK_SIZE {
                self.continue_in_next_block()?;
            }
            let len = bytes.len().min(BLOCK_SIZE - self.block_len);
            let piece = bytes.split_off(..len).expect("it is long enough");
            self.block[self.block_len..][..len].copy_from_slice(piece);
            let extent = Extent {
                block: self.block_number,
                offset: self.block_len as u32,
                len: len as u64,
            };
            self.block_len += len;
            self.open_record().entry.push_extent(extent);
        }
        Ok(())
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        let record = self.open_record();
        let hole = final_hole(entry, record.start + record.entry.size);
        record.entry.push_extent(Extent::hole(hole));
        (record.entry.status, record.closes) = (entry.status, true);
        Ok(())
    }

    fn link(&mut self, entry: &Entry, first: &[u8]) -> Result<bool> {
        self.send_block()?;
        let number = self.numbers.get(&fingerprint(first)).copied();
        let is_there = number.map_or(Ok(false), |number| self.has_its_name(number))?;
        let mut entry = entry.clone();
        entry.found_in = SegmentMark::WITHOUT_CHECKSUMS;
        let path = self.begin_member(&mut entry)?;
        if !is_there {
            return self.planner.refuse_if_taken(&entry, &mut self.scatter);
        }
        if self.planner.link(&entry, first, &mut self.scatter)? {
            self.numbers.insert(path, self.offered);
        }
        Ok(true)
    }
}
