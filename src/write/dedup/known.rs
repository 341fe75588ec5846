//! Where each chunk that has been stored lies.

use std::collections::BTreeMap;

use crate::format::chunks::ChunkId;
use crate::model::entry::Extent;

/// In place of a batch's number: the chunk has several extents.
const SCATTERED: u32 = u32::MAX;

#[derive(Default)]
pub struct KnownChunks {
    /// A batch and an offset there, or [`SCATTERED`] and the first of the chunk's `extents`.
    places: BTreeMap<ChunkId, (u32, u32)>,
    extents: Vec<Extent>,
}

impl KnownChunks {
    /// The memory that it takes. The nodes of a B-tree are about two thirds full.
    pub fn memory(&self) -> u64 {
        let place = size_of::<(ChunkId, (u32, u32))>() * 3 / 2;
        (self.places.len() * place + self.extents.capacity() * size_of::<Extent>()) as u64
    }

    pub fn contains(&self, id: &ChunkId) -> bool {
        self.places.contains_key(id)
    }

    /// Adds to `out` the extents of a chunk of `len` bytes, if it is known.
    pub fn get(&self, id: &ChunkId, mut len: u64, out: &mut Vec<Extent>) {
        match self.places.get(id) {
            None => {}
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

    pub fn insert(&mut self, id: ChunkId, extents: &[Extent]) {
        if let [only] = extents {
            self.places.insert(id, (only.block, only.offset));
        } else if let Ok(first) = u32::try_from(self.extents.len()) {
            self.places.insert(id, (SCATTERED, first));
            self.extents.extend_from_slice(extents);
        }
    }
}
