//! Where one chunk ends and the next begins.
//!
//! Input is counted in pieces. A piece joins the chunk before it unless their bytes are so unlike
//! that a table of its own would pay. All of the arithmetic is exact, so that every processor
//! draws the same boundaries.

use super::chunk::{CHUNK_UNIT, MAX_CHUNK};
use super::histogram::{Counts, add_counts};
use super::kernels::Kernels;

const PIECE: usize = 16 * CHUNK_UNIT;

/// The bits that a new chunk must save. Its table and padding take about 90 bytes, and the rest is
/// the price of the time that it costs both coders.
const CHUNK_PRICE: u32 = 8 * 256;

/// Logarithms have this many binary places: as many as keep `n * log2(n)` for a chunk in a `u32`.
const LOG_PLACES: u32 = 11;

/// A stretch of input, counted.
pub(super) struct Counted {
    pub len: usize,
    pub counts: Counts,
    estimated_bits: u32,
}

impl Counted {
    #[inline(always)]
    fn new(len: usize, counts: Counts) -> Self {
        let within: u32 = counts.iter().map(|&count| times_log2(count)).sum();
        let entropy = times_log2(len as u32).saturating_sub(within);
        // A run is free, but any other code spends at least a bit on each symbol.
        let estimated_bits = if entropy == 0 {
            0
        } else {
            (entropy >> LOG_PLACES).max(len as u32)
        };
        Self {
            len,
            counts,
            estimated_bits,
        }
    }
}

/// Cuts input into chunks, and counts every byte once on the way.
pub(super) struct Chunker<'a> {
    uncounted: &'a [u8],
    /// The piece that did not join the last chunk.
    held_over: Option<Counted>,
}

impl<'a> Chunker<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        Self {
            uncounted: input,
            held_over: None,
        }
    }

    #[inline(always)]
    pub fn next_chunk(&mut self, kernels: impl Kernels, scratch: &mut [u8]) -> Option<Counted> {
        let mut chunk = self.held_over.take();
        while !self.uncounted.is_empty() {
            let (bytes, rest) = self.uncounted.split_at(self.uncounted.len().min(PIECE));
            self.uncounted = rest;
            let piece = Counted::new(bytes.len(), kernels.histogram(bytes, scratch));
            let Some(chunk) = &mut chunk else {
                chunk = Some(piece);
                continue;
            };
            let mut counts = chunk.counts;
            add_counts(&mut counts, &piece.counts);
            let joined = Counted::new(chunk.len + piece.len, counts);
            if joined.estimated_bits > chunk.estimated_bits + piece.estimated_bits + CHUNK_PRICE {
                self.held_over = Some(piece);
                break;
            }
            *chunk = joined;
            if chunk.len + PIECE > MAX_CHUNK {
                break;
            }
        }
        chunk
    }
}

/// `count * log2(count)` with [`LOG_PLACES`] binary places; the logarithm is good to 0.01.
#[inline(always)]
fn times_log2(count: u32) -> u32 {
    const ONE: u32 = 1 << LOG_PLACES;
    // A float's exponent and fraction, read as one number, are a logarithm that is exact at powers
    // of two and straight between them. A parabola supplies the missing bulge.
    let straight = (count as i32 as f32).to_bits() >> (f32::MANTISSA_DIGITS - 1 - LOG_PLACES);
    let fraction = straight % ONE;
    let bulge = (fraction * (ONE - fraction) * 89) >> (LOG_PLACES + 8);
    count.wrapping_mul((straight + bulge).wrapping_sub(127 * ONE))
}
