//! Runs of frames that follow each other without a break.

use foldhash::HashMap;

use crate::format::directory::Directory;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::SegmentHeader;
use crate::format::note::{Note, SegmentId};

/// Frames that are surely of one segment.
pub struct FrameRun {
    pub start: u64,
    pub end: u64,
    /// If the scanner took it for the start of a segment.
    pub header: Option<SegmentHeader>,
    /// Without the optional ones.
    pub frames: Vec<SeenFrame>,
    pub has_parity: bool,
    pub notes: Vec<Note>,
    /// The segment identity that the frames carry, if they are encrypted.
    pub id: Option<SegmentId>,
}

pub struct SeenFrame {
    pub header: FrameHeader,
    pub position: u64,
    /// Unmasked; and empty for a block. `None` where it is damaged.
    pub payload: Option<Vec<u8>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Evidence {
    /// The directory lists its blocks and pages, or is in it.
    Listed,
    /// The run has a block or page that the directory does not list.
    Foreign,
    None,
}

impl FrameRun {
    pub fn of_kind(&self, kind: FrameKind) -> impl Iterator<Item = &SeenFrame> {
        self.frames
            .iter()
            .filter(move |frame| frame.header.kind == kind)
    }

    /// Whether its frames are where those of a segment that starts at `start` belong.
    pub fn is_in_segment_at(&self, start: u64) -> bool {
        (self.frames.first()).is_none_or(|it| it.position - start == it.header.offset)
    }

    pub fn evidence(&self, directory: &Directory) -> Evidence {
        let mut evidence = Evidence::None;
        for SeenFrame { header, .. } in &self.frames {
            let place = match header.kind {
                FrameKind::BLOCK => directory.blocks.get(header.number as usize),
                FrameKind::PAGE => directory
                    .pages
                    .get(header.number as usize)
                    .map(|(place, _)| place),
                FrameKind::DIRECTORY => return Evidence::Listed,
                _ => continue,
            };
            if place.is_none_or(|place| place.checksum != header.checksum()) {
                evidence = Evidence::Foreign;
            } else if evidence == Evidence::None {
                evidence = Evidence::Listed;
            }
        }
        evidence
    }
}

/// The sound frames by the checksums of their headers. Equal frames serve equally, whichever
/// segment they were written for.
pub fn by_checksum(runs: &[FrameRun]) -> HashMap<u32, &SeenFrame> {
    let frames = runs.iter().flat_map(|run| &run.frames);
    let sound = frames.filter(|frame| frame.payload.is_some());
    sound
        .map(|frame| (frame.header.checksum(), frame))
        .collect()
}
