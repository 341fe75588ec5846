//! Putting a small file together in memory.
//!
//! With duplicates stored once, many small files lie in a few blocks each. A sink that gets one whole
//! and checked can write it in one go, which on a disk takes a third of the calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::model::entry::Entry;

const LONGEST: u64 = 256 << 10;

/// The memory that is left for files whose first piece has come, and not yet their last.
#[derive(Clone)]
pub struct Room(Arc<AtomicUsize>);

impl Room {
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(bytes.into()))
    }
}

pub struct SmallFile {
    len: usize,
    /// Empty before the first piece, and then taken from `room`.
    bytes: Vec<u8>,
    room: Room,
}

impl SmallFile {
    /// `None` if `entry` is too long, or has holes, which must not be written.
    pub fn new(entry: &Entry, room: &Room) -> Option<Self> {
        let has_holes = entry.extents.iter().any(|extent| extent.is_hole());
        (entry.size <= LONGEST && !has_holes).then(|| Self {
            len: entry.size as usize,
            bytes: Vec::new(),
            room: room.clone(),
        })
    }

    /// Takes a piece. It refuses only the first, if there is no room, and must then be dropped.
    pub fn put(&mut self, position: u64, piece: &[u8]) -> bool {
        if self.bytes.is_empty() {
            let take = |left: usize| left.checked_sub(self.len);
            if self.room.0.fetch_update(Relaxed, Relaxed, take).is_err() {
                return false;
            }
            self.bytes = vec![0; self.len];
        }
        self.bytes[position as usize..][..piece.len()].copy_from_slice(piece);
        true
    }

    /// With zeros for the pieces that have not come, or empty if none has.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for SmallFile {
    fn drop(&mut self) {
        self.room.0.fetch_add(self.bytes.len(), Relaxed);
    }
}
