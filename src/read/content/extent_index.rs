//! Finding the extent at a position in a file, without going through all the extents before it.

use std::sync::{Arc, Mutex};

use crate::model::entry::{Entry, Extent};
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;

/// The extents between two positions that the index holds.
const STRIDE: usize = 64;

/// One of an entry's extents, from which a read can go on. The default is the first.
#[derive(Clone, Copy, Default)]
pub struct ExtentCursor {
    pub number: usize,
    /// Where the extent starts in the content.
    pub start: u64,
}

impl ExtentCursor {
    /// This extent of `entry` and all later ones, holes too, each with where it starts.
    pub fn extents(self, entry: &Entry) -> impl Iterator<Item = (u64, Extent)> {
        let mut end = self.start;
        entry.extents[self.number..].iter().map(move |&extent| {
            end += extent.len;
            (end - extent.len, extent)
        })
    }

    /// The same without the holes.
    pub fn data_extents(self, entry: &Entry) -> impl Iterator<Item = (u64, Extent)> {
        self.extents(entry).filter(|(_, extent)| !extent.is_hole())
    }
}

/// Where every [`STRIDE`]th extent of an entry starts, leaving out the first extent.
pub struct ExtentIndex(Box<[u64]>);

impl ExtentIndex {
    pub fn new(entry: &Entry) -> Self {
        let marked = ExtentCursor::default().extents(entry).step_by(STRIDE);
        Self(marked.skip(1).map(|(start, _)| start).collect())
    }

    /// An extent that starts at or before `position`, and at most [`STRIDE`] extents before it.
    pub fn cursor_for(&self, position: u64) -> ExtentCursor {
        let passed = self.0.partition_point(|&start| start <= position);
        ExtentCursor {
            number: passed * STRIDE,
            start: self.0[..passed].last().copied().unwrap_or(0),
        }
    }
}

/// The indexes of the entries of one archive that were read last, for callers that keep none.
pub struct ExtentIndexes(Mutex<Lru<EntryKey, Arc<ExtentIndex>>>);

/// An entry's segment, path, checksum, size and number of extents.
type EntryKey = (u32, Vec<u8>, u32, u64, usize);

impl ExtentIndexes {
    const MEMORY: usize = 4 << 20;

    pub fn new() -> Self {
        Self(Mutex::new(Lru::new(Self::MEMORY)))
    }

    /// See [`ExtentIndex::cursor_for`].
    pub fn cursor_for(&self, entry: &Entry, position: u64) -> ExtentCursor {
        let count = entry.extents.len();
        if count <= STRIDE {
            return ExtentCursor::default();
        }
        let key = (
            entry.segment,
            entry.path.clone(),
            entry.checksum,
            entry.size,
            count,
        );
        let known = lock(&self.0).get(&key);
        let index = known.unwrap_or_else(|| {
            let index = Arc::new(ExtentIndex::new(entry));
            let weight = size_of_val(&*index.0) + 2 * size_of::<EntryKey>() + entry.path.len();
            lock(&self.0).put(key, Arc::clone(&index), weight);
            index
        });
        index.cursor_for(position)
    }
}

#[cfg(test)]
#[test]
fn every_position_is_found_within_one_stride() {
    let mut entry = Entry::file("file");
    for block in 0..1000 {
        let len = u64::from(block % 5 + 1);
        entry.push_extent(Extent {
            block,
            offset: 0,
            len,
        });
        entry.push_extent(Extent::hole(u64::from(block % 3)));
    }
    let index = ExtentIndex::new(&entry);
    for (start, extent) in ExtentCursor::default().extents(&entry) {
        for position in start..start + extent.len {
            let mut near = index.cursor_for(position).extents(&entry).take(STRIDE);
            assert!(near.any(|found| found == (start, extent)), "{position}");
        }
    }
}
