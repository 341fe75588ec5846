//! Which chunks have been stored, and where each lies.
//!
//! The two halves are apart so that a batch can learn which of its chunks are new before the
//! batches ahead of it have placed theirs.

use std::collections::BTreeMap;

use crate::format::chunks::ChunkId;
use crate::model::entry::Extent;

/// In place of a batch's number: the chunk has several extents.
const SCATTERED: u32 = u32::MAX;

/// The place of a chunk that has a number and no extents.
const NOWHERE: (u32, u32) = (SCATTERED, u32::MAX);

#[derive(Default)]
pub struct KnownChunks {
    pub(super) numbers: ChunkNumbers,
    pub(super) places: ChunkPlaces,
}

impl KnownChunks {
    pub fn memory(&self) -> u64 {
        self.numbers.memory() + self.places.memory()
    }

    pub fn insert(&mut self, id: ChunkId, extents: &[Extent]) {
        let (number, _) = self.numbers.get_or_add(id);
        self.places.set(number, extents);
    }
}

/// A chunk's identity as words, which compare faster than bytes.
type Key = [u32; 5];

/// Numbers the chunks in the order in which they first come.
#[derive(Default)]
pub struct ChunkNumbers(BTreeMap<Key, u32>);

impl ChunkNumbers {
    /// The memory that it takes. The nodes of a B-tree are about two thirds full.
    pub fn memory(&self) -> u64 {
        (self.0.len() * size_of::<(Key, u32)>() * 3 / 2) as u64
    }

    /// The chunk's number, and whether it is new. Once the numbers run out, every new chunk gets
    /// `u32::MAX`, which never has a place.
    pub fn get_or_add(&mut self, id: ChunkId) -> (u32, bool) {
        let count = self.0.len();
        let unused = u32::try_from(count).unwrap_or(u32::MAX);
        let number = *self.0.entry(bytemuck::cast(id)).or_insert(unused);
        (number, self.0.len() > count)
    }
}

/// The extents of each chunk, by its number.
#[derive(Default)]
pub struct ChunkPlaces {
    /// A batch and an offset there, or [`SCATTERED`] and the first of the chunk's `extents`.
    places: Vec<(u32, u32)>,
    extents: Vec<Extent>,
}

impl ChunkPlaces {
    pub fn memory(&self) -> u64 {
        (size_of_val(&self.places[..]) + self.extents.capacity() * size_of::<Extent>()) as u64
    }

    /// Adds to `out` the extents of a chunk of `len` bytes, if it has a place.
    pub fn get(&self, number: u32, mut len: u64, out: &mut Vec<Extent>) {
        match self.places.get(number as usize) {
            None | Some(&NOWHERE) => {}
            Some(&(SCATTERED, first)) => {
                for &extent in &self.extents[first as usize..] {
                    out.push(extent);
                    len = len.saturating_sub(extent.len);
                    if len == 0 {
                        break;
                    }
                }
            }
            Some(&(block, offset)) => out.push(Extent { block, offset, len }),
        }
    }

    pub fn set(&mut self, number: u32, extents: &[Extent]) {
        if number == u32::MAX {
            return;
        }
        let number = number as usize;
        if self.places.len() <= number {
            self.places.resize(number + 1, NOWHERE);
        }
        if let [only] = extents {
            self.places[number] = (only.block, only.offset);
        } else if let Ok(first) = u32::try_from(self.extents.len()) {
            self.places[number] = (SCATTERED, first);
            self.extents.extend_from_slice(extents);
        }
    }
}
