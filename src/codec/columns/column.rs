//! A column's values, as a list of entries and the index of each value among them.

use std::ops::Range;

use super::GOLDEN;
use crate::codec::lz::simd::{LANES, Simd};

/// A value up to this long is its own fingerprint.
const SHORT: usize = 7;

/// A column stops looking for repeats once it has this many entries, if nearly all values are new.
const MANY_ENTRIES: usize = 4 << 10;

/// A value that is not found in this many slots becomes an entry, so that no input is slow.
const MOST_PROBES: usize = 16;

/// A column reviews its table after this many values.
const CHUNK: usize = 256;

/// Where some bytes lie in a buffer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Value {
    pub start: u32,
    pub len: u32,
}

impl Value {
    #[inline(always)]
    pub fn new(range: Range<usize>) -> Self {
        Self {
            start: range.start as u32,
            len: (range.end - range.start) as u32,
        }
    }

    #[inline(always)]
    pub fn of(self, source: &[u8]) -> &[u8] {
        &source[self.start as usize..self.start as usize + self.len as usize]
    }

    /// A short value's bytes and length, or a long one's hash with the top bit set.
    ///
    /// Values with one fingerprint count as equal. Should two long ones ever collide, their table
    /// fails its read-back and is not taken.
    #[inline(always)]
    fn fingerprint(self, source: &[u8]) -> u64 {
        let (start, len) = (self.start as usize, self.len as usize);
        if len > SHORT {
            return hash(self.of(source)) | 1 << 63;
        }
        let word = match source.get(start..start + 8).and_then(<[u8]>::first_chunk) {
            Some(word) => u64::from_le_bytes(*word),
            None => last_word(self.of(source)),
        };
        // A set bit after the bytes marks their end.
        let mark = 1 << (8 * len);
        word & (mark - 1) | mark
    }
}

/// Mixes eight or more bytes, sixteen at a step, by folding the halves of a wide product.
#[inline(always)]
fn hash(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, first: Option<&[u8; 8]>, second: Option<&[u8; 8]>| {
        let word = |bytes: Option<&[u8; 8]>| u64::from_le_bytes(*bytes.expect("the value is long"));
        let product = u128::from(word(first) ^ GOLDEN) * u128::from(word(second) ^ hash);
        product as u64 ^ (product >> 64) as u64
    };
    let (mut hash, mut rest) = (GOLDEN.wrapping_mul(bytes.len() as u64), bytes);
    while rest.len() > 16 {
        hash = mix(hash, rest.first_chunk(), rest[8..].first_chunk());
        rest = &rest[16..];
    }
    let last = &bytes[bytes.len().saturating_sub(16)..];
    mix(hash, last.first_chunk(), last.last_chunk())
}

#[cold]
fn last_word(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte))
}

#[derive(Default)]
pub struct Column {
    /// The values in the order in which they first appear. Few appear twice, unless most are new.
    pub entries: Vec<Value>,
    /// For each value, its entry's index.
    pub indexes: Vec<u32>,
    /// A hash table of entries, in which an empty slot is `u32::MAX`.
    slots: Vec<u32>,
    /// One for each entry, until the column stops looking for repeats.
    fingerprints: Vec<u64>,
}

impl Column {
    pub fn len(&self) -> usize {
        self.indexes.len()
    }

    /// The bytes that the column holds on to.
    pub(super) fn capacity(&self) -> usize {
        8 * (self.entries.capacity() + self.fingerprints.capacity())
            + 4 * (self.indexes.capacity() + self.slots.capacity())
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
        self.indexes.clear();
        self.slots.clear();
        self.fingerprints.clear();
    }

    /// Whether nearly every value is an entry of its own.
    fn is_mostly_distinct(&self) -> bool {
        self.entries.len() > self.len() - self.len() / 8
    }

