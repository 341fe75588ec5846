//! Whether a read by the index also checks the frames that it has no need of.

use super::catalog::Catalog;
use crate::model::error::Result;

impl Catalog {
    /// Like [`check_unlisted_frames`](Self::check_unlisted_frames). But a distant store is not asked
    /// for parity and unread blocks only to check them, which takes a request for each block, unless
    /// what was fetched has shown damage.
    pub fn check_unlisted_frames_if_cheap(&self) -> Result<()> {
        let is_cheap = !self.blocks.storage.is_distant() || self.is_one_segment_and_all_read();
        if is_cheap || self.blocks.frames.has_seen_unsound_span() {
            self.check_unlisted_frames()?;
        }
        Ok(())
    }

    fn is_one_segment_and_all_read(&self) -> bool {
        let ([segment], [blocks]) = (&self.segments[..], &self.blocks.segments[..]) else {
            return false;
        };
        let frames = &self.blocks.frames;
        !segment.has_parity
            && (blocks.spans.iter()).all(|(_, span)| frames.has_checked_span(span.position))
    }
}
