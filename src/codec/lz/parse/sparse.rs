//! A stand-in for any parser in data of a few letters, where every short key recurs by chance.
//!
//! Such matches cost more than their bytes would as literals, and they hide the long ones that
//! pay. Where a parser finds little else, this one takes over for a spell, with a long key.

use super::draft::{Draft, Drafter};
use super::table::{Table, hash};
use crate::codec::huffman::{code_lengths, histogram};
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::simd::{STRIDE, Simd};
use crate::codec::lz::window::Window;

const SLOTS: usize = 1 << 18;
const SHORTEST: usize = 12;
const SHORTEST_RESUMED: usize = 6;
/// A spell lasts this many bytes, or twice as many as the last if it follows that one directly.
const FIRST_SPELL: usize = 1 << 10;
const LONGEST_SPELL: usize = 512 << 10;

pub struct OrSparse<'a, D> {
    usual: D,
    window: Window<'a>,
    /// Most blocks never need the table, so it is made from `storage` on first use.
    storage: Option<&'a mut Vec<u32>>,
    table: Option<Table<'a, SLOTS>>,
    /// The most bytes from one position that is searched to the next. A power of two.
    longest_step: usize,
    spell: usize,
    spell_end: usize,
}

impl<'a, D> OrSparse<'a, D> {
    pub fn new(
        usual: D,
        window: Window<'a>,
        storage: &'a mut Vec<u32>,
        longest_step: usize,
    ) -> Self {
        Self {
            usual,
            window,
            storage: Some(storage),
            table: None,
            longest_step,
            spell: 0,
            spell_end: 0,
        }
    }
}

impl<D: Drafter> Drafter for OrSparse<'_, D> {
    #[inline(always)]
    fn draft(&mut self, simd: impl Simd, at: &mut usize, draft: &mut Draft) {
        let window = self.window;
        if *at < self.spell_end
            && let Some(table) = &mut self.table
        {
            return long_matches(
                simd,
                window,
                table.reborrow(),
                at,
                self.spell_end,
                self.longest_step,
                draft,
            );
        }
        self.usual.draft(simd, at, draft);
        if draft.count == PIECE && are_chance(window, draft) {
            self.spell = (2 * self.spell).clamp(FIRST_SPELL, LONGEST_SPELL);
            self.spell_end = *at + self.spell;
            if let Some(storage) = self.storage.take() {
                self.table = Some(Table::new(storage, window.bytes().len()));
            }
        } else {
            self.spell = 0;
        }
    }
}

/// Whether the matches cost more than a Huffman code for their bytes would.
#[inline(always)]
fn are_chance(window: Window, draft: &Draft) -> bool {
    /// A sequence's token, its offset class, and its share of long lengths.
    const SEQUENCE_BITS: u32 = 11;
    const SAMPLED: usize = PIECE / 8;
    let matched: u32 = draft.lens().sum();
    if matched as usize >= 8 * PIECE {
        return false;
    }
    let (mut sample, mut cost) = ([[0; 4]; SAMPLED], 0);
    let (starts, offsets) = (
        draft.starts.as_chunks::<8>().0,
        draft.offsets.as_chunks::<8>().0,
    );
    for (bytes, (&[.., start], [earlier @ .., offset])) in
        sample.iter_mut().zip(starts.iter().zip(offsets))
    {
        *bytes = window
            .u32((start as usize).min(window.search_end()))
            .to_le_bytes();
        // An offset that recurs is no accident, and is next to free.
        if !earlier.contains(offset) {
            cost += SEQUENCE_BITS + offset.ilog2().saturating_sub(3);
        }
    }
    let counts = histogram(sample.as_flattened());
    let lengths = counts.iter().zip(code_lengths(&counts));
    let bits: u32 = lengths
        .map(|(count, length)| count * u32::from(length))
        .sum();
    bits * matched < cost * 4 * PIECE as u32
}

#[inline(always)]
fn long_matches(
    simd: impl Simd,
    window: Window,
    mut table: Table<SLOTS>,
    position: &mut usize,
    end: usize,
    longest_step: usize,
    draft: &mut Draft,
) {
    let (mut at, mut count) = (*position, 0);
    // A match often goes on after one changed letter.
    let (mut resume, mut repeat) = (0, 1);
    while count < PIECE
        && at < end
        && let Some(spot) = window.spot(at)
    {
        let key = hash(spot.word(0), 8) ^ hash(spot.word(4).swap_bytes(), 8);
        let mut offset = table.distance(key, at);
        let mut shortest = SHORTEST;
        if at == resume {
            (offset, shortest) = (repeat, SHORTEST_RESUMED);
        }
        if offset as usize <= at
            && let (offset, mut len) = spot.measure(simd, 0, offset)
            && len >= shortest
        {
            if len == STRIDE {
                len = window.full_match(simd, at - offset as usize, at);
            }
            draft.set(count, at..at + len, offset);
            (at, count) = (at + len + 1, count + 1);
            (resume, repeat) = (at, offset);
        } else {
            // Steps chosen by content let the table cover more of the block. Two walks over
            // copies of the same bytes tend to fall into step.
            at += 1 + ((key >> 24) as usize & (longest_step - 1));
        }
    }
    *position = at;
    draft.count = count;
}
