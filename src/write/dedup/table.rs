//! The table that leads from an anchor to the latest place in the history with the same key.
//!
//! A slot has the low bits of a position in the history, and more of the anchor's hash in the rest.
//! The table is only a hint, and is never cleared: the bytes themselves prove each repeat.

use std::ops::Range;

use super::anchors::{self, Anchor};
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::Ticket;

/// The table has a slot for each this many bytes of the history, and so about one for each anchor.
const BYTES_FOR_EACH_SLOT: usize = 64;

/// The slots are dealt out to this many shards, so that as many batches can use the table at once.
pub const SHARDS: usize = 4;

/// The bytes of the table for a history of `capacity` bytes.
pub fn table_len(capacity: usize) -> usize {
    capacity / BYTES_FOR_EACH_SLOT * size_of::<u32>()
}

pub struct Shard(Buffer);

impl Shard {
    pub fn new(capacity: usize) -> Self {
        Self(Buffer::new(table_len(capacity) / SHARDS))
    }

    /// Gives slots new values, and returns what each had before any was changed.
    #[inline(never)] // A profile shows the turn by this name.
    fn exchange(&mut self, changes: &[(u32, u32)]) -> Vec<u32> {
        let slots = self.0.as_chunks_mut().0;
        let mut old = vec![0; changes.len()];
        for (old, &(slot, _)) in old.iter_mut().zip(changes) {
            *old = u32::from_ne_bytes(slots[slot as usize]);
        }
        for &(slot, value) in changes {
            slots[slot as usize] = value.to_ne_bytes();
        }
        old
    }
}

/// Enters a batch's `anchors`, and returns a hint from the earlier batches for each of them.
///
/// The anchors all lie in `ranges` of the batch, which stand end to end from `start` on in a history
/// of `capacity` bytes. A hint is the low bits of a position there if it is less than `capacity`.
pub fn enter(
    turns: [Ticket<Shard>; SHARDS],
    anchors: &[Anchor],
    ranges: &[Range<usize>],
    start: u64,
    capacity: usize,
) -> Vec<u32> {
    let (slot_mask, position_mask) = (capacity / BYTES_FOR_EACH_SLOT - 1, capacity as u32 - 1);
    let slot_of = |anchor: &Anchor| anchor.hash as usize & slot_mask;
    let tag_of = |anchor: &Anchor| anchor.hash & !position_mask;

    let mut changes = [(); SHARDS].map(|()| Vec::with_capacity(anchors.len() / (SHARDS - 1)));
    let mut range_start = start;
    for range in ranges {
        for anchor in anchors::within(anchors, range) {
            let position = range_start + (anchor.offset as usize - range.start) as u64;
            let value = tag_of(anchor) | position as u32 & position_mask;
            let slot = slot_of(anchor);
            changes[slot % SHARDS].push(((slot / SHARDS) as u32, value));
        }
        range_start += range.len() as u64;
    }

    let mut old_values = Vec::new();
    for (turn, changes) in turns.into_iter().zip(&changes) {
        old_values.push(turn.in_turn(|shard| shard.exchange(changes)).into_iter());
    }
    let hint = |anchor| {
        let old = old_values[slot_of(anchor) % SHARDS].next();
        old.expect("every anchor has been entered") ^ tag_of(anchor)
    };
    anchors.iter().map(hint).collect()
}
