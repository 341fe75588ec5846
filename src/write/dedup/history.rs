//! The blocks that were stored last, and the search for repeats of what they hold.

use std::collections::VecDeque;
use std::ops::Range;

use super::anchors::{self, Anchor};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::entry::Extent;
use crate::model::error::Result;
use crate::model::name::common_prefix;
use crate::model::remedy::Remedy;
use crate::runtime::budget::{Budget, Charge};
use crate::runtime::buffer::Buffer;

/// The bytes that are kept, where the memory budget allows.
const CAPACITY: usize = 128 << 20;
const _: () = assert!(CAPACITY >= MAX_BLOCK_SIZE);

const LEAST_CAPACITY: usize = 1 << 20;

const WHAT: &str = "the history in which duplicates are sought";

/// The table has a slot for each this many bytes, and so about one for each anchor.
const BYTES_FOR_EACH_SLOT: usize = 64;

/// Bytes of a batch that an earlier block holds too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repeat {
    /// In the batch's content.
    pub offset: usize,
    pub source: Extent,
}

impl Repeat {
    pub fn end(self) -> usize {
        self.offset + self.source.len as usize
    }

    /// The source of the bytes in `range`, which lie in the repeat.
    pub fn source_of(self, range: Range<usize>) -> Extent {
        Extent {
            block: self.source.block,
            offset: self.source.offset + (range.start - self.offset) as u32,
            len: range.len() as u64,
        }
    }
}

/// A block in the ring. `start` counts on from lap to lap.
struct HeldBlock {
    batch: u32,
    start: u64,
    len: usize,
}

pub struct History {
    /// A power of two.
    capacity: usize,
    /// No block wraps around its end. It grows to `ring_len` as it fills.
    ring: Buffer,
    /// How much of the ring there is memory for. It can be less than `capacity`.
    ring_len: usize,
    budget: Budget,
    _charge: Charge,
    /// The oldest first.
    blocks: VecDeque<HeldBlock>,
    end: u64,
    /// A slot has a place in the ring in its low bits, and more of the anchor's hash in the rest.
    /// The table is only a hint, and is never cleared: the bytes themselves prove each repeat.
    table: Buffer,
}

/// The bytes of the table for a history of `capacity` bytes.
fn table_len(capacity: usize) -> usize {
    capacity / BYTES_FOR_EACH_SLOT * size_of::<u32>()
}

fn has_room_for_all(budget: &Budget) -> bool {
    (CAPACITY + table_len(CAPACITY)) as u64 <= budget.available() / 4 * 3
}

impl History {
    /// The longest history that takes no more than half of what `budget` has left. A shorter
    /// history finds fewer repeats.
    pub fn fitted_to(budget: &Budget) -> Result<Self> {
        let mut capacity = CAPACITY;
        while capacity > LEAST_CAPACITY
            && (capacity + table_len(capacity)) as u64 > budget.available() / 2
        {
            capacity /= 2;
        }
        Self::new(capacity, capacity, budget)
    }

    /// A history that finds the same repeats under every budget. If `budget` has no room for all
    /// of it, [`push`](Self::push) fails once the content outgrows the room that there is.
    pub fn exact(budget: &Budget) -> Result<Self> {
        if has_room_for_all(budget) {
            return Self::new(CAPACITY, CAPACITY, budget);
        }
        // Only a small job can succeed, so most is left for the rest of that.
        Self::new(CAPACITY, (budget.available() / 4) as usize, budget)
    }

    /// A history that finds the same repeats under every budget, and never fails. It is for the levels
    /// that have one unasked. Like their coder, which is larger, it is let through if it does not fit.
    pub fn whole(budget: &Budget) -> Result<Self> {
        let unlimited = Budget::new(u64::MAX, Remedy::RaiseMemoryLimit);
        Self::new(
            CAPACITY,
            CAPACITY,
            if has_room_for_all(budget) {
                budget
            } else {
                &unlimited
            },
        )
    }

    /// `capacity` is a power of two.
    pub fn new(capacity: usize, ring_len: usize, budget: &Budget) -> Result<Self> {
        let mut charge = budget.charge(WHAT);
        charge.add(ring_len + table_len(capacity))?;
        Ok(Self {
            capacity,
            ring: Buffer::default(),
            ring_len,
            budget: budget.clone(),
            _charge: charge,
            blocks: VecDeque::new(),
            end: 0,
            table: Buffer::new(table_len(capacity)),
        })
    }

    /// The number of the anchor's slot, and the high bits that it has there.
    fn slot_of(&self, anchor: Anchor) -> (usize, u32) {
        let slots = self.capacity / BYTES_FOR_EACH_SLOT;
        let tag = anchor.hash & !(self.capacity as u32 - 1);
        (anchor.hash as usize & (slots - 1), tag)
    }

