//! The greedy parser: looks up every anchor in one hash table, and keeps the matches that pay.
//!
//! A parser that looks where its last match ended waits at every step for a slot, and then for a
//! candidate's bytes. Anchors do not depend on matches, so this one takes a batch of them through
//! each stage in turn, and the waits overlap. Only the last stage, here, goes match by match.

mod anchors;
mod matches;
mod tuning;

use std::ops::Range;

use super::draft::{Draft, Drafter};
use super::table::Table;
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::layout::MIN_MATCH;
use crate::codec::lz::simd::{LANES, STRIDE, Simd, apart, cold};
use crate::codec::lz::window::Window;
use anchors::{BATCH, Rule};
pub use matches::Matches;
use tuning::{NARROW_SLOTS, Tuning, WIDE_SLOTS};

pub struct Greedy<'a> {
    window: Window<'a>,
    table: Table<'a, WIDE_SLOTS>,
    tuning: Tuning,
    matches: &'a mut Matches,
    /// How many of `matches` have been dealt with.
    taken: usize,
    /// The end of their batch.
    searched: usize,
    /// The end and the offset of the latest match drafted.
    covered: usize,
    repeat: u32,
    /// How many matches of this batch came from that offset and not from the table.
    resumed: usize,
}

impl<'a> Greedy<'a> {
    pub fn new(window: Window<'a>, storage: &'a mut Vec<u32>, matches: &'a mut Matches) -> Self {
        matches.count = 0;
        Self {
            window,
            table: Table::narrow(storage, window.bytes().len(), NARROW_SLOTS),
            tuning: Tuning::new(),
            matches,
            taken: 0,
            // A match is measured a stride either way from its anchor.
            searched: STRIDE,
            covered: 0,
            repeat: 1,
            resumed: 0,
        }
    }

    #[inline(always)]
    fn search_batch(&mut self, simd: impl Simd) {
        let (window, matches) = (self.window, &mut *self.matches);
        self.tuning.review_resuming(matches.count, self.resumed);
        // The inside of a long match is in the table already, where it came from.
        let start = self.searched.max(self.covered.saturating_sub(LANES));
        let literals = start.saturating_sub(self.covered);
        let rule = Rule::new(self.tuning.has_long_matches(), literals);
        matches.count = apart!(
            simd,
            list_anchors,
            anchors::list(simd, window, start, rule, &mut matches.anchors)
        );

        let (table, key_len) = (self.table.reborrow(), self.tuning.key_len());
        matches.find(simd, window, table, key_len, self.covered as u32);
        (self.taken, self.resumed, self.searched) = (0, 0, start + BATCH);
        let batch = &window.bytes()[start..self.searched.min(window.bytes().len())];
        self.tuning.review_matches(batch, matches, &mut self.table);
    }

    /// Moves matches to `draft` until it is full or none is left, each cut to start after the one
    /// before. The latest offset is next to free, so it goes first wherever it is of use.
    #[inline(always)]
    fn take_matches(&mut self, simd: impl Simd, draft: &mut Draft) {
        let (window, matches) = (self.window, &*self.matches);
        let (mut row, rows, mut count) = (self.taken, matches.count.min(BATCH), draft.count);
        let (mut covered, mut repeat) = (self.covered, self.repeat);
        let (resumes, mut resumed) = (self.tuning.resumes(), self.resumed);
        while row < rows && count < PIECE {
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

impl Drafter for Greedy<'_> {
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
