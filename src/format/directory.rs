//! The end of the index: the directory of blocks and pages, and the trailer that points to it.

use super::frame::FRAME_HEADER_LEN;
use super::limits::MAX_PATH;
use super::wire::{Reader, put_number, put_step, put_string};
use super::{Fault, require};

/// A directory frame is closed once it is this long.
const FRAME_TARGET: usize = 1 << 20;

/// Where a frame is, and which frame must be there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub offset: u64,
    /// The checksum of the frame's header.
    pub checksum: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Directory {
    /// By number.
    pub blocks: Vec<Place>,
    /// By number, each with the path of its first record.
    pub pages: Vec<(Place, Vec<u8>)>,
}

impl Directory {
    /// The original bytes of its frames, of which there is at least one.
    pub fn to_frames(&self) -> Vec<Vec<u8>> {
        let blocks = self.blocks.iter().map(|place| (place, None));
        let pages = self.pages.iter().map(|(place, path)| (place, Some(path)));
        let mut rows = blocks.chain(pages).peekable();
        let mut frames = Vec::new();
        while frames.is_empty() || rows.peek().is_some() {
            let (mut body, mut counts, mut before) = (Vec::new(), [0; 2], 0);
            while let Some((place, path)) = rows.next_if(|_| body.len() < FRAME_TARGET) {
                put_step(&mut body, before, place.offset);
                before = place.offset;
                body.extend(place.checksum.to_le_bytes());
                path.inspect(|path| put_string(&mut body, path));
                counts[usize::from(path.is_some())] += 1;
            }
            let mut frame = Vec::new();
            counts
                .into_iter()
                .for_each(|count| put_number(&mut frame, count));
            frame.extend(body);
            frames.push(frame);
        }
        frames
    }

    /// Roughly the memory that a reader takes for the rows of a frame of this original length.
    pub fn memory_for(len: usize) -> usize {
        4 * len
    }

    /// Whether a frame of this original length is too short to have been closed for want of room.
    pub fn is_last_frame(len: usize) -> bool {
        len < FRAME_TARGET
    }

    /// Adds the rows of the next frame, which starts `end` bytes into its segment.
    pub fn extend(&mut self, frame: &[u8], end: u64) -> Result<(), Fault> {
        let mut reader = Reader(frame);
        let (blocks, pages) = (reader.number()?, reader.number()?);
        let mut before = 0;
        let mut place = |reader: &mut Reader, last: Option<&Place>| {
            before = reader.step(before)?;
            // Frames take room, so a directory cannot have more rows than its segment has bytes.
            let earliest = last.map_or(0, |last| last.offset + FRAME_HEADER_LEN as u64);
            require(
                (earliest..end).contains(&before),
                "its frames are out of order",
            )?;
            Ok(Place {
                offset: before,
                checksum: reader.u32()?,
            })
        };
        for _ in 0..blocks {
            self.blocks.push(place(&mut reader, self.blocks.last())?);
        }
        for _ in 0..pages {
            let last = self.pages.last();
            let place = place(&mut reader, last.map(|(place, _)| place))?;
            let path = reader.string()?;
            require(path.len() <= MAX_PATH, "a path is past the limit")?;
            let in_order =
                last.is_none_or(|(_, last)| crate::model::name::compare(last, path).is_le());
            require(in_order, "its pages are out of order")?;
            self.pages.push((place, path.to_vec()));
        }
        reader.finish()
    }
}

/// The trailer frame's length. It is never coded or masked, so that it can be found from the end.
pub const TRAILER_LEN: usize = FRAME_HEADER_LEN + 28;
/// Not zero, so that padding can be told from the archive.
pub const END_MARK: [u8; 4] = *b"KPH\x89";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trailer {
    /// Where in the segment the first directory frame starts.
    pub directory_offset: u64,
    pub entries: u64,
    /// The sum of the entries' sizes, modulo 2^64.
    pub content_bytes: u64,
}

impl Trailer {
    pub fn to_bytes(self) -> Vec<u8> {
        let words = [self.directory_offset, self.entries, self.content_bytes];
        [words.map(u64::to_le_bytes).as_flattened(), &END_MARK].concat()
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let mut reader = Reader(bytes);
        let trailer = Self {
            directory_offset: reader.u64()?,
            entries: reader.u64()?,
            content_bytes: reader.u64()?,
        };
        require(reader.rest() == END_MARK, "it lacks its end mark")?;
        Ok(trailer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_directory_spans_frames() {
        let place = |n: u64| Place {
            offset: 1000 * n,
            checksum: n as u32,
        };
        let directory = Directory {
            blocks: (0..200_000).map(place).collect(),
            pages: (0..40)
                .map(|n| (place(200_000 + n), vec![b'0' + n as u8; MAX_PATH]))
                .collect(),
        };
        let frames = directory.to_frames();
        assert!(frames.len() > 2);
        let mut read = Directory::default();
        frames
            .iter()
            .for_each(|frame| read.extend(frame, u64::MAX).unwrap());
        assert!(read == directory);
    }
}
