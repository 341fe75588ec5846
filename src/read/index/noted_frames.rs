//! Reading the frames whose offsets a segment's closing note gives: its chunk lists and its scope.

use super::catalog::Catalog;
use crate::format::chunks::{self, StoredChunk};
use crate::format::cipher::claimed_segment;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::scope::Scope;
use crate::format::{Fault, require};
use crate::model::error::Result;

/// One read of this length brings the whole frame of a snapshot that changed little.
const USUAL_FRAME: usize = 512;

impl Catalog {
    /// The chunks that a segment or a pack lists. A list that is damaged is reported, and left out.
    pub fn chunks(&self, segment: u32) -> Result<Vec<StoredChunk>> {
        let holder = self.holder(segment);
        let offsets = holder.note.chunk_lists.as_deref();
        let blocks = self.blocks.of(segment).spans.len() as u32;
        let mut all = Vec::new();
        let frames = (FrameKind::CHUNKS, offsets.unwrap_or_default());
        self.read_noted(segment, frames, "the chunk list", |bytes| {
            let chunks = chunks::parse(bytes, blocks, holder.header.is_pack)?;
            let weight = chunks.iter().map(StoredChunk::weight).sum();
            all.extend(chunks);
            Ok(weight)
        })?;
        Ok(all)
    }

    /// `None` if the segment records no scope, or if that is damaged, which is reported.
    pub fn scope(&self, segment: u32) -> Result<Option<Scope>> {
        let Some(offsets) = &self.segments[segment as usize].note.scope else {
            return Ok(None);
        };
        let mut scope = Scope::default();
        let is_sound =
            self.read_noted(segment, (FrameKind::SCOPE, offsets), "the scope", |bytes| {
                scope.extend(bytes)
            })?;
        Ok(is_sound.then_some(scope))
    }

    /// Passes the original bytes of each frame to `take`, which returns the memory that it has taken
    /// for them. Says whether all the frames were sound.
    fn read_noted(
        &self,
        number: u32,
        (kind, offsets): (FrameKind, &[u64]),
        what: &str,
        mut take: impl FnMut(&[u8]) -> Result<usize, Fault>,
    ) -> Result<bool> {
        let (range, id) = (&self.holder(number).range, self.blocks.of(number).id);
        let (storage, archive) = (self.blocks.storage_of(number), self.archive());
        let (mut charge, mut is_sound) = (None, true);
        // Frames that overlapped, or left their segment, would have the same bytes read for each.
        let mut read_up_to = range.start;
        for &offset in offsets {
            let position = range.start.saturating_add(offset);
            let first_read = if storage.is_cached(position) {
                FRAME_HEADER_LEN
            } else {
                USUAL_FRAME
            };
            let mut frame = storage.bytes_at(position, first_read)?;
            let header = FrameHeader::parse(&frame).filter(|it| {
                (it.kind, it.offset) == (kind, offset)
                    && it.check_limits(0).is_ok()
                    && position >= read_up_to
                    && it.len() <= range.end.saturating_sub(position)
            });
            read_up_to = header.map_or(read_up_to, |header| position + header.len());
            let len = header.map_or(0, |header| header.stored_len as usize);
            if frame.len() < FRAME_HEADER_LEN + len {
                frame = storage.bytes_at(position, FRAME_HEADER_LEN + len)?;
            }
            let payload = frame.get_mut(FRAME_HEADER_LEN..FRAME_HEADER_LEN + len);
            let taken = header.ok_or(Fault::Checksum).and_then(|header| {
                require(payload.is_some(), "it is cut short")?;
                let payload = payload.unwrap_or_default();
                header.unmask(payload)?;
                let is_own = id.is_none() || claimed_segment(payload) == id;
                require(is_own, "it is of another segment")?;
                self.blocks.frames.parse(header, payload, &mut take)
            });
            match taken {
                Ok(weight) => charge
                    .get_or_insert_with(|| archive.charge(what))
                    .add(weight)?,
                Err(fault) => {
                    is_sound = false;
                    archive.fault(what, position, &fault)?;
                }
            }
        }
        Ok(is_sound)
    }
}
