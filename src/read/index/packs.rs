//! The packs of a folder: segments that hold only blocks, and are no part of its history.

use std::ops::Range;
use std::sync::Arc;

use super::rebuild::scan_segments;
use super::segment::Segment;
use super::trailers::Trailers;
use crate::format::head::PartKind;
use crate::model::error::Result;
use crate::read::content::blocks::{Identities, SegmentBlocks};
use crate::read::frames::FrameReader;
use crate::read::scan::Scanner;
use crate::store::input::Input;
use crate::store::storage::Storage;

/// Packs have the numbers from this up, wherever a segment's number may stand.
pub const FIRST_PACK: u32 = 1 << 31;

pub struct Packs {
    /// In order of position. One that cannot be read at all is left out.
    pub segments: Vec<Segment>,
    pub blocks: Vec<SegmentBlocks>,
    /// Where the last one ends.
    pub end: u64,
}

impl Packs {
    /// `None` unless `storage` is a folder's. Also reports the loss of that folder's head.
    pub fn load(storage: &Storage, frames: &FrameReader) -> Result<Option<Arc<Self>>> {
        let Some(folder) = &storage.folder else {
            return Ok(None);
        };
        if let Some(message) = &folder.head_damage {
            storage.archive.damage(u64::MAX, message)?;
        }
        let mut packs = Self {
            segments: Vec::new(),
            blocks: Vec::new(),
            end: folder.end_of(PartKind::Pack),
        };
        let mut identities = Identities::default();
        for range in folder.ranges_of(PartKind::Pack) {
            if let Some((segment, mut blocks)) = load_segment(storage, range, frames)? {
                let number = FIRST_PACK + packs.segments.len() as u32;
                identities.learn(&segment.note, number, &mut blocks);
                packs.segments.push(segment);
                packs.blocks.push(blocks);
            }
        }
        Ok(Some(Arc::new(packs)))
    }
}

/// The one segment that lies in `range`: by its trailer, or else as far as a scan finds it.
pub fn load_segment(
    storage: &Storage,
    range: Range<u64>,
    frames: &FrameReader,
) -> Result<Option<(Segment, SegmentBlocks)>> {
    let storage = storage.up_to(range.end);
    let found = Trailers::new(&storage, frames).previous()?;
    if let Some(found) = found.filter(|(segment, _)| segment.range == range) {
        return Ok(Some(found));
    }
    let mut scanner = Scanner::new(Input::of_storage(&storage, range.start));
    let scanned = scan_segments(&mut scanner, frames, None)?.into_iter();
    Ok(scanned.max_by_key(|(_, blocks)| blocks.spans.len()))
}
