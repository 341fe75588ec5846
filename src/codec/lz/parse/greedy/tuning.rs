//! Fits the greedy parser's effort to the matches that it has been finding.

use std::hint::select_unpredictable;

use super::anchors::BATCH;
use super::matches::Matches;
use crate::codec::lz::parse::table::Table;

/// A block starts with a table that stays in the second-level cache.
pub const NARROW_SLOTS: usize = 1 << 16;
pub const WIDE_SLOTS: usize = 1 << 17;

/// A long key finds longer matches. A short one gets a spell of some batches in text where the long
/// one finds none, such as a list of small numbers.
const LONG_KEY: u32 = 6;
const SHORT_KEY: u32 = 5;
const SHORT_KEY_SPELL: usize = 8;

/// Matches count as long if there are this many bytes to each.
const LONG_MATCH: usize = 16;
/// Resuming matches pays if it works for one in this many. If not, it is tried in one batch in
/// `RESUME_TRIALS`.
const RESUME_YIELD: usize = 20;
const RESUME_TRIALS: usize = 4;

pub struct Tuning {
    /// The batches that are left of the short key's spell.
    spell: usize,
    /// A moving average of the matches in a batch.
    density: usize,
    /// The batches since resuming last paid.
    fruitless: usize,
    /// Since the table's size was last reviewed: roughly the coded bytes, and the bytes that
    /// distant matches saved.
    coded: usize,
    saved_afar: usize,
}

impl Tuning {
    pub fn new() -> Self {
        Self {
            spell: 0,
            density: BATCH,
            fruitless: 0,
            coded: 0,
            saved_afar: 0,
        }
    }

    pub fn key_len(&self) -> u32 {
        if self.spell > 0 { SHORT_KEY } else { LONG_KEY }
    }

    /// Whether matches are so long that fewer anchors will find them.
    pub fn has_long_matches(&self) -> bool {
        self.density < BATCH / LONG_MATCH
    }

    /// Whether to try each match's offset again after its end.
    pub fn resumes(&self) -> bool {
        self.fruitless.is_multiple_of(RESUME_TRIALS)
    }

    /// Takes note that a batch with `count` matches gave `resumed` more by resuming them.
    pub fn review_resuming(&mut self, count: usize, resumed: usize) {
        let has_paid = resumed * RESUME_YIELD >= count;
        self.fruitless = if has_paid { 0 } else { self.fruitless + 1 };
    }

    /// Takes note of the matches that were found in `batch`.
    #[inline(always)]
    pub fn review_matches(
        &mut self,
        batch: &[u8],
        matches: &Matches,
        table: &mut Table<WIDE_SLOTS>,
    ) {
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
            if 2 * self.saved_afar > self.coded {
                table.widen();
            }
            (self.coded, self.saved_afar) = (0, 0);
        }
    }
}
