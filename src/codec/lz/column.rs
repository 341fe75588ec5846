//! A column of numbers, laid out for loops that take `LANES` rows at a time and see their neighbours.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};

use super::widths::LANES;

/// The most rows that count. A group or more of spare rows follows them.
pub const ROWS: usize = 4096;
/// Keeps the rows aligned to a cache line after the one before the first.
const LEAD: usize = 16;

/// Dereferences to its rows, the spare ones included. Those past a user's count hold anything.
#[derive(Clone)]
#[repr(align(64))]
pub struct Column([u32; LEAD + ROWS + 2 * LANES]);

impl Column {
    pub const ZEROS: Self = Self([0; _]);

    /// Sets what the first row has for a predecessor.
    #[inline(always)]
    pub fn set_before_first(&mut self, value: u32) {
        self.0[LEAD - 1] = value;
    }

    /// The rows of group `number`, each replaced by its neighbour `step` rows on.
    #[inline(always)]
    pub fn group(&self, number: usize, step: isize) -> &[u32; LANES] {
        let first = (LEAD + number % (ROWS / LANES) * LANES).wrapping_add_signed(step);
        self.0[first..].first_chunk().expect("spare rows follow")
    }
}

impl Deref for Column {
    type Target = [u32; ROWS + 2 * LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        self.0.last_chunk().expect("all but the lead")
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.0.last_chunk_mut().expect("all but the lead")
    }
}

/// A bit for each of some rows, a word to a group.
pub struct RowSet {
    words: [u64; ROWS / LANES],
    groups: usize,
}

impl RowSet {
    /// Those of the first `count` rows that `choose` marks. It is given each group's number in turn.
    #[inline(always)]
    pub fn new(count: usize, mut choose: impl FnMut(usize) -> u64) -> Self {
        let (mut words, groups) = ([0; ROWS / LANES], count.div_ceil(LANES));
        for (number, word) in words[..groups].iter_mut().enumerate() {
            *word = choose(number);
        }
        if let Some(last) = words[..groups].last_mut() {
            *last &= u64::MAX >> (groups * LANES - count);
        }
        Self { words, groups }
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        &self.words[..self.groups]
    }

    /// Moves this set's rows to the start of each column, and returns their number. `pack` is given
    /// `WIDTH` rows and a bit for each, and puts those whose bit is set first.
    #[inline(always)]
    pub fn retain_by<const WIDTH: usize, const N: usize>(
        &self,
        mut columns: [&mut Column; N],
        pack: impl Fn(&[u32; WIDTH], usize) -> [u32; WIDTH],
    ) -> usize {
        let (mut row, mut count) = (0, 0);
        for &word in self.words() {
            for part in 0..LANES / WIDTH {
                let bits = (word >> (WIDTH * part)) as usize % (1 << WIDTH);
                for column in &mut columns {
                    let rows = column.as_mut_ptr();
                    // SAFETY: a set has at most `ROWS` rows, and `count <= row`.
                    unsafe {
                        let packed = pack(&*rows.add(row).cast(), bits);
                        rows.add(count).cast::<[u32; WIDTH]>().write(packed);
                    }
                }
                (row, count) = (row + WIDTH, count + bits.count_ones() as usize);
            }
        }
        count
    }
}