    /// Makes the ring at least `needed` bytes long. It takes its full length early, so that little
    /// is ever copied or held twice.
    fn grow_ring(&mut self, needed: usize) {
        if self.ring.len() < needed {
            let len = match needed.next_power_of_two() {
                len if len <= self.ring_len / 8 => len,
                _ => self.ring_len,
            };
            let old = std::mem::replace(&mut self.ring, Buffer::new(len));
            let held = old.len().min(self.ring.len());
            self.ring[..held].copy_from_slice(&old[..held]);
        }
    }

    /// Takes in the block of `batch`, which is made of the `kept` ranges of `data`.
    pub fn push(
        &mut self,
        batch: u32,
        data: &[u8],
        kept: &[Range<usize>],
        anchors: &[Anchor],
    ) -> Result<()> {
        let (len, capacity) = (kept.iter().map(Range::len).sum(), self.capacity as u64);
        if len == 0 || len > self.capacity {
            return Ok(());
        }
        if self.end % capacity + len as u64 > capacity {
            self.end = self.end.next_multiple_of(capacity);
        }
        let start = self.end;
        if (start % capacity) as usize + len > self.ring_len {
            let needed = self.capacity + table_len(self.capacity);
            return Err(self.budget.refusal(WHAT, Some(needed as u64)));
        }
        self.end += len as u64;
        let overwritten = (self.blocks).partition_point(|block| block.start + capacity < self.end);
        self.blocks.drain(..overwritten);
        self.blocks.push_back(HeldBlock { batch, start, len });

        let mut place = (start % capacity) as usize;
        self.grow_ring(place + len);
        for range in kept {
            self.ring[place..][..range.len()].copy_from_slice(&data[range.clone()]);
            for &anchor in anchors::within(anchors, range) {
                let (slot, tag) = self.slot_of(anchor);
                let hint = tag | (place + anchor.offset as usize - range.start) as u32;
                self.table.as_chunks_mut().0[slot] = hint.to_ne_bytes();
            }
            place += range.len();
        }
        Ok(())
    }

    /// Adds to `repeats`, in order and apart, those of `least` bytes or more in `range` of `data`.
    pub fn find(
        &self,
        data: &[u8],
        range: Range<usize>,
        anchors: &[Anchor],
        least: usize,
        repeats: &mut Vec<Repeat>,
    ) {
        // Where the last repeat ended, and the last match of any length.
        let (mut taken, mut compared) = (range.start, range.start);
        for group in anchors::within(anchors, &range).chunks(64) {
            // In a loop of their own, the look-ups wait for memory all at once.
            let mut places = [0; 64];
            for (place, &anchor) in places.iter_mut().zip(group) {
                let (slot, tag) = self.slot_of(anchor);
                *place = (u32::from_ne_bytes(self.table.as_chunks().0[slot]) ^ tag) as usize;
            }
            for (anchor, place) in group.iter().zip(places) {
                let at = anchor.offset as usize;
                if place < self.capacity
                    && !anchor.is_common
                    && at >= compared
                    && let Some(repeat) = self.grow(place, data, at, taken..range.end)
                {
                    compared = repeat.end();
                    if repeat.source.len >= least as u64 {
                        taken = repeat.end();
                        repeats.push(repeat);
                    }
                }
            }
        }
    }

    /// The bytes around `at`, within `bounds`, that agree with those around `place` in the ring.
    fn grow(&self, place: usize, data: &[u8], at: usize, bounds: Range<usize>) -> Option<Repeat> {
        let capacity = self.capacity as u64;
        let age = self.end.wrapping_sub(place as u64 + 1) % capacity + 1;
        let position = self.end.checked_sub(age)?;
        let later = self.blocks.partition_point(|block| block.start <= position);
        let block = &self.blocks[later.checked_sub(1)?];
        let offset = (position - block.start) as usize;
        let (before, after) = self.ring[place - offset..][..block.len].split_at_checked(offset)?;
        let ahead = common_prefix(after, &data[at..bounds.end]);
        if ahead == 0 {
            return None;
        }
        let behind = common_suffix(before, &data[bounds.start..at]);
        Some(Repeat {
            offset: at - behind,
            source: Extent {
                block: block.batch,
                offset: (offset - behind) as u32,
                len: (behind + ahead) as u64,
            },
        })
    }
}

fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let words = (a.as_rchunks::<8>().1.iter().rev()).zip(b.as_rchunks::<8>().1.iter().rev());
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    let bytes = (a.iter().rev().skip(whole)).zip(b.iter().rev().skip(whole));
    whole + bytes.take_while(|(a, b)| a == b).count()
}
