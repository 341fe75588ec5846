//! The quickest parser: takes the first match that one hash table or the latest offset offers.

use std::hint::select_unpredictable;

use super::barren::skip;
use super::draft::{Draft, Drafter};
use super::table::{Table, hash};
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::simd::{STRIDE, Simd};
use crate::codec::lz::window::Window;

const KEY: u32 = 6;
const SLOTS: usize = 1 << 14;
const SHORTEST: usize = 4;

pub struct Quick<'a> {
    window: Window<'a>,
    table: Table<'a, SLOTS>,
    /// The offset of the latest match.
    repeat: u32,
}

impl<'a> Quick<'a> {
    pub fn new(window: Window<'a>, storage: &'a mut Vec<u32>) -> Self {
        Self {
            window,
            table: Table::new(storage, window.bytes().len()),
            repeat: 1,
        }
    }
}

impl Drafter for Quick<'_> {
    #[inline(always)]
    fn draft(&mut self, simd: impl Simd, position: &mut usize, draft: &mut Draft) {
        let (window, mut table) = (self.window, self.table.reborrow());
        let (mut at, mut repeat) = (*position, self.repeat);
        let (mut count, mut anchor) = (0, at);
        while count < PIECE
            && let Some(spot) = window.spot(at)
        {
            let key = hash(spot.word(0), KEY);
            let probed = table.distance(key, at);
            let repeats = window.u32(at + 1 - repeat as usize) == spot.word(1) as u32;
            if (probed as usize > at) & !repeats {
                at = skip(at, at - anchor, key);
                continue;
            }
            let ahead = usize::from(repeats);
            let offset = select_unpredictable(repeats, repeat, probed);
            let (offset, len) = spot.measure(simd, ahead, offset);
            if len < SHORTEST {
                at += 1;
                continue;
            }
            table.insert(hash(spot.word(2), KEY), at + 2);
            let start = at + ahead;
            at = start + len;
            if len == STRIDE {
                at += window.full_match(simd, at - offset as usize, at);
            }
            draft.set(count, start..at, offset);
            (count, anchor, repeat) = (count + 1, at, offset);
        }
        (*position, self.repeat) = (at, repeat);
        draft.count = count;
    }
}
