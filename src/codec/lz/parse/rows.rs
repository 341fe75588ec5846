//! A hash table whose rows each keep the latest positions of the keys that share them.
//!
//! A byte of tag for each position lets one vector comparison pick out a key's own, with no chain
//! of dependent loads. The idea is from zstd's row match finder.

use crate::codec::lz::simd::{STRIDE, Simd};

const WAYS: usize = STRIDE;
const MAX_ROWS: usize = 1 << 18;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Tags([u8; WAYS]);

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Positions([u32; WAYS]);

#[derive(Default)]
pub struct Storage {
    /// For each row, the way written last. Ways are filled downwards and wrap around.
    heads: Vec<u8>,
    tags: Vec<Tags>,
    positions: Vec<Positions>,
}

fn row_count(block_len: usize, row_bits: u32) -> usize {
    (block_len.next_power_of_two() / WAYS).clamp(1, MAX_ROWS.min(1 << row_bits))
}

pub fn memory(block_len: usize, row_bits: u32) -> usize {
    row_count(block_len, row_bits) * (1 + size_of::<Tags>() + size_of::<Positions>())
}

pub struct Rows<'a> {
    heads: &'a mut [u8],
    tags: &'a mut [Tags],
    positions: &'a mut [Positions],
}

impl<'a> Rows<'a> {
    pub fn new(storage: &'a mut Storage, block_len: usize, row_bits: u32) -> Self {
        fn reset<T: Copy>(column: &mut Vec<T>, rows: usize, empty: T) -> &mut [T] {
            column.clear();
            column.resize(rows, empty);
            column
        }
        let rows = row_count(block_len, row_bits);
        Self {
            heads: reset(&mut storage.heads, rows, 0),
            tags: reset(&mut storage.tags, rows, Tags([0; WAYS])),
            positions: reset(&mut storage.positions, rows, Positions([0; WAYS])),
        }
    }

    #[inline(always)]
    fn row_and_tag(&self, hash: u64) -> (usize, u8) {
        let row = (hash >> (64 - MAX_ROWS.ilog2())) as usize & (self.heads.len() - 1);
        (row, (hash >> (56 - MAX_ROWS.ilog2())) as u8)
    }

    #[inline(always)]
    pub fn prefetch(&self, simd: impl Simd, hash: u64) {
        let (row, _) = self.row_and_tag(hash);
        simd.prefetch(self.tags.as_ptr().wrapping_add(row));
        let positions = self.positions.as_ptr().wrapping_add(row).cast::<u32>();
        simd.prefetch(positions);
        simd.prefetch(positions.wrapping_add(WAYS / 2));
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, at: usize) {
        let (row, tag) = self.row_and_tag(hash);
        let way = usize::from(self.heads[row].wrapping_sub(1)) % WAYS;
        self.heads[row] = way as u8;
        self.tags[row].0[way] = tag;
        self.positions[row].0[way] = at as u32;
    }

    /// The positions that probably have this key, latest first.
    #[inline(always)]
    pub fn candidates(&self, simd: impl Simd, hash: u64) -> impl Iterator<Item = usize> {
        let (row, tag) = self.row_and_tag(hash);
        let head = u32::from(self.heads[row]);
        let mut ways = simd.find(&self.tags[row].0, 0xFF, tag).rotate_right(head);
        let positions = &self.positions[row].0;
        std::iter::from_fn(move || {
            let age = (ways != 0).then(|| ways.trailing_zeros())?;
            ways &= ways - 1;
            Some(positions[(head + age) as usize % WAYS] as usize)
        })
    }
}
