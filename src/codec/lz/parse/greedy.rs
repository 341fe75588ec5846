//! The greedy parser: looks up a few positions at once in one hash table, and takes the best.
//!
//! Its speed is set by one chain of waits: the bytes at hand, their slots, the candidates' bytes,
//! and so the place of the next step. Work beside that chain is nearly free, and a mispredicted
//! branch is not. So a step measures all its candidates, found or not, and picks one by arithmetic.

use std::hint::select_unpredictable;

use super::barren::{PATIENCE, skip};
use super::candidate::BYTE_GAIN;
use super::draft::{Drafter, Found};
use super::table::{Table, hash};
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::simd::{STRIDE, Simd, cold};
use crate::codec::lz::window::{Spot, Window};

const KEY: u32 = 5;
/// The positions that one step looks up.
const PROBES: usize = 4;
/// A block starts with a table that stays in the second-level cache.
const NARROW_SLOTS: usize = 1 << 16;
const WIDE_SLOTS: usize = 1 << 17;

/// A candidate packed so that the greater is the better. From the top: its gain, its offset, and
/// how far past the step's position it starts and ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rating(u64);

impl Rating {
    const GAIN: u32 = 48;
    const OFFSET: u32 = 16;
    const START: u32 = 8;
    /// An offset gains a bit for each of its leading zeros, up to this many.
    const NEAREST: u32 = 22;
    /// No match, but a move past the positions probed. It beats every match of under four bytes.
    const NONE: Self =
        Self((3 * BYTE_GAIN as u64 + Self::NEAREST as u64 + 1) << Self::GAIN | PROBES as u64);

    #[inline(always)]
    fn new(ahead: usize, len: usize, offset: u32, nearness: u32) -> Self {
        let (ahead, len) = (ahead as u64, len as u64);
        let known_early = u64::from(nearness) << Self::GAIN
            | u64::from(offset) << Self::OFFSET
            | ahead << Self::START
            | ahead;
        Self(known_early + ((len * BYTE_GAIN as u64) << Self::GAIN | len))
    }

    #[inline(always)]
    fn offset(self) -> u32 {
        (self.0 >> Self::OFFSET) as u32
    }

    #[inline(always)]
    fn start(self) -> usize {
        usize::from((self.0 >> Self::START) as u8)
    }

    #[inline(always)]
    fn end(self) -> usize {
        usize::from(self.0 as u8)
    }
}

pub struct Greedy<'a> {
    window: Window<'a>,
    table: Table<'a, WIDE_SLOTS>,
    /// The offset of the latest match.
    repeat: u32,
    /// Since the table's size was last reviewed: roughly the coded bytes, and the bytes that
    /// distant matches saved.
    coded: usize,
    saved_afar: usize,
}

impl<'a> Greedy<'a> {
    pub fn new(window: Window<'a>, storage: &'a mut Vec<u32>) -> Self {
        Self {
            window,
            table: Table::narrow(storage, window.bytes().len(), NARROW_SLOTS),
            repeat: 1,
            coded: 0,
            saved_afar: 0,
        }
    }

    /// Takes note of the matches in `span` bytes. If distant ones matter although the narrow table
    /// has forgotten many of them, the wide one is worth its cache misses.
    #[inline(always)]
    fn review_table(&mut self, found: &[Found], span: usize) {
        const DISTANT: u32 = 2 * NARROW_SLOTS as u32;
        const PERIOD: usize = 16_000;
        let (mut matched, mut saved) = (0, 0);
        for found in found {
            let len = found.end - found.start;
            matched += len;
            saved += select_unpredictable(found.offset > DISTANT, len.clamp(8, 64) - 8, 0);
        }
        self.saved_afar += saved as usize;
        self.coded += 3 * found.len() + (span - matched as usize).min(8 * found.len());
        if self.coded > PERIOD {
            if 5 * self.saved_afar > self.coded {
                self.table.widen();
            }
            (self.coded, self.saved_afar) = (0, 0);
        }
    }
}

impl Drafter for Greedy<'_> {
    #[inline(always)]
    fn draft(
        &mut self,
        simd: impl Simd,
        position: &mut usize,
        found: &mut [Found; PIECE],
    ) -> usize {
        let (window, mut table) = (self.window, self.table.reborrow());
        let (mut at, mut repeat) = (*position, self.repeat);
        let (mut count, mut anchor) = (0, at);
        while count < PIECE
            && let Some(spot) = window.spot(at)
        {
            let mut offsets = [0; PROBES];
            for (ahead, offset) in offsets.iter_mut().enumerate() {
                *offset = table.distance(hash(spot.word(ahead as isize), KEY), at + ahead);
            }
            for behind in (1..=Spot::BEHIND).rev() {
                table.insert(hash(spot.word(-(behind as isize)), KEY), at - behind);
            }
            spot.prefetch_ahead(simd);

            // The last match ended at a byte that differs, so its offset is tried one further on.
            let (offset, len) = spot.measure(simd, 1, repeat);
            let mut best = Rating::NONE.max(Rating::new(1, len, offset, Rating::NEAREST));
            for (ahead, offset) in offsets.into_iter().enumerate() {
                let (offset, len) = spot.measure(simd, ahead, offset);
                let nearness = (offset | 1 << (31 - Rating::NEAREST)).leading_zeros();
                best = best.max(Rating::new(ahead, len, offset, nearness));
            }

            let (start, offset) = (at + best.start(), best.offset());
            at += best.end();
            if at - start == STRIDE {
                at += window.full_match(simd, at - offset as usize, at);
            }
            found[count] = Found::new(start, at, offset);
            count += usize::from(offset != 0);
            anchor = select_unpredictable(offset != 0, at, anchor);
            repeat = select_unpredictable(offset != 0, offset, repeat);
            if at - anchor >= PATIENCE {
                cold();
                at = skip(at - 1, at - anchor, hash(spot.word(0), 8));
            }
        }
        self.review_table(&found[..count], at - *position);
        (*position, self.repeat) = (at, repeat);
        count
    }
}
