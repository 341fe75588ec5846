//! Matches as the anchored and the sparse parser find them, and the latter's improvement in hindsight.
//!
//! A match is often noticed some bytes after its true start. Grown backwards it takes in those
//! literals, and if it reaches over the whole match before it, that match too. So a parser can take
//! a short match without a second look and lose little by it.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::codec::lz::expand::{PIECE, SequencePiece};
use crate::codec::lz::layout::HISTORY;
use crate::codec::lz::simd::{STRIDE, Simd, apart};
use crate::codec::lz::window::{Spot, Window};
use crate::codec::lz::writer::Writer;

/// A match gives way to the next if that leaves fewer than this many of its bytes as literals.
const WORTH_A_MATCH: usize = 2;

/// A run of matches in order, as columns.
#[repr(align(64))]
pub struct Draft {
    pub starts: [u32; PIECE],
    pub ends: [u32; PIECE],
    pub offsets: [u32; PIECE],
    pub count: usize,
    /// Whether the matches have been grown backwards already.
    pub is_final: bool,
}

impl Draft {
    /// Sets match number `index`, and leaves the count to the caller.
    #[inline(always)]
    pub fn set(&mut self, index: usize, span: Range<usize>, offset: u32) {
        self.starts[index] = span.start as u32;
        self.ends[index] = span.end as u32;
        self.offsets[index] = offset;
    }

    #[inline(always)]
    pub fn lens(&self) -> impl Iterator<Item = u32> {
        let spans = self.starts[..self.count].iter().zip(&self.ends);
        spans.map(|(start, end)| end - start)
    }
}

/// A parser that may leave the start of its matches to [`parse`].
pub trait Drafter {
    /// Adds matches from `at` on to the empty `draft`, and moves `at` past them.
    fn draft(&mut self, simd: impl Simd, at: &mut usize, draft: &mut Draft);
}

#[inline(always)]
pub fn parse(simd: impl Simd, mut drafter: impl Drafter, window: Window, writer: &mut Writer) {
    let mut draft = Draft {
        starts: [0; PIECE],
        ends: [0; PIECE],
        offsets: [0; PIECE],
        count: 0,
        is_final: false,
    };
    let (mut done, mut at) = (0, Spot::BEHIND);
    while at < window.search_end() {
        (draft.count, draft.is_final) = (0, false);
        apart!(simd, draft, drafter.draft(simd, &mut at, &mut draft));
        if let Some(&end) = draft.ends[..draft.count].last() {
            writer.push_piece(|piece| {
                if draft.is_final {
                    apart!(simd, transcribe, transcribe(done, &draft, piece))
                } else {
                    apart!(
                        simd,
                        revise,
                        revise(simd, window, done as usize, &draft, piece)
                    )
                }
            });
            done = end;
        }
    }
}

/// Turns matches that follow position `done` into as many sequences, and returns their number.
#[inline(always)]
fn transcribe(done: u32, draft: &Draft, piece: &mut SequencePiece) -> usize {
    let count = draft.count.min(PIECE);
    piece.literal_lens[0] = draft.starts[0] - done;
    for index in 1..count {
        piece.literal_lens[index] = draft.starts[index] - draft.ends[index - 1];
    }
    for (slot, len) in piece.match_lens.iter_mut().zip(draft.lens()) {
        *slot = len;
    }
    piece.offsets[HISTORY..].copy_from_slice(&draft.offsets);
    count
}

/// Like [`transcribe`], but grows each match backwards, which may leave fewer.
#[inline(always)]
fn revise(
    simd: impl Simd,
    window: Window,
    done: usize,
    draft: &Draft,
    piece: &mut SequencePiece,
) -> usize {
    // The latest sequence has literals from `anchor` to `start`, then a match up to `end`. A match
    // that reaches back before `yields` replaces it.
    let (mut anchor, mut end, mut yields) = (done, done, 0);
    let mut index = usize::MAX;
    for number in 0..draft.count.min(PIECE) {
        let (noticed, offset) = (
            draft.starts[number] as usize,
            draft.offsets[number] as usize,
        );
        let mut reach = noticed - window.short_match_before(simd, noticed - offset, noticed);
        if noticed - end > STRIDE {
            reach = noticed - window.match_before(noticed - offset, noticed, noticed - anchor);
        }
        let replaces = reach < yields;
        anchor = select_unpredictable(replaces, anchor, end);
        index = index.wrapping_add(usize::from(!replaces));
        let start = reach.max(anchor);
        (end, yields) = (draft.ends[number] as usize, start + WORTH_A_MATCH);
        piece.literal_lens[index % PIECE] = (start - anchor) as u32;
        piece.match_lens[index % PIECE] = (end - start) as u32;
        piece.offsets[HISTORY + index % PIECE] = draft.offsets[number];
    }
    index.wrapping_add(1)
}
