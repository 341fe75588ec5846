//! The anchored parser: looks up chosen positions in hash tables, and keeps the matches that pay.
//!
//! A parser that looks where its last match ended waits at every step for a slot, and then for a
//! candidate's bytes. Anchors do not depend on matches, so this one takes a batch of them through
//! each stage in turn, and the waits overlap. Only the last stage, here, goes match by match.
//!
//! `anchors` chooses the positions. A finder, `adaptive` or `keyed`, gives each an offset, and
//! `matches` measures those. Either `matches` then thins them out, or `path` weighs them.

mod adaptive;
mod anchors;
mod keyed;
mod matches;
mod path;

use std::ops::Range;

use super::draft::{Draft, Drafter};
use crate::codec::lz::column::Column;
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::layout::MIN_MATCH;
use crate::codec::lz::simd::{LANES, STRIDE, Simd, apart, cold};
use crate::codec::lz::window::Window;
pub use adaptive::{Adaptive, Effort};
use anchors::BATCH;
pub use anchors::Density;
pub use keyed::{Keyed, Search};
pub use matches::Matches;

/// Without resuming, matches are taken this many at a time.
const GROUP: usize = 16;

/// When to try each match's offset again after its end.
#[derive(Clone, Copy)]
pub struct Resuming {
    /// It pays if it works for one match in this many.
    least_yield: usize,
    /// If it does not, it is tried in one batch in this many.
    trials: usize,
}

pub trait Finder {
    fn resuming(&self) -> Resuming;

    /// Sets `matches` to those worth taking in a batch that begins at `start`, and returns where the
    /// batch ends. Earlier matches reach to `covered`.
    fn find(
        &mut self,
        simd: impl Simd,
        window: Window,
        start: usize,
        covered: usize,
        matches: &mut Matches,
    ) -> usize;
}

pub struct Anchored<'a, F> {
    window: Window<'a>,
    finder: F,
    matches: &'a mut Matches,
    /// How many of `matches` have been dealt with.
    taken: usize,
    /// The end of their batch.
    searched: usize,
    /// The end and the offset of the latest match drafted.
    covered: usize,
    repeat: u32,
    /// How many matches of this batch came from that offset and not from the finder.
    resumed: usize,
    /// The batches since resuming last paid.
    fruitless: usize,
}

impl<'a, F: Finder> Anchored<'a, F> {
    pub fn new(window: Window<'a>, finder: F, matches: &'a mut Matches) -> Self {
        matches.count = 0;
        Self {
            window,
            finder,
            matches,
            taken: 0,
            // A match is measured a stride either way from its anchor.
            searched: STRIDE,
            covered: 0,
            repeat: 1,
            resumed: 0,
            fruitless: 0,
        }
    }

    #[inline(always)]
    fn search_batch(&mut self, simd: impl Simd) {
        let has_paid = self.resumed * self.finder.resuming().least_yield >= self.matches.count;
        self.fruitless = if has_paid { 0 } else { self.fruitless + 1 };
        // The inside of a long match is in the tables already, where it came from.
        let start = self.searched.max(self.covered.saturating_sub(LANES));
        self.searched = (self.finder).find(simd, self.window, start, self.covered, self.matches);
        (self.taken, self.resumed) = (0, 0);
    }

    /// Moves matches to `draft` until it is full or none is left, each cut to start after the one
    /// before. The latest offset is next to free, so it goes first wherever it is of use.
    #[inline(always)]
    fn take_matches(&mut self, simd: impl Simd, draft: &mut Draft) {
        let (window, matches) = (self.window, &*self.matches);
        let (mut row, rows, mut count) = (self.taken, matches.count.min(BATCH), draft.count);
        let (mut covered, mut repeat) = (self.covered, self.repeat);
        let (resumes, mut resumed) = (
            self.fruitless.is_multiple_of(self.finder.resuming().trials),
            self.resumed,
        );
        while row < rows && count < PIECE {
            if !resumes && row + GROUP <= rows && count + GROUP <= PIECE {
                let taken = take_group(matches, row, covered as u32, draft, count);
                (row, count) = (row + taken, count + taken);
                if taken > 0 {
                    (covered, repeat) = (matches.ends[row - 1] as usize, matches.offsets[row - 1]);
                    continue;
                }
            }
            let mut next = covered.max(matches.starts[row] as usize)..matches.ends[row] as usize;
            if next.end < next.start + MIN_MATCH {
                cold();
                row += 1;
                continue;
            }
            if resumes && let Some(span) = resume(simd, window, covered, repeat as usize, &next) {
                (next, resumed) = (span, resumed + 1);
            } else {
                repeat = matches.offsets[row];
                row += 1;
            }
            covered = next.end;
            draft.set(count, next, repeat);
            count += 1;
        }
        (self.taken, draft.count) = (row, count);
        (self.covered, self.repeat, self.resumed) = (covered, repeat, resumed);
    }
}

