//! Storing repeated content once, by pointing a file's extents at earlier blocks.
//!
//! A **chunk** is shared whole, by its hash, however long ago it was stored. What is left is searched
//! for **repeats**: stretches that one of the latest batches had too, grown byte by byte from an
//! anchor, as in rzip and the segmenter of DwarFS. Repeats within a block are left to the LZ stage.
//!
//! A worker takes short turns, each in the order of the batches: to learn which of its chunks are
//! new, to add those to the history and its table, and to place them. All that touches the content itself
//! lies between the turns. The first copy is always the one that is kept, whatever the number of threads.
//! In this folder an extent names its block by the number of its batch.

mod allowance;
mod anchors;
mod chunks;
mod history;
mod known;
mod new_content;
mod placing;
mod repeat;
mod search;
mod table;
#[cfg(test)]
mod tests;
mod turns;

use super::batch::{OWN_BLOCK, Part};
use crate::format::chunks::StoredChunk;
use crate::model::error::Result;
pub use history::History;
pub use known::KnownChunks;
pub use turns::{Deduplicator, Turns};

/// Points the parts at earlier copies of their content, and closes the gaps that this leaves in
/// `data`. Returns its new length, if there were any, and the chunks for the segment to list.
pub fn remove_known(
    turns: Turns,
    parts: &mut [Part],
    data: &mut [u8],
) -> Result<(Option<usize>, Vec<StoredChunk>)> {
    let shared = turns.share(parts.iter().map(|part| &part.record), data)?;
    if shared.len == data.len() {
        return Ok((None, shared.chunks));
    }
    shared.close_gaps(data);
    for part in &mut *parts {
        part.record.entry.take_extents();
    }
    for (part, mut extent) in shared.extents {
        if extent.block == shared.batch {
            extent.block = OWN_BLOCK;
        }
        parts[part].record.entry.push_extent(extent);
    }
    Ok((Some(shared.len), shared.chunks))
}
