//! Reading the lists of a segment's chunks.

use super::catalog::Catalog;
use crate::format::chunks::{self, StoredChunk};
use crate::format::cipher::claimed_segment;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::{Fault, require};
use crate::model::error::Result;

impl Catalog {
    /// The chunks that a segment lists. A list that is damaged is reported, and left out.
    pub fn chunks(&self, number: u32) -> Result<Vec<StoredChunk>> {
        let (segment, blocks) = (
            &self.segments[number as usize],
            &self.blocks.segments[number as usize],
        );
        let (storage, mut all) = (&self.blocks.storage, Vec::new());
        let origin = self.origin();
        let mut charge = origin.charge("the chunks");
        // Lists that overlapped, or left their segment, would have the same bytes read for each.
        let mut read_up_to = segment.range.start;
        for &offset in segment.note.chunk_lists.iter().flatten() {
            let position = segment.range.start.saturating_add(offset);
            let header =
                FrameHeader::parse(&storage.bytes_at(position, FRAME_HEADER_LEN)?).filter(|it| {
                    (it.kind, it.offset) == (FrameKind::CHUNKS, offset)
                        && it.check_limits(0).is_ok()
                        && position >= read_up_to
                        && it.len() <= segment.range.end.saturating_sub(position)
                });
            read_up_to = header.map_or(read_up_to, |header| position + header.len());
            let len = header.map_or(0, |header| header.stored_len as usize);
            let mut payload =
                storage.bytes_at(position.saturating_add(FRAME_HEADER_LEN as u64), len)?;
            let parsed = header.ok_or(Fault::Checksum).and_then(|header| {
                require(payload.len() == len, "it is cut short")?;
                header.unmask(&mut payload)?;
                let is_own = blocks.id.is_none() || claimed_segment(&payload) == blocks.id;
                require(is_own, "it is of another segment")?;
                (self.blocks.frames).parse(header, &payload, |it| {
                    chunks::parse(it, blocks.spans.len() as u32)
                })
            });
            match parsed {
                Ok(chunks) => {
                    charge.add(chunks.iter().map(StoredChunk::weight).sum())?;
                    all.extend(chunks);
                }
                Err(fault) => origin.fault("the chunk list", position, &fault)?,
            }
        }
        Ok(all)
    }
}
