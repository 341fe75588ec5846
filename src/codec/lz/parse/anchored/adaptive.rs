//! The finder of levels 2 and 3: one hash table, and an effort that fits the matches it has been finding.

use std::hint::select_unpredictable;

use super::anchors::{self, BATCH, Density, Rule};
use super::matches::Matches;
use super::{Finder, Resuming};
use crate::codec::lz::parse::table::{Table, hash_words};
use crate::codec::lz::simd::{Simd, apart};
use crate::codec::lz::window::Window;

/// What tells the two levels apart.
#[derive(Clone, Copy)]
pub struct Effort {
    long_key: u32,
    /// The anchors where matches are short, and where they are long.
    densities: [Density; 2],
    /// For each round of thinning, the bytes that a near and a far match must be alone in covering.
    rounds: [[i32; 2]; 3],
    may_widen: bool,
    resuming: Resuming,
}

impl Effort {
    pub const QUICK: Self = Self {
        long_key: 8,
        densities: [Density::Sixth; 2],
        rounds: [[2, 3], [3, 4], [4, 5]],
        may_widen: false,
        resuming: Resuming {
            least_yield: 4,
            trials: 8,
        },
    };
    pub const GREEDY: Self = Self {
        long_key: 6,
        densities: [Density::Third, Density::Quarter],
        rounds: [[1, 1], [2, 3], [3, 4]],
        may_widen: true,
        resuming: Resuming {
            least_yield: 20,
            trials: 4,
        },
    };
}

/// A block starts with a table that stays in the second-level cache.
const NARROW_SLOTS: usize = 1 << 16;
const WIDE_SLOTS: usize = 1 << 17;

/// A long key finds longer matches. A short one gets a spell of some batches in text where the long
/// one finds none, such as a list of small numbers.
const SHORT_KEY: u32 = 5;
const SHORT_KEY_SPELL: usize = 8;

/// Matches count as long if there are this many bytes to each.
const LONG_MATCH: usize = 16;

pub struct Adaptive<'a> {
    effort: Effort,
    table: Table<'a, WIDE_SLOTS>,
    /// The batches that are left of the short key's spell.
    spell: usize,
    /// A moving average of the matches in a batch.
    density: usize,
    /// Since the table's size was last reviewed: roughly the coded bytes, and the bytes that
    /// distant matches saved.
    coded: usize,
    saved_afar: usize,
}

impl Finder for Adaptive<'_> {
    fn resuming(&self) -> Resuming {
        self.effort.resuming
    }

    #[inline(always)]
    fn find(
        &mut self,
        simd: impl Simd,
        window: Window,
        start: usize,
        covered: usize,
        matches: &mut Matches,
    ) -> usize {
        // Fewer anchors will find long matches.
        let density = self.effort.densities[usize::from(self.density < BATCH / LONG_MATCH)];
        let (rule, batch) = (
            Rule::new(density, start.saturating_sub(covered)),
            start..start + BATCH,
        );
        matches.count = anchors::list(simd, window, batch.clone(), rule, &mut matches.anchors);
        apart!(simd, look_up, self.look_up(simd, window, matches));
        matches.measure_candidates::<1>(simd, window, covered as u32);
        matches.thin(simd, covered as u32, &self.effort.rounds);
        self.review(
            &window.bytes()[start..batch.end.min(window.bytes().len())],
            matches,
        );
        batch.end
    }
}

impl<'a> Adaptive<'a> {
    pub fn new(effort: Effort, storage: &'a mut Vec<u32>, block_len: usize) -> Self {
        // Few positions are anchors, and clearing is much of a short block's time.
        let slots = NARROW_SLOTS.min(block_len.next_power_of_two());
        Self {
            effort,
            table: Table::narrow(storage, block_len, slots),
            spell: 0,
            density: BATCH,
            coded: 0,
            saved_afar: 0,
        }
    }

    /// Enters each anchor in the table, and sets its offset to what the table answers.
    #[inline(always)]
    fn look_up(&mut self, simd: impl Simd, window: Window, matches: &mut Matches) {
        let key_len = if self.spell > 0 {
            SHORT_KEY
        } else {
            self.effort.long_key
        };
        let mut table = self.table.reborrow();
        let (anchors, slots) = (
            &matches.anchors[..matches.count],
            &mut matches.rows[..matches.count],
        );
        hash_words(simd, window.bytes(), anchors, key_len as usize, slots);
        let entries = &mut matches.offsets[..matches.count];
        for ((slot, entry), &anchor) in slots.iter_mut().zip(&mut *entries).zip(anchors) {
            (*slot, *entry) = table.locate(u64::from(*slot) << 32, anchor as usize);
        }
        for (entry, &slot) in entries.iter_mut().zip(&*slots) {
            *entry = table.exchange(slot, *entry);
        }
    }

    /// Takes note of the matches that were found in `batch`.
    #[inline(always)]
    fn review(&mut self, batch: &[u8], matches: &Matches) {
        const DISTANT: u32 = 2 * NARROW_SLOTS as u32;
        const PERIOD: usize = 16_000;
        let (mut matched, mut saved) = (0, 0);
        let spans = matches.starts[..matches.count]
            .iter()
            .zip(matches.ends.iter());
        for ((start, end), &offset) in spans.zip(matches.offsets.iter()) {
            let len = (end - start).min(BATCH as u32);
            matched += len;
            saved += select_unpredictable(offset > DISTANT, len.clamp(8, 64) - 8, 0);
        }
        let literals = BATCH.saturating_sub(matched as usize);

        // Literals count as the short matches that more anchors might find among them.
        self.density = (3 * self.density + matches.count + literals / 8) / 4;
        self.spell = if literals > BATCH - BATCH / 8 && batch.is_ascii() {
            SHORT_KEY_SPELL
        } else {
            self.spell.saturating_sub(1)
        };

        // If distant matches matter although the narrow table has forgotten many of them, the wide
        // one is worth its cache misses.
        self.saved_afar += saved as usize;
        self.coded += 3 * matches.count + literals.min(8 * matches.count);
        if self.coded > PERIOD {
            if self.effort.may_widen && 2 * self.saved_afar > self.coded {
                self.table.widen();
            }
            (self.coded, self.saved_afar) = (0, 0);
        }
    }
}
