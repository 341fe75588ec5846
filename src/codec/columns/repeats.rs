//! Measures how many of a table's rows are copies of rows far before, which no sample can show.
//!
//! Some rows are anchors, chosen by a hash of their bytes, so the copies of an anchor are anchors
//! too. The share of anchors that repeat stands for that of all rows.

use super::GOLDEN;
use super::column::Value;

const SLOTS: usize = 1 << 13;

/// One row in this many is an anchor.
const RARITY: u64 = 32;

/// A sample shows the copies that are nearer than this.
const NEAR: u32 = 16 << 10;

/// A row is taken with the bytes after it up to this length. Shorter copies save a matcher little.
const LEAST_LEN: usize = 24;

pub struct RowRepeats {
    slots: Vec<Value>,
    anchors: usize,
    far: usize,
}

impl RowRepeats {
    pub fn new() -> Self {
        Self {
            slots: vec![Value::default(); SLOTS],
            anchors: 0,
            far: 0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, source: &[u8], start: usize, end: usize) {
        let end = end.max(start + LEAST_LEN);
        let Some(row) = source.get(start..end) else {
            return;
        };
        let word = |at: usize| u64::from_le_bytes(*row[at..].first_chunk().expect("a row is long"));
        let mixed = word(0)
            ^ word(row.len() / 3).rotate_left(13)
            ^ word(row.len() / 2).rotate_left(26)
            ^ word(row.len() - 16).rotate_left(39)
            ^ word(row.len() - 8).rotate_left(52);
        let hash = (mixed ^ mixed >> 32).wrapping_mul(GOLDEN) >> 40;
        if hash.is_multiple_of(RARITY) {
            let slot = &mut self.slots[(hash / RARITY) as usize % SLOTS];
            let earlier = std::mem::replace(slot, Value::new(start..end));
            self.anchors += 1;
            self.far +=
                usize::from(start as u32 - earlier.start > NEAR && earlier.of(source) == row);
        }
    }

    /// What would be left of `coded` bytes if far copies cost nothing.
    pub fn discount(&self, coded: usize) -> usize {
        coded - (coded as u64 * self.far as u64 / self.anchors.max(1) as u64) as usize
    }

    /// Whether far copies are more than a rarity.
    pub fn are_common(&self) -> bool {
        self.far > self.anchors / 16
    }
}
