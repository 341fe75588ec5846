//! A stretch of content, with the place where the same bytes are stored.

use std::ops::Range;

use crate::model::entry::Extent;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repeat {
    /// In the content.
    pub offset: usize,
    pub source: Extent,
}

impl Repeat {
    pub fn end(self) -> usize {
        self.offset + self.source.len as usize
    }

    /// Adds it to `repeats`, as more of the last one if it continues that.
    pub fn join_to(self, repeats: &mut Vec<Self>) {
        match repeats.last_mut() {
            Some(last)
                if last.end() == self.offset
                    && last.source.block == self.source.block
                    && last.source.range().end == self.source.range().start =>
            {
                last.source.len += self.source.len;
            }
            _ => repeats.push(self),
        }
    }
}

/// The parts of `repeats` that lie in `range`. `repeats` must be in order and apart.
pub fn within(repeats: &[Repeat], range: Range<usize>) -> impl Iterator<Item = Repeat> {
    let first = repeats.partition_point(|repeat| repeat.end() <= range.start);
    let overlapping = (repeats[first..].iter()).take_while(move |repeat| repeat.offset < range.end);
    overlapping.map(move |repeat| {
        let (start, end) = (repeat.offset.max(range.start), repeat.end().min(range.end));
        Repeat {
            offset: start,
            source: Extent {
                block: repeat.source.block,
                offset: repeat.source.offset + (start - repeat.offset) as u32,
                len: (end - start) as u64,
            },
        }
    })
}
