//! Offers the parser by price the matches that `key_tables` know at every position.

use super::key_tables::{KeyTables, Keys};
use super::optimal::{Match, MatchSource};
use crate::codec::lz::layout::MIN_MATCH;
use crate::codec::lz::simd::{Simd, apart};
use crate::codec::lz::window::Window;
use crate::runtime::buffer::Buffer;

/// The positions that are looked up at once.
const BATCH: usize = 1 << 10;

pub struct Hashed<'a> {
    window: Window<'a>,
    enough: usize,
    tables: KeyTables<'a>,
    /// The positions of the batch.
    start: usize,
    end: usize,
    /// For each table, its offset for each position.
    offsets: Vec<[u32; BATCH]>,
    /// For each position, a bit for each table whose offset is known and differs from the last such.
    distinct: [u32; BATCH],
}

impl<'a> Hashed<'a> {
    pub fn new(window: Window<'a>, keys: Keys, storage: &'a mut Buffer, enough: usize) -> Self {
        Self {
            window,
            enough,
            tables: KeyTables::new(keys, storage, window.bytes()),
            start: 0,
            end: 0,
            offsets: vec![[0; BATCH]; keys.len()],
            distinct: [0; BATCH],
        }
    }

    #[inline(always)]
    fn look_up(&mut self, simd: impl Simd, start: usize) {
        (self.start, self.end) = (start, self.window.search_end().min(start + BATCH));
        let places: [u32; BATCH] = std::array::from_fn(|index| (start + index) as u32);
        let ([mut hashes, mut room, mut latest], mut table) = ([[0; BATCH]; 3], 0);
        self.distinct.fill(0);
        self.tables.look_up(
            simd,
            &places[..self.end - start],
            [&mut hashes, &mut room],
            #[inline(always)]
            |answers| {
                self.offsets[table][..answers.len()].copy_from_slice(answers);
                for (index, &answer) in answers.iter().enumerate().take(BATCH) {
                    let is_new =
                        (answer.wrapping_sub(1) < places[index]) & (answer != latest[index]);
                    latest[index] = if is_new { answer } else { latest[index] };
                    self.distinct[index] |= u32::from(is_new) << table;
                }
                table += 1;
            },
        );
    }
}

impl<'a> MatchSource<'a> for Hashed<'a> {
    fn window(&self) -> Window<'a> {
        self.window
    }

    fn enough(&self) -> usize {
        self.enough
    }

    #[inline(always)]
    fn insert(&mut self, simd: impl Simd, at: usize, mut report: impl FnMut(Match)) {
        const PREFETCH_DISTANCE: usize = 8;
        if at >= self.end {
            apart!(simd, look_up, self.look_up(simd, at));
        }
        let index = at - self.start;
        let ahead = (index + PREFETCH_DISTANCE) % BATCH;
        for offsets in &self.offsets[2..] {
            self.window.prefetch(
                simd,
                (self.start + ahead).saturating_sub(offsets[ahead] as usize),
            );
        }
        let (mut tables, mut longest) = (self.distinct[index], MIN_MATCH - 1);
        while tables != 0 {
            let offset = self.offsets[tables.trailing_zeros() as usize][index];
            let len = self
                .window
                .match_up_to(simd, at - offset as usize, at, self.enough);
            if len > longest {
                longest = len;
                report(Match {
                    len: len as u32,
                    offset,
                });
            }
            tables &= tables - 1;
        }
    }
}
