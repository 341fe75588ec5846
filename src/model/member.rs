//! How entries and their content pass from any format to any other.

use std::ops::Range;

use crate::model::entry::Entry;
use crate::model::error::Result;

/// The parts of a file that are not holes: in order, apart from each other, and none empty.
pub type Ranges = Vec<Range<u64>>;

pub fn total(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// The ranges of a file that has no holes.
pub fn without_holes(size: u64) -> Ranges {
    Ranges::from_iter((size > 0).then_some(0..size))
}

/// The hole that ends `entry`, once `len` of it have come. The size of a damaged member is only a claim.
pub fn final_hole(entry: &Entry, len: u64) -> u64 {
    if entry.is_whole() {
        entry.size - len
    } else {
        0
    }
}

/// Takes entries one at a time. Each has its size, and its extents mean nothing.
pub trait MemberSink {
    /// `ranges` are where data may come.
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> Result<()>;

    /// Content at `position`, which lies past all that came before. What is passed over is zeros.
    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()>;

    /// `entry` is the one that has begun, with the status that its content turned out to have.
    fn end(&mut self, entry: &Entry) -> Result<()>;

    /// Adds another name for the file with the same link number, which is at `first`. Returns false
    /// if the format has no hard links, and so needs the content again.
    fn link(&mut self, entry: &Entry, first: &[u8]) -> Result<bool>;

    /// Whether it is to be told where the content is, by `place`, and not given it.
    fn reads_in_place(&self) -> bool {
        false
    }

    /// Like `write`, for the content that the input has at `stored`.
    fn place(&mut self, _position: u64, _stored: Range<u64>) -> Result<()> {
        Ok(())
    }
}
