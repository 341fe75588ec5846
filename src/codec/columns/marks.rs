//! Marks the bytes that may end a value, a batch at a time.
//!
//! Each value starts where the one before ends, so a search for its end cannot start any sooner. A
//! look at the marks takes half as long as a search of the bytes.

use crate::codec::lz::simd::{LANES, Simd};

/// One read of the marks covers at least this many bytes.
const REACH: usize = 56;

#[derive(Default)]
pub struct Marks {
    /// A bit for each byte from `start` on.
    bits: Vec<u8>,
    start: usize,
}

impl Marks {
    /// Marks each of `stops` in about `len` bytes of `block` from `start` on.
    #[inline(always)]
    pub fn set(&mut self, simd: impl Simd, block: &[u8], start: usize, len: usize, stops: &[u8]) {
        let groups = block[start..block.len().min(start + len)]
            .as_chunks::<LANES>()
            .0;
        self.start = start;
        self.bits.resize(groups.len() * LANES / 8, 0);
        for (bits, group) in self.bits.as_chunks_mut().0.iter_mut().zip(groups) {
            let mut found = 0;
            for &stop in stops {
                found |= simd.find_wide(group, 0xFF, stop);
            }
            *bits = found.to_le_bytes();
        }
    }

    /// The first marked position from `at` on, if one is near.
    #[inline(always)]
    pub fn next(&self, at: usize) -> Option<usize> {
        let place = at - self.start;
        let word = self.bits.get(place / 8..place / 8 + 8)?.first_chunk()?;
        let distance = (u64::from_le_bytes(*word) >> (place % 8)).trailing_zeros() as usize;
        (distance <= REACH).then_some(at + distance)
    }
}
