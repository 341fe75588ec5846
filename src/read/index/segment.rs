//! What is known of a segment before any of its index pages is read.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::format::frame::FrameKind;
use crate::format::header::SegmentHeader;
use crate::format::note::Note;
use crate::model::entry::SegmentMark;
use crate::read::content::blocks::Blocks;
use crate::read::frames::{FrameSource, FrameSpan};

pub struct Segment {
    pub range: Range<u64>,
    pub header: SegmentHeader,
    pub mark: SegmentMark,
    pub pages: Arc<[Page]>,
    /// From a scan, once one of those has turned out to be damaged.
    pub rebuilt_pages: OnceLock<Arc<[Page]>>,
    /// Whether `range` ends with the trailer, so that no later byte can be the segment's.
    pub has_trailer: bool,
    /// If the trailer is sound.
    pub content_bytes: Option<u64>,
    pub has_parity: bool,
    /// All that its notes say.
    pub note: Note,
    /// Unless it was found by a scan, which has seen all its frames.
    pub directory: Option<DirectoryPlace>,
}

#[derive(Clone, Copy)]
pub struct DirectoryPlace {
    pub position: u64,
    pub is_next_to_trailer: bool,
}

pub struct Page {
    pub first_path: Vec<u8>,
    pub body: PageBody,
}

impl Page {
    /// Where to get it, given its number and its segment's. A rebuilt page is at hand already.
    pub fn source(&self, number: usize, segment: u32, blocks: &Blocks) -> FrameSource {
        match self.body {
            PageBody::Rebuilt(_) => FrameSource::Missing,
            PageBody::Stored(span) => FrameSource::Stored {
                storage: blocks.storage.clone(),
                span,
                kind: FrameKind::PAGE,
                number: number as u32,
                block_size: 0,
                segment: blocks.segments[segment as usize].id,
            },
        }
    }
}

pub enum PageBody {
    Stored(FrameSpan),
    /// The page's original bytes, which are known to be sound.
    Rebuilt(Vec<u8>),
}
