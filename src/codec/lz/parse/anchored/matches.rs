//! The matches of one batch, from the table's hints to a few that are worth their cost.
//!
//! Each step is a loop over columns in which no row waits for another, so it runs on vectors, or
//! at least overlaps its cache misses.

use crate::codec::lz::column::{Column, ROWS, RowSet};
use crate::codec::lz::simd::{LANES, STRIDE, Simd, apart};
use crate::codec::lz::window::Window;

/// Anchors no further apart than the shortest key leave no byte between them unchecked.
const ADJACENT: u32 = 5;
/// An offset over this makes a match dear.
const FAR: i32 = 1 << 12;
/// A match is followed backwards until it passes the anchor so many rows before its own.
const ROWS_BEHIND: usize = 4;

/// Rows in the order of their anchors.
pub struct Matches {
    pub anchors: Column,
    pub offsets: Column,
    pub starts: Column,
    pub ends: Column,
    /// Working space.
    pub rows: Column,
    pub gains: Column,
    pub count: usize,
}

impl Matches {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            anchors: Column::ZEROS,
            offsets: Column::ZEROS,
            starts: Column::ZEROS,
            ends: Column::ZEROS,
            rows: Column::ZEROS,
            gains: Column::ZEROS,
            count: 0,
        })
    }

    /// Turns the first `count` anchors and their offsets into matches. Each anchor has `EACH` rows.
    #[inline(always)]
    pub fn measure_candidates<const EACH: isize>(
        &mut self,
        simd: impl Simd,
        window: Window,
        covered: u32,
    ) {
        apart!(simd, sift, self.drop_unknown_and_continued::<EACH>(simd));
        apart!(simd, measure, self.measure(simd, window));
        apart!(simd, extend, self.extend(simd, window, covered));
    }

    /// Leaves matches whose ends rise from `covered` on. For each round of thinning, `rounds` has the
    /// bytes that a near and a far match must be alone in covering.
    #[inline(always)]
    pub fn thin(&mut self, simd: impl Simd, covered: u32, rounds: &[[i32; 2]]) {
        apart!(simd, thin, {
            self.drop_enclosed(simd, covered);
            // The least useful go first, since each that goes makes its neighbours more useful.
            for &least in rounds {
                self.drop_redundant(simd, covered, least);
            }
        });
    }

    /// Drops the rows without an offset, and those in a match of the anchor before.
    #[inline(always)]
    fn drop_unknown_and_continued<const EACH: isize>(&mut self, simd: impl Simd) {
        let Self {
            anchors, offsets, ..
        } = self;
        let kept = RowSet::new(
            self.count,
            #[inline(always)]
            |group| {
                let (anchor, anchor_before) =
                    (anchors.group(group, 0), anchors.group(group, -EACH));
                let offset = offsets.group(group, 0);
                simd.mask(
                    #[inline(always)]
                    |row| {
                        let is_near = anchor[row].wrapping_sub(anchor_before[row]) <= ADJACENT;
                        let mut is_same = false;
                        for back in 1..2 * EACH {
                            is_same |= offset[row] == offsets.group(group, -back)[row];
                        }
                        is_known(anchor[row], offset[row]) & !(is_near & is_same)
                    },
                )
            },
        );
        self.count = simd.retain([anchors, offsets], &kept);
    }

    /// Sets each match's start and end, as far as a stride either way from its anchor.
    #[inline(always)]
    fn measure(&mut self, simd: impl Simd, window: Window) {
        let (anchors, offsets) = (&self.anchors[..self.count], &self.offsets[..self.count]);
        window.measure_around(
            simd,
            anchors,
            offsets,
            &mut self.starts[..],
            &mut self.ends[..],
        );
    }

    /// Follows the matches that went as far as they were measured.
    #[inline(always)]
    fn extend(&mut self, simd: impl Simd, window: Window, covered: u32) {
        let Self {
            anchors,
            offsets,
            starts,
            ends,
            rows,
            ..
        } = self;
        let mut furthest = covered as usize;
        for &row in rows_a_stride_apart(simd, self.count, anchors, ends, rows) {
            let row = row as usize % ROWS;
            let (mut end, offset) = (ends[row] as usize, offsets[row] as usize);
            end += window.long_match(simd, end - offset, end);
            // To follow every match within a longer one would take quadratic time.
            if end >= (ends[row] as usize + LANES).max(furthest) {
                end += window.full_match(simd, end - offset, end);
            }
            (ends[row], furthest) = (end as u32, furthest.max(end));
        }
        for &row in rows_a_stride_apart(simd, self.count, starts, anchors, rows) {
            let row = row as usize % ROWS;
            let (mut start, offset) = (starts[row] as usize, offsets[row] as usize);
            let floor = row
                .checked_sub(ROWS_BEHIND)
                .map_or(covered, |earlier| anchors[earlier]) as usize;
            loop {
                let step = window.short_match_before(simd, start - offset, start);
                start -= step;
                if step < STRIDE || start <= floor {
                    break;
                }
            }
            starts[row] = start as u32;
        }
    }

    /// Drops the matches that end no later than an earlier one.
    #[inline(always)]
    fn drop_enclosed(&mut self, simd: impl Simd, covered: u32) {
        let Self {
            offsets,
            starts,
            ends,
            ..
        } = self;
        let mut furthest = covered;
        let kept = RowSet::new(
            self.count,
            #[inline(always)]
            |group| simd.records(ends.group(group, 0), &mut furthest),
        );
        self.count = simd.retain([starts, ends, offsets], &kept);
    }

    /// Drops the matches that lie within one of the few before, and are no nearer.
    #[inline(always)]
    pub fn drop_outdone(&mut self, simd: impl Simd) {
        const NEIGHBOURS: isize = 6;
        let Self {
            offsets,
            starts,
            ends,
            ..
        } = self;
        // No match lies within the rows before the first.
        ends.set_before_first(0);
        let kept = RowSet::new(
            self.count,
            #[inline(always)]
            |group| {
                let (start, end) = (starts.group(group, 0), ends.group(group, 0));
                let (offset, mut outdone) = (offsets.group(group, 0), 0);
                for back in 1..=NEIGHBOURS {
                    let (other_start, other_end) =
                        (starts.group(group, -back), ends.group(group, -back));
                    let other_offset = offsets.group(group, -back);
                    outdone |= simd.mask(
                        #[inline(always)]
                        |row| {
                            let is_within =
                                (other_start[row] <= start[row]) & (other_end[row] >= end[row]);
                            is_within & (other_offset[row] <= offset[row])
                        },
                    );
                }
                !outdone
            },
        );
        self.count = simd.retain([starts, ends, offsets], &kept);
    }

    /// Drops matches of which too few bytes are in neither neighbour.
    #[inline(always)]
    fn drop_redundant(&mut self, simd: impl Simd, covered: u32, [near, far]: [i32; 2]) {
        let Self {
            offsets,
            starts,
            ends,
            ..
        } = self;
        ends.set_before_first(covered);
        starts[self.count] = i32::MAX as u32;
        let mut dropped = 0;
        let kept = RowSet::new(
            self.count,
            #[inline(always)]
            |group| {
                let (start, next_start) = (starts.group(group, 0), starts.group(group, 1));
                let (end, end_before) = (ends.group(group, 0), ends.group(group, -1));
                let offset = offsets.group(group, 0);
                let redundant = simd.mask(
                    #[inline(always)]
                    |row| {
                        // Signed numbers compare faster on the oldest vectors.
                        let own = (end[row] as i32)
                            .min(next_start[row] as i32)
                            .wrapping_sub((start[row] as i32).max(end_before[row] as i32));
                        own < if offset[row] as i32 > FAR { far } else { near }
                    },
                );
                // A match may be redundant only thanks to its neighbour, so two in a row never go.
                dropped = every_other(redundant & !(dropped >> (LANES - 1)));
                !dropped
            },
        );
        self.count = simd.retain([starts, ends, offsets], &kept);
    }
}

