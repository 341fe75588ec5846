//! Chooses the positions that the greedy parser looks up: about a third, by their content.
//!
//! A position is an anchor if the third byte from it lies in a valley: it is no greater than either
//! neighbour. Every copy of a string therefore has its anchors in the same places, and they are
//! seldom far apart. Stricter rules pick among these, so what one rule entered another can find.

use crate::codec::lz::column::{Column, ROWS};
use crate::codec::lz::parse::barren::PATIENCE;
use crate::codec::lz::simd::{LANES, Simd};
use crate::codec::lz::window::Window;

/// The most bytes whose anchors are listed at once.
pub const BATCH: usize = ROWS;
/// The bytes that decide about `LANES` positions.
const NEIGHBOURHOOD: usize = LANES + 4;

/// What an anchor needs beside its valley.
#[derive(Clone, Copy)]
pub struct Rule {
    /// The valley must be no greater than the second byte after it either, which leaves a quarter
    /// of all positions.
    is_deep: bool,
    /// The bits that must be zero in the anchor's first byte.
    zero_bits: u8,
}

impl Rule {
    /// The rule for a batch that follows `literals` bytes without a match.
    pub fn new(has_long_matches: bool, literals: usize) -> Self {
        // Spaces and zeros pass the strictest rule, so the end of barren data is soon noticed.
        let thinning = (literals / (4 * PATIENCE)).clamp(1, 32);
        Self {
            is_deep: has_long_matches,
            zero_bits: (1 << thinning.ilog2()) - 1,
        }
    }

    /// Marks the anchors among the first `LANES` of `bytes`.
    #[inline(always)]
    fn apply(self, simd: impl Simd, bytes: &[u8; NEIGHBOURHOOD]) -> u64 {
        let from = |skip: usize| {
            bytes[skip..]
                .first_chunk()
                .expect("within the neighbourhood")
        };
        let valleys = simd.at_most(from(2), from(1)) & simd.at_most(from(2), from(3));
        let mut anchors = valleys & !inside_runs(valleys);
        if self.is_deep {
            anchors &= simd.at_most(from(2), from(4));
        }
        if self.zero_bits != 0 {
            anchors &= simd.find_wide(from(0), self.zero_bits, 0);
        }
        anchors
    }
}

/// Lists the anchors of the batch at `start`, and returns their number.
#[inline(always)]
pub fn list(
    simd: impl Simd,
    window: Window,
    start: usize,
    rule: Rule,
    anchors: &mut Column,
) -> usize {
    let end = window.search_end().min(start + BATCH);
    // Some data has no byte with those bits zero, and would be barren for ever.
    let mut current = Rule {
        zero_bits: 0,
        ..rule
    };
    let mut count = 0;
    for at in (start..end).step_by(LANES) {
        window.prefetch(simd, at + BATCH);
        let rest = &window.bytes()[at..];
        let mut chosen = match rest.first_chunk() {
            Some(bytes) => current.apply(simd, bytes),
            None => current.apply(simd, &padded(rest)),
        };
        if end - at < LANES {
            chosen &= (1 << (end - at)) - 1;
        }
        let room = anchors[count..]
            .first_chunk_mut()
            .expect("spare rows follow");
        count += simd.list_bits(chosen, at as u32, room);
        current = rule;
    }
    count
}

#[cold]
fn padded(bytes: &[u8]) -> [u8; NEIGHBOURHOOD] {
    let mut padded = [0; NEIGHBOURHOOD];
    padded[..bytes.len()].copy_from_slice(bytes);
    padded
}

/// Neighbouring valleys are equal bytes, so these positions start six of a kind. Those at the ends
/// of a mask are never among them, which is enough to find a long run.
#[inline(always)]
fn inside_runs(valleys: u64) -> u64 {
    let pairs = valleys & valleys >> 1;
    pairs << 2 & pairs & pairs >> 2
}
