//! Matches as a greedy or lazy parser finds them, and their improvement in hindsight.
//!
//! A match is often noticed some bytes after its true start. Grown backwards it takes in those
//! literals, and if it reaches over the whole match before it, that match too. So a parser can take
//! a short match without a second look and lose little by it.

use std::hint::select_unpredictable;

use crate::codec::lz::expand::{PIECE, Piece};
use crate::codec::lz::layout::HISTORY;
use crate::codec::lz::simd::{STRIDE, Simd};
use crate::codec::lz::window::{Spot, Window};
use crate::codec::lz::writer::Writer;

/// A match gives way to the next if that leaves fewer than this many of its bytes as literals.
const WORTH_A_MATCH: usize = 2;

#[derive(Clone, Copy, Default)]
pub struct Found {
    pub start: u32,
    pub end: u32,
    pub offset: u32,
}

impl Found {
    #[inline(always)]
    pub fn new(start: usize, end: usize, offset: u32) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
            offset,
        }
    }
}

/// A parser that leaves the start of its matches to [`parse`].
pub trait Drafter {
    /// Finds matches from `at` on, in order, moves `at` past them, and returns their number.
    fn draft(&mut self, simd: impl Simd, at: &mut usize, found: &mut [Found; PIECE]) -> usize;
}

#[inline(always)]
pub fn parse(simd: impl Simd, mut drafter: impl Drafter, window: Window, writer: &mut Writer) {
    let mut found = [Found::default(); PIECE];
    let (mut done, mut at) = (0, Spot::BEHIND);
    while at < window.search_end() {
        let count = simd.apart(
            #[inline(always)]
            || drafter.draft(simd, &mut at, &mut found),
        );
        if let Some(last) = found[..count].last() {
            writer.push_piece(|piece| {
                simd.apart(
                    #[inline(always)]
                    || revise(simd, window, done, &found[..count], piece),
                )
            });
            done = last.end as usize;
        }
    }
}

/// Turns matches that follow position `done` into sequences, and returns the number of those.
#[inline(always)]
fn revise(
    simd: impl Simd,
    window: Window,
    done: usize,
    found: &[Found],
    piece: &mut Piece,
) -> usize {
    // The latest sequence has literals from `anchor` to `start`, then a match up to `end`. A match
    // that reaches back before `yields` replaces it.
    let (mut anchor, mut end, mut yields) = (done, done, 0);
    let mut index = usize::MAX;
    for found in found {
        let (noticed, offset) = (found.start as usize, found.offset as usize);
        let mut reach = noticed - window.short_match_before(simd, noticed - offset, noticed);
        if noticed - end > STRIDE {
            reach = noticed - window.match_before(noticed - offset, noticed, noticed - anchor);
        }
        let replaces = reach < yields;
        anchor = select_unpredictable(replaces, anchor, end);
        index = index.wrapping_add(usize::from(!replaces));
        let start = reach.max(anchor);
        (end, yields) = (found.end as usize, start + WORTH_A_MATCH);
        piece.literal_lens[index % PIECE] = (start - anchor) as u32;
        piece.match_lens[index % PIECE] = (end - start) as u32;
        piece.offsets[HISTORY + index % PIECE] = found.offset;
    }
    index.wrapping_add(1)
}
