//! One read of the store, which brings one frame or several neighbours.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};

use super::storage::Storage;
use crate::model::error::Result;
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::lock;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pool::Pool;

/// A read grows to take in neighbours up to this length.
pub const FETCH_TARGET: u64 = 2 << 20;
/// Unwanted bytes between two frames cost less than another read, up to about this many.
const LONGEST_GAP: u64 = 64 << 10;
/// The same for a distant store. It spans the parity of a small snapshot.
pub const LONGEST_DISTANT_GAP: u64 = 256 << 10;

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

    /// A fetch that needs no read, since `bytes` are those at `start`.
    pub fn of_bytes(storage: Storage, start: u64, bytes: &[u8]) -> Self {
        let (len, buffers) = (bytes.len(), ObjectPool::default());
        let mut buffer = buffers.take(|| Buffer::new(len));
        buffer[..len].copy_from_slice(bytes);
        Self {
            storage,
            buffers,
            range: Mutex::new((start..start + len as u64, true)),
            fetched: OnceLock::from(Ok(Fetched { start, len, buffer })),
        }
    }

    /// Has one of `fetchers` read the bytes, unless the fetch has been dropped by then.
    pub fn start(self: &Arc<Self>, fetchers: &Pool) {
        let wanted = Arc::downgrade(self);
        // A store that panics does so again for the job that needs the bytes, which passes it on.
        let read = move || _ = wanted.upgrade().map(|fetch| fetch.bytes_from(0).is_ok());
        fetchers.spawn(move || _ = catch_unwind(AssertUnwindSafe(read)));
    }

    /// Takes in `next` if it is a neighbour and there is still time, and says whether it did.
    pub fn take_in(&self, next: &Range<u64>) -> bool {
        let (range, is_final) = &mut *lock(&self.range);
        let gap = if self.storage.is_cached(range.start) {
            0
        } else if self.storage.is_distant() {
            LONGEST_DISTANT_GAP
        } else {
            LONGEST_GAP
        };
        let fits = !*is_final
            && (range.end..=range.end + gap).contains(&next.start)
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
    if len < SHORT {
        ObjectPool::default().take(|| Buffer::new(len))
    } else {
        buffers.take(Buffer::default)
    }
}
