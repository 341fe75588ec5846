//! Cutting content into the chunks that are shared whole, and naming them.

use fastcdc::v2020::{FastCDC, Normalization};

use crate::format::chunks::ChunkId;
use crate::format::records::Record;
use crate::model::entry::Extent;

/// A shorter file is one chunk. Cutting it would cost more memory than it is likely to save.
pub const LEAST_CUT: u64 = 1 << 20;
const CHUNK_SIZES: [usize; 3] = [8 << 10, 16 << 10, 64 << 10];
/// A reference to anything shorter is no smaller than what the LZ stage makes of it.
const LEAST_SHARED: u64 = 32;

pub struct Chunk {
    /// The number of its record in the batch.
    pub part: usize,
    /// Where it starts in its file.
    pub position: u64,
    /// Where it lies in the batch's content, unless it is a hole.
    pub extent: Extent,
    /// `None` for holes and scraps.
    pub id: Option<ChunkId>,
}

/// Cuts every extent of `records` into chunks, in order, at places that depend on `seed`.
pub fn cut<'a>(records: impl Iterator<Item = &'a Record>, data: &[u8], seed: u64) -> Vec<Chunk> {
    let mut chunks = Vec::new();
    for (part, record) in records.enumerate() {
        let mut position = record.start;
        let mut push = |extent: Extent| {
            let id = (!extent.is_hole() && extent.len >= LEAST_SHARED).then(|| {
                let hash = blake3::hash(&data[extent.range()]);
                *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
            });
            chunks.push(Chunk {
                part,
                position,
                extent,
                id,
            });
            position += extent.len;
        };
        let is_small = record.is_entire() && record.entry.size < LEAST_CUT;
        for &extent in &record.entry.extents {
            if is_small || extent.is_hole() {
                push(extent);
                continue;
            }
            let [least, usual, most] = CHUNK_SIZES;
            for cut in FastCDC::with_level_and_seed(
                &data[extent.range()],
                least,
                usual,
                most,
                Normalization::Level1,
                seed,
            ) {
                let (offset, len) = (extent.offset + cut.offset as u32, cut.length as u64);
                push(Extent {
                    offset,
                    len,
                    ..extent
                });
            }
        }
    }
    chunks
}
