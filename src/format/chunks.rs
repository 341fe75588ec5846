//! Chunk lists: the hashes of what a segment's blocks hold, so that a backup need decode none.

use super::limits::{MAX_BLOCK_SIZE, MAX_RECORD_EXTENTS};
use super::note::{BORROWED_END, FIRST_BORROWED};
use super::wire::{Reader, put_number, put_step};
use super::{Fault, require};
use crate::model::entry::{Extent, Extents};

/// A frame is closed once it is this long.
const FRAME_TARGET: usize = 1 << 20;

/// The first 160 bits of a chunk's BLAKE3 hash.
pub type ChunkId = [u8; 20];

pub struct StoredChunk {
    pub id: ChunkId,
    /// In its segment's own blocks, or for a pack also in those that it borrows.
    pub extents: Extents,
}

impl StoredChunk {
    /// The memory that it takes in a list that grows by doubling, on average.
    pub fn weight(&self) -> usize {
        size_of::<Self>() * 3 / 2 + (self.extents.len() - 1) * size_of::<Extent>()
    }
}

/// The original bytes of the frames that list `chunks`.
pub fn to_frames(chunks: &[StoredChunk]) -> Vec<Vec<u8>> {
    let chunks = chunks
        .iter()
        .filter(|it| it.extents.len() <= MAX_RECORD_EXTENTS);
    let (mut chunks, mut frames) = (chunks.peekable(), Vec::new());
    while chunks.peek().is_some() {
        let (mut frame, mut block, mut end) = (Vec::new(), 0, 0);
        while let Some(chunk) = chunks.next_if(|_| frame.len() < FRAME_TARGET) {
            frame.extend(chunk.id);
            put_number(&mut frame, chunk.extents.len() as u64);
            for extent in &chunk.extents {
                put_step(&mut frame, block, extent.block.into());
                put_step(&mut frame, end, extent.offset.into());
                put_number(&mut frame, extent.len);
                (block, end) = (extent.block.into(), extent.range().end as u64);
            }
        }
        frames.push(frame);
    }
    frames
}

/// The chunks in one frame of a segment that has `blocks` blocks.
pub fn parse(frame: &[u8], blocks: u32, is_pack: bool) -> Result<Vec<StoredChunk>, Fault> {
    let (mut reader, mut chunks) = (Reader(frame), Vec::new());
    let (mut block, mut end) = (0, 0);
    while !reader.0.is_empty() {
        let (id, mut extents) = (reader.array()?, Extents::new());
        for _ in 0..reader.up_to(MAX_RECORD_EXTENTS, "a chunk has too many extents")? {
            block = reader.step(block)?;
            let (offset, len) = (reader.step(end)?, reader.number()?);
            end = offset.saturating_add(len);
            let is_borrowed =
                is_pack && (FIRST_BORROWED.into()..BORROWED_END.into()).contains(&block);
            let fits =
                (block < blocks.into() || is_borrowed) && len > 0 && end <= MAX_BLOCK_SIZE as u64;
            require(fits, "a chunk lies outside the blocks")?;
            extents.push(Extent {
                block: block as u32,
                offset: offset as u32,
                len,
            });
        }
        require(!extents.is_empty(), "a chunk is empty")?;
        chunks.push(StoredChunk { id, extents });
    }
    Ok(chunks)
}
