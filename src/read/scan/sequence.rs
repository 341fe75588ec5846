//! Judging from its header whether a frame belongs to the segment that is open.
//!
//! Positions say little, since bytes that are lost or gained move all that follows. So a frame is
//! judged by what no damage changes: within a segment, offsets only rise, kinds and numbers come in
//! one order, and each frame names the one before.

use foldhash::HashSet;

use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::HEADER_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placing {
    Next,
    /// The frame could follow some that are missing. So could a frame of a later segment, if all
    /// between is lost; only the directory can tell.
    Later,
    Repeated,
    /// The frame cannot belong to this segment.
    Foreign,
}

/// How a frame joins the one before it in its segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Join {
    Unbroken,
    /// Frames are missing between them, and their room is still there.
    Gap,
    /// Frames are missing and bytes were lost or gained, or else this is a later segment.
    Moved,
}

/// What the frames of a segment so far say about the next.
pub struct Sequence {
    next_offset: u64,
    /// What it must have as `previous`, if that is known.
    previous: Option<u32>,
    /// The last frame's position less its offset.
    shift: Option<u64>,
    /// The rank of the last frame that is not optional.
    rank: (u8, u64),
    /// The checksums of their headers.
    seen: HashSet<u32>,
    last: u32,
    last_was_damaged: bool,
}

/// Rises from each frame of a segment to the next, or stays the same between entry frames.
fn rank(header: FrameHeader) -> (u8, u64) {
    let number = u64::from(header.number);
    match header.kind {
        FrameKind::ENTRIES => (FrameKind::BLOCK.0, 2 * number),
        kind => (kind.0, 2 * number + 1),
    }
}

impl Sequence {
    /// `checksum` is that of the header at `position`, if it is sound.
    pub fn after_header(position: u64, checksum: Option<u32>) -> Self {
        Self {
            next_offset: HEADER_LEN as u64,
            previous: checksum,
            shift: Some(position),
            ..Self::without_header()
        }
    }

    pub fn without_header() -> Self {
        Self {
            next_offset: 0,
            previous: None,
            shift: None,
            rank: (0, 0),
            seen: HashSet::default(),
            last: 0,
            last_was_damaged: false,
        }
    }

    pub fn has_moved(&self, position: u64, header: FrameHeader) -> bool {
        self.shift != Some(position.wrapping_sub(header.offset))
    }

    pub fn place(&self, position: u64, header: FrameHeader) -> Placing {
        let is_chained = self
            .previous
            .is_none_or(|previous| previous == header.previous);
        if header.offset == self.next_offset && is_chained {
            return Placing::Next;
        }
        let is_in_order = match header.kind {
            // A directory is nearly always one frame, so all that follows names that.
            kind if self.rank.0 == FrameKind::DIRECTORY.0
                && (kind.is_optional() || kind == FrameKind::TRAILER) =>
            {
                is_chained || !self.has_moved(position, header)
            }
            kind if kind.is_optional() => true,
            FrameKind::ENTRIES => rank(header) >= self.rank,
            _ => rank(header) > self.rank,
        };
        match header.checksum() {
            checksum if checksum == self.last && self.last_was_damaged => Placing::Later,
            checksum if self.seen.contains(&checksum) => Placing::Repeated,
            _ if header.offset > self.next_offset && is_in_order => Placing::Later,
            _ => Placing::Foreign,
        }
    }

    /// The header must be within the limits.
    pub fn accept(&mut self, position: u64, header: FrameHeader) {
        (self.last, self.last_was_damaged) = (header.checksum(), false);
        self.seen.insert(self.last);
        self.next_offset = header.offset + header.len();
        self.shift = Some(position.wrapping_sub(header.offset));
        if header.kind.is_optional() {
            self.previous = Some(header.previous);
        } else {
            (self.previous, self.rank) = (Some(self.last), rank(header));
        }
    }

    /// Says that the last frame's payload is damaged, so that a second copy of it is welcome.
    pub fn allow_again(&mut self) {
        self.last_was_damaged = true;
    }
}