/// Whether a table's answer is an offset at which a match can be measured.
#[inline(always)]
pub fn is_known(anchor: u32, offset: u32) -> bool {
    offset.wrapping_sub(1) < anchor.wrapping_sub(STRIDE as u32)
}

/// The numbers of those of the first `count` rows in which `high` is a stride above `low`.
#[inline(always)]
fn rows_a_stride_apart<'a>(
    simd: impl Simd,
    count: usize,
    low: &Column,
    high: &Column,
    rows: &'a mut Column,
) -> &'a [u32] {
    let chosen = RowSet::new(
        count,
        #[inline(always)]
        |group| {
            let (low, high) = (low.group(group, 0), high.group(group, 0));
            simd.mask(
                #[inline(always)]
                |row| high[row].wrapping_sub(low[row]) == STRIDE as u32,
            )
        },
    );
    let mut listed = 0;
    for (group, &word) in chosen.words().iter().enumerate() {
        let room = rows[listed..].first_chunk_mut().expect("spare rows follow");
        listed += simd.list_bits(word, (group * LANES) as u32, room);
    }
    &rows[..listed]
}

/// The first, third, fifth and so on of each run of set bits.
#[inline(always)]
fn every_other(bits: u64) -> u64 {
    const EVEN: u64 = u64::MAX / 3;
    let firsts = bits & !(bits << 1);
    // Adding its first bit to a run clears it.
    let odd_runs = bits & bits.wrapping_add(firsts & EVEN);
    bits & (EVEN ^ odd_runs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_other_bit_of_a_run_is_kept_from_its_first() {
        for bits in (0..1 << 12).flat_map(|low: u64| [low, low << 51, low << 52, !low]) {
            let keep = |kept: u64, bit: u32| kept | bits & !(kept << 1) & 1 << bit;
            assert_eq!(every_other(bits), (0..64).fold(0, keep), "{bits:b}");
        }
    }
}
