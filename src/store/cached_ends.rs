//! The two ends of a store, each read once.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use super::read_at::{ReadAt, fill};

const HEAD: u64 = 4 << 10;
const TAIL: u64 = 64 << 10;

/// Opening an archive looks at its header, trailer and directory in several small steps, each of
/// which would cost a server a request.
pub struct CachedEnds<S> {
    store: S,
    len: u64,
    ends: [(Range<u64>, EndBytes); 2],
}

/// `None` where the read failed, which a smaller one may not.
type EndBytes = OnceLock<Option<Vec<u8>>>;

impl<S: ReadAt> CachedEnds<S> {
    pub fn new(store: S) -> io::Result<Self> {
        let len = store.size()?;
        let ranges = [len.saturating_sub(TAIL)..len, 0..HEAD.min(len)];
        Ok(Self {
            store,
            len,
            ends: ranges.map(|range| (range, OnceLock::new())),
        })
    }

    fn load(&self, range: &Range<u64>) -> Option<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let read = fill(&mut bytes, |rest, done| {
            self.store.read_at(rest, range.start + done)
        });
        bytes.truncate(read.ok()?);
        Some(bytes)
    }
}

impl<S: ReadAt> ReadAt for CachedEnds<S> {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len)
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let end = position + buffer.len() as u64;
        let mut ends = self.ends.iter();
        if let Some((range, bytes)) =
            ends.find(|(range, _)| range.start <= position && end <= range.end)
            && let Some(bytes) = bytes.get_or_init(|| self.load(range))
        {
            return bytes.read_at(buffer, position - range.start);
        }
        self.store.read_at(buffer, position)
    }

    fn reads_at_once(&self) -> usize {
        self.store.reads_at_once()
    }
}