/// Copies a group of matches from `row` on to `draft` at `index`, each cut to start after the one
/// before. Returns how many are good: those before the first that this leaves too short.
#[inline(always)]
fn take_group(
    matches: &Matches,
    row: usize,
    covered: u32,
    draft: &mut Draft,
    index: usize,
) -> usize {
    let group = |column: &Column| -> [u32; GROUP] {
        *column[row..].first_chunk().expect("spare rows follow")
    };
    let (starts, ends) = (group(&matches.starts), group(&matches.ends));
    let starts: [u32; GROUP] = std::array::from_fn(|lane| {
        starts[lane].max(if lane == 0 { covered } else { ends[lane - 1] })
    });
    draft.starts[index..][..GROUP].copy_from_slice(&starts);
    draft.ends[index..][..GROUP].copy_from_slice(&ends);
    draft.offsets[index..][..GROUP].copy_from_slice(&group(&matches.offsets));
    let is_short = |lane: &usize| ends[*lane] < starts[*lane] + MIN_MATCH as u32;
    // The test without branches comes first, since it runs on vectors and nearly always passes.
    if !(0..GROUP).fold(false, |any, lane| any | is_short(&lane)) {
        return GROUP;
    }
    (0..GROUP).find(is_short).unwrap_or(GROUP)
}

/// The first match at `offset` within a stride of `covered`, if it either starts among the literals
/// before `next` or can take its place.
#[inline(always)]
fn resume(
    simd: impl Simd,
    window: Window,
    covered: usize,
    offset: usize,
    next: &Range<usize>,
) -> Option<Range<usize>> {
    /// So many bytes weigh about as much as a new offset.
    const SLACK: usize = 2;
    let same = window.agreement(simd, covered, offset)?;
    let runs = same & same >> 1 & same >> 2;

    // Most offsets fail a quicker test: they match nowhere among the literals, nor all along `next`.
    let below = |end: usize| (1u64 << (end - covered).min(STRIDE)) - 1;
    let (literals, span) = (below(next.start), below(next.end));
    let early = u64::from(runs) & literals >> (SLACK - 1);
    let missed = (u64::from(!same) & span) >> SLACK & !literals;
    if (early == 0) & (missed != 0) {
        return None;
    }

    let gap = runs.trailing_zeros() as usize;
    let reach = gap + (u64::from(same) >> gap).trailing_ones() as usize;
    let (start, mut end) = (covered + gap, covered + reach);
    let precedes = start + SLACK <= next.start;
    let may_replace = (start <= next.start + SLACK) & ((end >= next.end) | (reach == STRIDE));
    if (gap == STRIDE) | !(precedes | may_replace) {
        return None;
    }
    if reach == STRIDE {
        end += window.full_match(simd, end - offset, end);
    }
    (precedes | (end >= next.end)).then_some(start..end)
}

impl<F: Finder> Drafter for Anchored<'_, F> {
    #[inline(always)]
    fn draft(&mut self, simd: impl Simd, at: &mut usize, draft: &mut Draft) {
        // Another parser may have gone on from where this one stopped.
        self.covered = *at;
        draft.is_final = true;
        while draft.count < PIECE {
            if self.taken < self.matches.count {
                apart!(simd, take_matches, self.take_matches(simd, draft));
            } else if self.searched.max(self.covered) < self.window.search_end() {
                self.search_batch(simd);
            } else {
                *at = self.window.bytes().len();
                return;
            }
        }
        *at = self.covered;
    }
}
