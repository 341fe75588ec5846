//! Storing repeated content once.
//!
//! Workers cut and hash their own batches in parallel, then take turns at the table in the order of
//! the batches. So the first copy is always the one that is kept, whatever the number of threads.

use std::collections::BTreeMap;

use fastcdc::v2020::FastCDC;

use super::batch::{OWN_BLOCK, Part};
use crate::model::entry::Extent;
use crate::runtime::pipeline::Ticket;

/// A shorter file is one chunk. Cutting it would cost more memory than it is likely to save.
const LEAST_CUT: u64 = 1 << 20;
const CHUNK_SIZES: [usize; 3] = [8 << 10, 16 << 10, 64 << 10];
/// A reference to anything shorter is no smaller than what the LZ stage makes of it.
const LEAST_SHARED: u64 = 32;

/// The first 160 bits of a chunk's BLAKE3 hash.
type ChunkId = [u8; 20];

/// Each chunk's batch and its offset there.
#[derive(Default)]
pub struct KnownChunks(BTreeMap<ChunkId, (u32, u32)>);

pub struct Chunk {
    part: usize,
    extent: Extent,
    /// `None` for holes and scraps.
    id: Option<ChunkId>,
}

/// Cuts every extent of `parts` into chunks.
pub fn chunk(parts: &[Part], data: &[u8]) -> Vec<Chunk> {
    let mut chunks = Vec::new();
    for (part, record) in parts.iter().map(|part| &part.record).enumerate() {
        let mut push = |extent: Extent| {
            let id = (!extent.is_hole() && extent.len >= LEAST_SHARED).then(|| {
                let hash = blake3::hash(&data[extent.range()]);
                *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
            });
            chunks.push(Chunk { part, extent, id });
        };
        let is_small = record.is_entire() && record.entry.size < LEAST_CUT;
        for &extent in &record.entry.extents {
            if is_small || extent.is_hole() {
                push(extent);
                continue;
            }
            let [least, usual, most] = CHUNK_SIZES;
            for cut in FastCDC::new(&data[extent.range()], least, usual, most) {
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

/// Points the parts at earlier copies of their chunks, and closes the gaps that this leaves in
/// `data`. Returns its new length, if there were any.
pub fn remove_known(
    mut chunks: Vec<Chunk>,
    turn: Ticket<KnownChunks>,
    parts: &mut [Part],
    data: &mut [u8],
) -> Option<usize> {
    let batch = turn.number() as u32;
    let mut kept = Vec::new();
    let mut len = 0;
    turn.in_turn(|KnownChunks(known)| {
        for Chunk { extent, id, .. } in chunks.iter_mut().filter(|chunk| !chunk.extent.is_hole()) {
            let here = (batch, len as u32);
            let (first_batch, offset) = id.map_or(here, |id| *known.entry(id).or_insert(here));
            if (first_batch, offset) == here {
                kept.push((extent.range(), len));
                len += extent.len as usize;
            }
            extent.block = if first_batch == batch {
                OWN_BLOCK
            } else {
                first_batch
            };
            extent.offset = offset;
        }
    });
    if len == data.len() {
        return None;
    }
    for (from, to) in kept.into_iter().filter(|(from, to)| from.start != *to) {
        data.copy_within(from, to);
    }
    parts
        .iter_mut()
        .for_each(|part| _ = part.record.entry.take_extents());
    for chunk in chunks {
        parts[chunk.part].record.entry.push_extent(chunk.extent);
    }
    Some(len)
}
