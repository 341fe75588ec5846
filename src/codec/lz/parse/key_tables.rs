//! A hash table for each of several lengths of key.
//!
//! A table knows the nearest earlier copy of each key. So between them the tables know the nearest
//! match of several lengths, as a search of many candidates would. They are asked about thousands of
//! positions at once, so that their cache misses overlap.

use super::table::hash_words;
use crate::codec::lz::simd::{Simd, apart};
use crate::runtime::buffer::Buffer;

/// For each table, the bytes in its keys, which rise to at most 40, and the bits in its index.
pub type Keys = &'static [(usize, u32)];

/// How many places ahead of their use slots are fetched.
const PREFETCH_DISTANCE: usize = 64;

/// The slots of each table. A short block cannot fill many.
fn slot_counts(keys: Keys, block_len: usize) -> impl Iterator<Item = usize> {
    (keys.iter()).map(move |&(_, bits)| block_len.next_power_of_two().min(1 << bits))
}

pub fn memory(keys: Keys, block_len: usize) -> usize {
    size_of::<u32>() * slot_counts(keys, block_len).sum::<usize>()
}

pub struct KeyTables<'a> {
    keys: Keys,
    block: &'a [u8],
    /// One table after another. As in `Table`, a slot holds a position below a tag.
    slots: &'a mut [u32],
}

impl<'a> KeyTables<'a> {
    pub fn new(keys: Keys, storage: &'a mut Buffer, block: &'a [u8]) -> Self {
        let slots = storage.integers(slot_counts(keys, block.len()).sum());
        slots.fill(0);
        Self { keys, block, slots }
    }

    /// Enters `places`, which rise and are searchable, in each table from the shortest key up, and
    /// calls `take` with that table's answers. An answer is the distance back to the key's last
    /// place, or else is greater than the place. `room` is for as many numbers as there are places.
    #[inline(always)]
    pub fn look_up(
        &mut self,
        simd: impl Simd,
        places: &[u32],
        room: [&mut [u32]; 2],
        mut take: impl FnMut(&[u32]),
    ) {
        let [hashes, answers] = room.map(|room| &mut room[..places.len()]);
        let tag_mask = !(self.block.len().next_power_of_two() as u32 - 1);
        hashes.fill(0);
        let (mut tables, mut hashed) = (&mut *self.slots, 0);
        for (&(key_len, _), slots) in self
            .keys
            .iter()
            .zip(slot_counts(self.keys, self.block.len()))
        {
            // Each key's hash is that of the one before, and of up to eight more bytes at its end.
            let (added, bits) = ((key_len - hashed).min(8), slots.ilog2());
            hash_words(simd, &self.block[key_len - added..], places, added, answers);
            hashed = key_len;
            for ((hash, entry), &place) in hashes.iter_mut().zip(&mut *answers).zip(places) {
                *hash = hash.wrapping_mul(0x9E37_79B1).wrapping_add(*entry);
                *entry = *hash << bits & tag_mask | place;
            }
            let table = tables.split_off_mut(..slots).expect("each table has room");
            apart!(simd, exchange, exchange(simd, table, hashes, answers));
            take(answers);
        }
    }
}

/// Puts each entry in its hash's slot, and replaces it by its distance from the one that was there.
#[inline(always)]
fn exchange(simd: impl Simd, table: &mut [u32], hashes: &[u32], entries: &mut [u32]) {
    let (shift, mask) = (u32::BITS - table.len().ilog2(), table.len() - 1);
    for (index, (entry, &hash)) in entries.iter_mut().zip(hashes).enumerate() {
        if let Some(&later) = hashes.get(index + PREFETCH_DISTANCE) {
            simd.prefetch(table.as_ptr().wrapping_add((later >> shift) as usize));
        }
        let slot = &mut table[(hash >> shift) as usize & mask];
        *entry = entry.wrapping_sub(std::mem::replace(slot, *entry));
    }
}
