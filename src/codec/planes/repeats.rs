//! Measures how much of an array repeats from afar, which no small sample can show.
//!
//! About one position in a thousand is an anchor, chosen by the hash of its bytes, so the copies
//! of an anchor are anchors too. The share of anchors that repeat stands for that of all bytes.

use super::kernels::Kernels;
use super::runs::Run;
use crate::codec::lz::simd::dispatch;

/// The bytes that make an anchor.
const KEY: usize = 8;

/// The search takes the first anchor in each step of this many bytes.
const STEP: usize = 128;

/// A repeat is measured up to this many bytes on each side of its anchor.
const REACH: usize = 256;

/// A repeat of this many bytes is worth a match in each plane.
const LONG: usize = 64;

/// The repeats in some runs of a block.
pub struct Repeats {
    anchors: usize,
    /// The length of the repeat around each anchor whose last copy is far.
    far: Vec<usize>,
}

impl Repeats {
    /// A copy is far if it is more than `near` bytes back.
    pub fn find(kernels: Kernels, block: &[u8], runs: &[Run], near: usize) -> Self {
        let mut table = vec![(0u64, 0usize); (Run::total(runs) / 512).next_power_of_two()];
        let mut repeats = Self {
            anchors: 0,
            far: Vec::new(),
        };
        for Run { bytes, pattern } in runs {
            // Copies of an array may lie an odd distance apart.
            let start = bytes.start.next_multiple_of(2) + pattern.parity();
            let array = &block[start..bytes.end];
            for at in dispatch!(kernels.isa, |_| anchors(array)) {
                let key = array[at..].first_chunk().expect("an anchor has a key");
                let (key, at) = (u64::from_le_bytes(*key), start + at);
                let hash = key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40;
                let slot = hash as usize & (table.len() - 1);
                // Zeros are never an anchor, so an empty slot matches nothing.
                let (known, earlier) = std::mem::replace(&mut table[slot], (key, at));
                repeats.anchors += 1;
                if known == key && at - earlier > near {
                    repeats.far.push(repeat_len(block, earlier, at));
                }
            }
        }
        repeats
    }

    /// Whether repeats that would still be worth a match in each plane are more than a rarity.
    pub fn are_long(&self) -> bool {
        let long = self.far.iter().filter(|&&len| len >= LONG).count();
        long > self.anchors / 128
    }

    /// What far matches that cost `price` bytes each would leave of `coded` bytes, which is the size
    /// of `original` bytes without them.
    pub fn discount(&self, coded: usize, original: usize, price: usize) -> usize {
        let saving = |&len: &usize| coded.saturating_sub(original / len * price) as u64;
        let saved = self.far.iter().map(saving).sum::<u64>() / self.anchors.max(1) as u64;
        coded - saved as usize
    }
}

/// The anchors at even positions of `array`. Every width is even, so the copy of a value has one.
#[inline(always)]
fn anchors(array: &[u8]) -> Vec<usize> {
    /// One hash in 512 is below this.
    const LIMIT: u16 = 128;
    let mut anchors = Vec::new();
    for start in (0..array.len().saturating_sub(STEP + KEY)).step_by(STEP) {
        let pairs = array[start..][..STEP + KEY].as_chunks().0;
        let (mut hashes, mut lowest) = ([0; STEP / 2], u16::MAX);
        for (index, hash) in hashes.iter_mut().enumerate() {
            let term = |ahead: usize, factor: u16| {
                u16::from_le_bytes(pairs[index + ahead]).wrapping_mul(factor)
            };
            *hash = (term(0, 0x9E37) ^ term(1, 0x79B9))
                .wrapping_add(term(2, 0x7F4B) ^ term(3, 0x7C15))
                .wrapping_add(0x5A5A);
            lowest = lowest.min(*hash);
        }
        if lowest < LIMIT {
            let place = |(index, &hash): (u16, &u16)| if hash < LIMIT { index } else { u16::MAX };
            let first = (0..).zip(&hashes).map(place).fold(u16::MAX, u16::min);
            anchors.push(start + 2 * usize::from(first));
        }
    }
    anchors
}

/// The length of the repeat around an anchor, in whole keys.
fn repeat_len(block: &[u8], earlier: usize, at: usize) -> usize {
    let after = |start: usize| block[start..].as_chunks::<KEY>().0.iter();
    let before = |end: usize| block[..end].as_rchunks::<KEY>().1.iter().rev();
    let ahead = after(earlier).zip(after(at)).take(REACH / KEY);
    let behind = before(earlier).zip(before(at)).take(REACH / KEY);
    KEY * (ahead.take_while(|(a, b)| a == b).count() + behind.take_while(|(a, b)| a == b).count())
}
