//! Following the frames of an archive as it is written, to find its segments and their excerpts.

use std::io;

use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::head::{PartKind, Topic};
use crate::format::header::{HEADER_LEN, SegmentHeader};

/// The next bytes of the archive.
pub struct Piece<'a> {
    pub bytes: &'a [u8],
    /// Set if they start a segment.
    pub starts: Option<PartKind>,
    pub is_header: bool,
    /// Set if they belong in an excerpt.
    pub topic: Option<Topic>,
    pub ends_segment: bool,
}

#[derive(Default)]
pub struct Splitter {
    /// What has come of the next header.
    header: Vec<u8>,
    /// The kind of the segment that is open, and whether its directory has come.
    segment: Option<(PartKind, bool)>,
    /// The frame that is open, and how much of its payload is yet to come.
    frame: Option<(FrameKind, usize)>,
}

impl Splitter {
    pub fn is_between_segments(&self) -> bool {
        self.segment.is_none() && self.header.is_empty()
    }

    /// Takes some of `bytes`, and returns how many. Passes on a piece, unless a header is incomplete.
    pub fn take(
        &mut self,
        bytes: &[u8],
        pass_on: impl FnOnce(Piece) -> io::Result<()>,
    ) -> io::Result<usize> {
        if let Some((kind, left)) = self.frame {
            let len = left.min(bytes.len());
            pass_on(self.piece_of_frame(&bytes[..len], kind, left - len))?;
            return Ok(len);
        } else if self.is_between_segments() && bytes.first() == Some(&0) {
            return Ok(bytes.iter().take_while(|&&byte| byte == 0).count());
        }
        let wanted = self.segment.map_or(HEADER_LEN, |_| FRAME_HEADER_LEN);
        let len = (wanted - self.header.len()).min(bytes.len());
        self.header.extend_from_slice(&bytes[..len]);
        if self.header.len() == wanted {
            let header = std::mem::take(&mut self.header);
            let piece = self.piece_of_header(&header);
            let words = "a folder can hold only a hufpack archive";
            pass_on(piece.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, words))?)?;
        }
        Ok(len)
    }

    fn piece_of_header<'a>(&mut self, bytes: &'a [u8]) -> Option<Piece<'a>> {
        if let Some((_, has_directory)) = &mut self.segment {
            let frame = FrameHeader::parse(bytes)?;
            *has_directory |= frame.kind == FrameKind::DIRECTORY;
            return Some(Piece {
                is_header: true,
                ..self.piece_of_frame(bytes, frame.kind, frame.stored_len as usize)
            });
        }
        let kind = if SegmentHeader::parse(bytes).ok()?.is_pack {
            PartKind::Pack
        } else {
            PartKind::Segment
        };
        self.segment = Some((kind, false));
        Some(Piece {
            bytes,
            starts: Some(kind),
            is_header: true,
            topic: Some(Topic::Ends),
            ends_segment: false,
        })
    }

    /// `left` bytes of the frame follow `bytes`.
    fn piece_of_frame<'a>(&mut self, bytes: &'a [u8], kind: FrameKind, left: usize) -> Piece<'a> {
        let (part, has_directory) = self.segment.expect("a frame is in a segment");
        let topic = match kind {
            FrameKind::DIRECTORY | FrameKind::TRAILER => Some(Topic::Ends),
            FrameKind::KEY if part == PartKind::Segment => Some(Topic::Ends),
            FrameKind::NOTE if has_directory => Some(Topic::Ends),
            FrameKind::CHUNKS => Some(Topic::ChunkLists),
            FrameKind::PAGE | FrameKind::SCOPE => Some(Topic::Pages),
            _ => None,
        };
        let ends_segment = kind == FrameKind::TRAILER && left == 0;
        self.frame = (left > 0).then_some((kind, left));
        self.segment.take_if(|_| ends_segment);
        Piece {
            bytes,
            starts: None,
            is_header: false,
            topic,
            ends_segment,
        }
    }
}
