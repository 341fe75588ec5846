//! How much of an archive to read while a backup or an append may be writing to it.

use std::fs::{File, TryLockError};
use std::io;

use crate::format::SYNC;
use crate::format::directory::TRAILER_LEN;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::read::archive::Archive;
use crate::store::read_at::ReadAt;
use crate::sys;

/// The search for the last header reads this much at a time.
const WINDOW: u64 = 1 << 20;

impl Archive {
    /// The length of the archive in `file`, without a segment that a running backup or append is
    /// adding. [`open`](Self::open) and [`from_file`](Self::from_file) read that much, and so should a
    /// [`ReadAt`] of your own that stands for a file.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot seek.
    pub fn settled_len(file: &File) -> io::Result<u64> {
        let mut len = file.size()?;
        while !ends_with_complete_segment(file, len) {
            // A lock belongs to the open file, and the caller may hold one through theirs.
            let Ok(own) = sys::files::open_again(file) else {
                break;
            };
            if !matches!(
                sys::locks::try_lock_shared(&own),
                Err(TryLockError::WouldBlock)
            ) {
                return file.size();
            } else if let Some(start) = last_segment_start(file, len)
                && header_at(file, start).is_some_and(|header| header.pending)
            {
                return Ok(start);
            }
            // The writer may have finished since the length was taken.
            let now = file.size()?;
            if std::mem::replace(&mut len, now) == now {
                break;
            }
        }
        Ok(len)
    }
}

/// Up to `len` bytes. What cannot be read is left for the reader of the archive to report.
fn bytes_at(file: &File, position: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    let read = sys::read_at(file, &mut bytes, position);
    bytes.truncate(read.unwrap_or(0));
    bytes
}

fn header_at(file: &File, position: u64) -> Option<SegmentHeader> {
    SegmentHeader::parse(&bytes_at(file, position, HEADER_LEN)).ok()
}

fn ends_with_complete_segment(file: &File, len: u64) -> bool {
    let position = len.saturating_sub(TRAILER_LEN as u64);
    let trailer = FrameHeader::parse(&bytes_at(file, position, FRAME_HEADER_LEN));
    let trailer = trailer.filter(|frame| frame.kind == FrameKind::TRAILER);
    let start = trailer.and_then(|trailer| position.checked_sub(trailer.offset));
    start.is_some_and(|start| header_at(file, start).is_some_and(|header| !header.pending))
}

/// Searches back from `len` for a header, which no payload can pass for, and which says where its
/// segment starts.
fn last_segment_start(file: &File, len: u64) -> Option<u64> {
    let (mut end, earliest) = (len, len.saturating_sub(2 * MAX_BLOCK_SIZE as u64));
    while end > earliest {
        let start = end.saturating_sub(WINDOW);
        let window_len = (len - start).min(WINDOW + FRAME_HEADER_LEN as u64);
        let bytes = bytes_at(file, start, window_len as usize);
        for at in memchr::memmem::rfind_iter(&bytes, &SYNC) {
            let position = start + at as u64;
            if SegmentHeader::is_at(&bytes[at..]) {
                return Some(position);
            } else if let Some(frame) = FrameHeader::parse(&bytes[at..]) {
                return position.checked_sub(frame.offset);
            }
        }
        end = start;
    }
    None
}
