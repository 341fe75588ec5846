//! The copy of a batch's new chunks that later batches are compared with.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::repeat::Repeat;
use crate::runtime::buffer::{Buffer, HUGE_PAGE};
use crate::runtime::locks::lock;

/// The last long buffer to have left the history, with the length that it was made for. Using it
/// again spares the kernel clearing another.
pub type SpareBuffer = Arc<Mutex<Option<(usize, Buffer)>>>;

/// The new chunks of one batch, end to end.
pub struct NewContent {
    buffer: Buffer,
    len: usize,
    spare: SpareBuffer,
    /// Where all of its bytes are stored, in order, once the batch has been placed.
    pub places: OnceLock<Vec<Repeat>>,
}

/// The memory for `len` bytes. Long buffers come in few lengths, so that the spare one often fits.
fn room_for(len: usize) -> usize {
    if len < HUGE_PAGE {
        len
    } else {
        len.next_multiple_of(len.next_power_of_two() / 8)
    }
}

impl NewContent {
    pub fn copy_of(data: &[u8], ranges: &[Range<usize>], spare: &SpareBuffer) -> Arc<Self> {
        let room = room_for(ranges.iter().map(Range::len).sum());
        let fitting = lock(spare).take_if(|(len, _)| *len == room);
        let mut buffer = fitting.map_or_else(|| Buffer::new(room), |(_, buffer)| buffer);
        let mut len = 0;
        for range in ranges {
            buffer[len..][..range.len()].copy_from_slice(&data[range.clone()]);
            len += range.len();
        }
        Arc::new(Self {
            buffer,
            len,
            spare: Arc::clone(spare),
            places: OnceLock::new(),
        })
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    pub fn memory(&self) -> usize {
        room_for(self.len)
    }
}

impl Drop for NewContent {
    fn drop(&mut self) {
        if self.len >= HUGE_PAGE {
            let own = (self.memory(), std::mem::take(&mut self.buffer));
            // The one that it replaces is freed after the lock is released.
            let _replaced = lock(&self.spare).replace(own);
        }
    }
}
