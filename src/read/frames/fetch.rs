//! One read of the store, which brings one frame or several neighbours.

use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use crate::format::checksum::crc32;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::model::error::Result;
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::lock;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::store::storage::Storage;

/// A read grows to take in neighbours up to this length.
pub const FETCH_TARGET: u64 = 2 << 20;
/// Unwanted bytes between two frames cost less than another read, up to about this many.
const LONGEST_GAP: u64 = 64 << 10;

/// Where a frame is, and which frame must be there.
#[derive(Clone, Copy)]
pub struct Span {
    pub position: u64,
    /// The checksum of the frame's header.
    pub checksum: u32,
    /// Where the next frame with a known place starts. Entry and parity frames may lie before it.
    pub end: u64,
}

impl Span {
    pub fn of_frame(header: FrameHeader, position: u64) -> Self {
        Self {
            position,
            checksum: header.checksum(),
            end: position + header.len(),
        }
    }
}

/// Whoever first asks for the bytes reads them. Until then the range can grow.
pub struct Fetch {
    pub storage: Storage,
    buffers: ObjectPool<Buffer>,
    /// With whether it is final.
    range: Mutex<(Range<u64>, bool)>,
    fetched: OnceLock<Result<Fetched>>,
}

struct Fetched {
    start: u64,
    len: usize,
    buffer: Pooled<Buffer>,
}

impl Fetch {
    pub fn new(storage: Storage, range: Range<u64>, buffers: &ObjectPool<Buffer>) -> Self {
        Self {
            storage,
            buffers: buffers.clone(),
            range: Mutex::new((range, false)),
            fetched: OnceLock::new(),
        }
    }

    /// Takes in `next` if it is a neighbour and there is still time, and says whether it did.
    pub fn take_in(&self, next: &Range<u64>) -> bool {
        let (range, is_final) = &mut *lock(&self.range);
        let fits = !*is_final
            && (range.end..=range.end + LONGEST_GAP).contains(&next.start)
            && next.end - range.start <= FETCH_TARGET;
        if fits {
            range.end = next.end;
        }
        fits
    }

    /// Makes the range final, and says whether this call did.
    pub fn close(&self) -> bool {
        !std::mem::replace(&mut lock(&self.range).1, true)
    }

    /// What was fetched from `position` on.
    pub fn bytes_from(&self, position: u64) -> Result<&[u8]> {
        let fetched = self.fetched.get_or_init(|| {
            self.close();
            let Range { start, end } = lock(&self.range).0;
            let wanted = (end - start) as usize;
            let mut buffer = take_buffer(&self.buffers, wanted);
            let len = self.storage.read_at(buffer.at_least(wanted), start)?;
            Ok(Fetched { start, len, buffer })
        });
        let Fetched { start, len, buffer } = fetched.as_ref().map_err(Clone::clone)?;
        Ok(&buffer[(position.saturating_sub(*start) as usize).min(*len)..*len])
    }

    /// The memory that it holds.
    pub fn weight(&self) -> usize {
        self.fetched
            .get()
            .into_iter()
            .flatten()
            .map(|fetched| fetched.buffer.len())
            .sum()
    }
}

/// A buffer for `len` bytes. A short one is not taken from the pool, where a cached page or small
/// block would hold on to one that has grown for a large block.
pub fn take_buffer(buffers: &ObjectPool<Buffer>, len: usize) -> Pooled<Buffer> {
    const SHORT: usize = 256 << 10;
    match len < SHORT {
        true => ObjectPool::default().take(|| Buffer::new(len)),
        false => buffers.take(Buffer::default),
    }
}

/// Whether `bytes`, which lie at `offset` in a segment after the frame with the checksum `previous`,
/// are nothing but sound frames of the kinds that the index does not list.
pub fn are_sound_frames(mut bytes: &[u8], mut offset: u64, mut previous: u32) -> bool {
    while let Some(header) = FrameHeader::parse(bytes) {
        let is_sound = (header.kind == FrameKind::ENTRIES || header.kind.is_optional())
            && (header.offset, header.previous) == (offset, previous)
            && header.check_limits(0).is_ok()
            && bytes
                .get(FRAME_HEADER_LEN..header.len() as usize)
                .map(crc32)
                == Some(header.stored_checksum);
        if !is_sound {
            return false;
        } else if !header.kind.is_optional() {
            previous = header.checksum();
        }
        (bytes, offset) = (&bytes[header.len() as usize..], offset + header.len());
    }
    bytes.is_empty()
}
