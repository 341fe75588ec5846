//! A column's values, as a list of entries and the index of each value among them.

use std::ops::Range;

use super::GOLDEN;

/// A value up to this long is its own fingerprint.
const SHORT: usize = 7;

/// A column stops looking for repeats once it has this many entries, if nearly all values are new.
const MANY_ENTRIES: usize = 4 << 10;

/// A value that is not found in this many slots becomes an entry, so that no input is slow.
const MOST_PROBES: usize = 16;

/// Values are looked up this many at a time.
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
    #[inline(always)]
    fn fingerprint(self, source: &[u8]) -> u64 {
        let (start, len) = (self.start as usize, self.len as usize);
        if len > SHORT {
            let bytes = self.of(source);
            let mix = |hash: u64, word: &[u8; 8]| {
                (hash.rotate_left(29) ^ u64::from_le_bytes(*word)).wrapping_mul(GOLDEN)
            };
            let last = mix(len as u64, bytes.last_chunk().expect("the value is long"));
            return bytes.as_chunks().0.iter().fold(last, mix) | 1 << 63;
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
    pub(super) fn extend(&mut self, source: &[u8], values: &[Value]) {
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
            let (mut indexes, mut done) = ([0; CHUNK], 0);
            while done < values.len() {
                done += self.find_known(source, &values[done..], &mut indexes[done..]);
                if let Some(&value) = values.get(done) {
                    indexes[done] = self.find_or_add(source, value);
                    done += 1;
                }
            }
            self.indexes.extend_from_slice(&indexes[..done]);
        }
    }

    /// Sets the indexes of the values up to the first that is not in its first slot, and returns
    /// their number.
    #[inline(always)]
    fn find_known(&self, source: &[u8], values: &[Value], indexes: &mut [u32]) -> usize {
        let (slots, fingerprints) = (&self.slots[..], &self.fingerprints[..]);
        for (done, (&value, out)) in values.iter().zip(indexes).enumerate() {
            let fingerprint = value.fingerprint(source);
            *out = slots[first_slot(fingerprint) & (slots.len() - 1)];
            if fingerprints.get(*out as usize) != Some(&fingerprint)
                || !self.is_entry(source, *out, value)
            {
                return done;
            }
        }
        values.len()
    }

    /// Whether an entry with the fingerprint of `value` has its bytes too.
    #[inline(always)]
    fn is_entry(&self, source: &[u8], index: u32, value: Value) -> bool {
        value.len as usize <= SHORT
            || are_equal(self.entries[index as usize].of(source), value.of(source))
    }

    #[inline(always)]
    fn find_or_add(&mut self, source: &[u8], value: Value) -> u32 {
        let (fingerprint, new) = (value.fingerprint(source), self.entries.len() as u32);
        for probe in 0..MOST_PROBES {
            let slot = (first_slot(fingerprint) + probe) & (self.slots.len() - 1);
            let index = self.slots[slot];
            let Some(&known) = self.fingerprints.get(index as usize) else {
                self.slots[slot] = new;
                break;
            };
            if known == fingerprint && self.is_entry(source, index, value) {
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

/// Compares two long values by words, which is quicker than a call.
#[inline(always)]
fn are_equal(a: &[u8], b: &[u8]) -> bool {
    let mut words = a.as_chunks::<8>().0.iter().zip(b.as_chunks().0);
    a.len() == b.len() && a.last_chunk::<8>() == b.last_chunk() && words.all(|(a, b)| a == b)
}

#[inline(always)]
fn first_slot(fingerprint: u64) -> usize {
    // The product's high bytes are the well-mixed ones.
    fingerprint.wrapping_mul(GOLDEN).swap_bytes() as u32 as usize
}
