//! Chooses the positions that are looked up, by their content.
//!
//! At level 3, a position is an anchor if the third byte from it lies in a valley: it is no greater
//! than either neighbour. Every copy of a string therefore has its anchors in the same places, and
//! they are seldom far apart. Each stricter rule picks among the anchors of a laxer one, so what one
//! rule entered another can find.

use std::ops::Range;

use crate::codec::lz::column::{Column, ROWS};
use crate::codec::lz::simd::{LANES, Simd, apart};
use crate::codec::lz::window::Window;

/// The most bytes whose anchors are listed at once.
pub const BATCH: usize = ROWS;
/// The bytes that decide about `LANES` positions.
const NEIGHBOURHOOD: usize = LANES + 5;

/// The anchors thin out with each this many literals in a row, so that compressed files pass quickly.
const PATIENCE: usize = 1 << 10;

/// About what share of all positions are anchors. For a share of one in *n*, an anchor's third byte
/// is the least of *n* bytes around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Density {
    Sixth,
    Quarter,
    Third,
    Half,
    All,
}

/// What makes an anchor.
#[derive(Clone, Copy)]
pub struct Rule {
    density: Density,
    /// The bits that must be zero in the anchor's first byte.
    zero_bits: u8,
}

impl Rule {
    /// The rule for a batch that follows `literals` bytes without a match.
    pub fn new(density: Density, literals: usize) -> Self {
        // Spaces and zeros pass the strictest rule, so the end of barren data is soon noticed.
        let thinning = (literals / PATIENCE).clamp(1, 32);
        Self {
            density,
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
        let mut anchors = match self.density {
            Density::All => u64::MAX,
            Density::Half => simd.at_most(from(2), from(1)),
            _ => valleys,
        };
        anchors &= !inside_runs(valleys);
        if self.density <= Density::Quarter {
            anchors &= simd.at_most(from(2), from(4));
        }
        if self.density == Density::Sixth {
            anchors &= simd.at_most(from(2), from(0)) & simd.at_most(from(2), from(5));
        }
        if self.zero_bits != 0 {
            anchors &= simd.find_wide(from(0), self.zero_bits, 0);
        }
        anchors
    }
}

/// Lists the anchors of up to `BATCH` bytes, and returns their number.
#[inline(always)]
pub fn list(
    simd: impl Simd,
    window: Window,
    batch: Range<usize>,
    rule: Rule,
    anchors: &mut Column,
) -> usize {
    apart!(
        simd,
        list_anchors,
        list_inline(simd, window, batch, rule, anchors)
    )
}

#[inline(always)]
fn list_inline(
    simd: impl Simd,
    window: Window,
    batch: Range<usize>,
    rule: Rule,
    anchors: &mut Column,
) -> usize {
    let (start, end) = (batch.start, window.search_end().min(batch.end));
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
