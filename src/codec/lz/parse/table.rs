//! A hash table that remembers the latest position of each key.

use crate::codec::lz::simd::Simd;

const MAX_SLOTS: usize = 1 << 18;
/// The most bytes that a table takes.
pub const MEMORY: usize = MAX_SLOTS * size_of::<u32>();

/// Hashes the first `key_len` bytes of `word`. The high bits are the well-mixed ones.
#[inline(always)]
pub fn hash(word: u64, key_len: u32) -> u64 {
    word.wrapping_mul(multiplier(key_len))
}

/// What [`hash`] multiplies by.
#[inline(always)]
fn multiplier(key_len: u32) -> u64 {
    // 2^64 divided by the golden ratio. Shifting it instead of the word takes a step off the
    // critical path, and drops the same bytes.
    0x9E37_79B9_7F4A_7C15 << (64 - 8 * key_len)
}

/// Hashes the `len` bytes, at most eight, at each of `places`, which rise. Keeps the high halves.
#[inline(always)]
pub fn hash_words(simd: impl Simd, bytes: &[u8], places: &[u32], len: usize, hashes: &mut [u32]) {
    let multiplier = multiplier(len as u32);
    let done = simd.hash_words(bytes, places, multiplier, hashes);
    for (hash, &place) in hashes[done..].iter_mut().zip(&places[done..]) {
        let word = bytes[place as usize..place as usize + 8].first_chunk();
        let word = u64::from_le_bytes(*word.expect("eight bytes"));
        *hash = (word.wrapping_mul(multiplier) >> 32) as u32;
    }
}

/// At most `N` slots, a power of two. A slot holds a position in its low bits and, in the bits
/// that the block's length leaves free, a tag: more of the key's hash.
pub struct Table<'a, const N: usize> {
    slots: &'a mut [u32; N],
    index_mask: usize,
    tag_mask: u32,
}

impl<'a, const N: usize> Table<'a, N> {
    /// An empty table in `storage`. It clears no more slots than a block of this length can use.
    pub fn new(storage: &'a mut Vec<u32>, block_len: usize) -> Self {
        Self::narrow(storage, block_len, N)
    }

    /// An empty table that uses at most `slots`, a power of two, until it is widened.
    pub fn narrow(storage: &'a mut Vec<u32>, block_len: usize, slots: usize) -> Self {
        const { assert!(N <= MAX_SLOTS) };
        if storage.len() < N {
            *storage = vec![0; N];
        }
        let positions = block_len.next_power_of_two();
        let used = slots.min(2 * positions);
        storage[..used].fill(0);
        Self {
            slots: storage.first_chunk_mut().expect("just allocated"),
            index_mask: used - 1,
            tag_mask: !(positions as u32 - 1),
        }
    }

    /// Takes all `N` slots into use. Each starts as a copy of the one that had its keys.
    pub fn widen(&mut self) {
        while self.index_mask < N - 1 {
            let used = self.index_mask + 1;
            self.slots.copy_within(..used, used);
            self.index_mask += used;
        }
    }

    /// The same table as a local value, which a loop can keep in registers.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Table<'_, N> {
        Table {
            slots: self.slots,
            ..*self
        }
    }

    /// Records `at`, and returns the distance back to the position that the key had before. If the
    /// slot was another key's, the tags do not cancel and the result is greater than `at`.
    #[inline(always)]
    pub fn distance(&mut self, hash: u64, at: usize) -> u32 {
        let (slot, entry) = self.locate(hash, at);
        self.exchange(slot, entry)
    }

    /// The first half of [`distance`](Self::distance): a slot's number, and what it is to hold.
    #[inline(always)]
    pub fn locate(&self, hash: u64, at: usize) -> (u32, u32) {
        let slot = (hash >> (64 - N.ilog2())) as u32 & self.index_mask as u32;
        (
            slot,
            (hash >> (32 - N.ilog2())) as u32 & self.tag_mask | at as u32,
        )
    }

    /// The second half of [`distance`](Self::distance).
    #[inline(always)]
    pub fn exchange(&mut self, slot: u32, entry: u32) -> u32 {
        entry.wrapping_sub(std::mem::replace(&mut self.slots[slot as usize % N], entry))
    }
}