    #[inline(always)]
    pub(super) fn extend(&mut self, simd: impl Simd, source: &[u8], values: &[Value]) {
        let (mut fingerprints, mut indexes) = ([0; LANES], [0; LANES]);
        for values in values.chunks(CHUNK) {
            if self.entries.len() >= MANY_ENTRIES && self.is_mostly_distinct() {
                let first = self.entries.len() as u32;
                self.indexes.extend(first..first + values.len() as u32);
                self.entries.extend_from_slice(values);
                continue;
            }
            if self.slots.len() < 4 * self.entries.len() + 2 * values.len() {
                self.grow();
            }
            for values in values.chunks(LANES) {
                for (fingerprint, value) in fingerprints.iter_mut().zip(values) {
                    *fingerprint = value.fingerprint(source);
                }
                let mut misses = 0;
                if simd.mask(|lane| fingerprints[lane] != fingerprints[0]) == 0 {
                    indexes.fill(self.find_or_add(values[0], fingerprints[0]));
                } else {
                    misses = self.find_known(simd, &fingerprints, values.len(), &mut indexes);
                }
                while misses != 0 {
                    let lane = misses.trailing_zeros() as usize;
                    indexes[lane] = self.find_or_add(values[lane], fingerprints[lane]);
                    misses &= misses - 1;
                }
                let len = self.indexes.len() + values.len();
                self.indexes.extend_from_slice(&indexes);
                self.indexes.truncate(len);
            }
        }
    }

    /// Sets the indexes of those of the first `count` fingerprints that are in their first slot,
    /// and returns a bit for each of the others. Each step has its own loop, so that none waits.
    #[inline(always)]
    fn find_known(
        &self,
        simd: impl Simd,
        fingerprints: &[u64; LANES],
        count: usize,
        indexes: &mut [u32; LANES],
    ) -> u64 {
        let (slots, entries) = (&self.slots[..], &self.fingerprints[..]);
        let all = u64::MAX >> (LANES - count);
        let (Some(mask), Some(last)) = (slots.len().checked_sub(1), entries.len().checked_sub(1))
        else {
            return all;
        };
        for (index, &fingerprint) in indexes.iter_mut().zip(fingerprints) {
            *index = first_slot(fingerprint) as u32;
        }
        for index in &mut indexes[..count] {
            *index = slots[*index as usize & mask];
        }
        for index in &mut *indexes {
            *index = last.min(*index as usize) as u32;
        }
        let mut known = [0; LANES];
        for (known, &index) in known.iter_mut().zip(&indexes[..count]) {
            *known = entries[index as usize];
        }
        all & simd.mask(|lane| known[lane] != fingerprints[lane])
    }

    #[inline(always)]
    fn find_or_add(&mut self, value: Value, fingerprint: u64) -> u32 {
        let new = self.entries.len() as u32;
        for probe in 0..MOST_PROBES {
            let slot = (first_slot(fingerprint) + probe) & (self.slots.len() - 1);
            let index = self.slots[slot];
            let Some(&known) = self.fingerprints.get(index as usize) else {
                self.slots[slot] = new;
                break;
            };
            if known == fingerprint {
                return index;
            }
        }
        self.entries.push(value);
        self.fingerprints.push(fingerprint);
        new
    }

    fn grow(&mut self) {
        self.slots.clear();
        self.slots.resize(
            (8 * self.entries.len() + 4 * CHUNK).next_power_of_two(),
            u32::MAX,
        );
        let mask = self.slots.len() - 1;
        for (index, &fingerprint) in (0..).zip(&self.fingerprints) {
            let mut probes = (0..MOST_PROBES).map(|probe| (first_slot(fingerprint) + probe) & mask);
            if let Some(free) = probes.find(|&slot| self.slots[slot] == u32::MAX) {
                self.slots[free] = index;
            }
        }
    }
}

#[inline(always)]
fn first_slot(fingerprint: u64) -> usize {
    // The product's high bytes are the well-mixed ones.
    fingerprint.wrapping_mul(GOLDEN).swap_bytes() as u32 as usize
}
