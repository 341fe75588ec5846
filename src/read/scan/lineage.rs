//! Checking that segments, and an encrypted segment's frames, are all there and in their order.

use crate::format::frame::FrameHeader;
use crate::format::note::{Note, SegmentId};
use crate::format::{Fault, cipher, require};
use crate::model::error::{Result, grouped};
use crate::store::archive_context::ArchiveContext;

/// The chain of segments that name the one before them.
#[derive(Default)]
pub struct Lineage {
    last: Option<SegmentId>,
    /// Whether reading began after the archive's start, and has not yet come to a note.
    pub is_unknown: bool,
}

impl Lineage {
    /// Takes the note of the segment at `position`. Anyone can join a plain segment on, but an
    /// encrypted one that names none before it must be the first.
    pub fn follow(&mut self, note: &Note, position: u64, archive: &ArchiveContext) -> Result<()> {
        let Some(id) = note.id else {
            return Ok(());
        };
        let (last, was_unknown) = (self.last.replace(id), std::mem::take(&mut self.is_unknown));
        if was_unknown
            || note.previous == last
            || note.previous.is_none() && !archive.is_encrypted()
        {
            return Ok(());
        }
        let message = "does not follow the one that it was written after; a segment is missing or out of place";
        archive.damage(
            position,
            format_args!("the segment at byte {} {message}", grouped(position)),
        )
    }
}

/// What the frames of an encrypted segment so far say about the next.
///
/// A frame's header is authenticated when the frame is decrypted. Those of frames that a reader has
/// no use for, or has been led to think so, are vouched for by the closing note.
#[derive(Default)]
pub struct Continuity {
    pub id: Option<SegmentId>,
    /// Unknown after a break.
    next_serial: Option<u32>,
    headers: blake3::Hasher,
}

impl Continuity {
    pub fn at_start() -> Self {
        Self {
            next_serial: Some(0),
            ..Self::default()
        }
    }

    pub fn headers_hash(&self) -> [u8; 32] {
        self.headers.finalize().into()
    }

    /// `payload` is unmasked, if it has been read.
    pub fn take(&mut self, header: FrameHeader, payload: Option<&[u8]>) -> Result<(), Fault> {
        self.headers.update(&header.to_bytes());
        let serial = header.original_checksum;
        let expected = self.next_serial.replace(serial.wrapping_add(1));
        if let Some(claimed) = payload.and_then(cipher::claimed_segment) {
            require(
                *self.id.get_or_insert(claimed) == claimed,
                "it is of another segment",
            )?;
        }
        require(
            expected.is_none_or(|it| it == serial),
            "an encrypted frame before it is missing",
        )
    }
}
