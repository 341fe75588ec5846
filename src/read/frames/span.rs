//! A frame's place, and the unlisted frames that follow it.

use crate::format::checksum::crc32;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};

/// Where a frame is, and which frame must be there.
#[derive(Clone, Copy)]
pub struct FrameSpan {
    pub position: u64,
    /// The checksum of the frame's header.
    pub checksum: u32,
    /// Where the next frame with a known place starts. Entry and parity frames may lie before it.
    pub end: u64,
}

impl FrameSpan {
    pub fn of_frame(header: FrameHeader, position: u64) -> Self {
        Self {
            position,
            checksum: header.checksum(),
            end: position + header.len(),
        }
    }
}

/// Whether `bytes`, which lie at `offset` in a segment after the frame with the checksum `previous`,
/// are nothing but sound frames of the kinds that the index does not list.
pub fn are_sound_frames(mut bytes: &[u8], mut offset: u64, mut previous: u32) -> bool {
    while let Some(header) = FrameHeader::parse(bytes) {
        let is_sound = (header.kind == FrameKind::ENTRIES || header.kind.is_optional())
            && (header.offset, header.previous) == (offset, previous)
            && header.check_limits(0).is_ok()
            && bytes
                .get(FRAME_HEADER_LEN..header.len() as usize)
                .map(crc32)
                == Some(header.stored_checksum);
        if !is_sound {
            return false;
        } else if !header.kind.is_optional() {
            previous = header.checksum();
        }
        (bytes, offset) = (&bytes[header.len() as usize..], offset + header.len());
    }
    bytes.is_empty()
}
