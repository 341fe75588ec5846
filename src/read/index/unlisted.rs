//! Checking the frames that a read by the index has no need of.

use super::catalog::Catalog;
use super::segment::PageBody;
use crate::format::header::HEADER_LEN;
use crate::model::error::Result;
use crate::model::select::Selection;
use crate::read::frames::are_sound_frames;

impl Catalog {
    /// Reports damage to those frames, up to the segment that `selection` names. Reading a block or page
    /// checks the frames that follow it, so a segment that has all been read seldom needs a scan.
    pub fn check_unlisted_frames(&self, selection: &Selection) -> Result<()> {
        const LONGEST_LEAD: u64 = 4 << 20;
        // A distant store is not asked for parity and unread blocks only to check them, which takes
        // a request for each block, unless what was fetched has shown damage.
        let is_cheap = !self.blocks.storage.is_distant() || self.is_one_segment_and_all_read();
        if !is_cheap && !self.blocks.frames.has_seen_unsound_span() {
            return Ok(());
        }
        let segments = self.segments.iter().zip(&*self.blocks.segments);
        for (segment, blocks) in segments.take(self.last_segment(selection).unwrap_or(usize::MAX)) {
            let Some(directory) = segment.directory else {
                continue;
            };
            let pages = segment.pages.iter().filter_map(|page| match page.body {
                PageBody::Stored(span) => Some(span),
                PageBody::Rebuilt(_) => None,
            });
            let mut listed = blocks
                .spans
                .iter()
                .map(|(_, span)| *span)
                .chain(pages)
                .map(|span| span.position)
                .peekable();
            let start = segment.range.start + HEADER_LEN as u64;
            let lead = listed
                .peek()
                .unwrap_or(&directory.position)
                .saturating_sub(start);
            let is_checked = directory.is_next_to_trailer
                && lead <= LONGEST_LEAD
                && listed.all(|position| self.blocks.frames.has_checked_span(position))
                && are_sound_frames(
                    &self.blocks.storage.bytes_at(start, lead as usize)?,
                    HEADER_LEN as u64,
                    segment.header.checksum,
                );
            if !is_checked {
                let mut scanner = self.scanner(segment);
                while scanner.next_event()?.is_some() {}
            }
        }
        Ok(())
    }

    fn is_one_segment_and_all_read(&self) -> bool {
        let ([segment], [blocks]) = (&self.segments[..], &self.blocks.segments[..]) else {
            return false;
        };
        let frames = &self.blocks.frames;
        !segment.has_parity
            && self.packs().is_empty()
            && (blocks.spans.iter()).all(|(_, span)| frames.has_checked_span(span.position))
    }
}
