//! Reading a distant store from front to back, with the next reads already under way.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::fetch::{FETCH_TARGET, Fetch, LONGEST_DISTANT_GAP};
use super::storage::Storage;
use crate::model::error::Result;
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::ObjectPool;
use crate::runtime::pool::Pool;

/// How much is fetched ahead for each byte that has been read in order.
const GROWTH: u64 = 8;

/// The longer the reads have been in order, the further ahead this fetches. So a reader that looks
/// only at the start, or that jumps from header to header, pays for little that it does not read.
pub struct ReadAhead {
    pub storage: Storage,
    fetchers: Option<Pool>,
    buffers: ObjectPool<Buffer>,
    /// Neighbouring ranges in order, each with its fetch.
    fetches: VecDeque<(Range<u64>, Arc<Fetch>)>,
    /// The bytes that have been passed since the last jump.
    run: Range<u64>,
}

impl ReadAhead {
    pub fn new(storage: &Storage, position: u64) -> Self {
        Self {
            storage: storage.clone(),
            fetchers: None,
            buffers: ObjectPool::default(),
            fetches: VecDeque::new(),
            run: position..position,
        }
    }

    /// Fills `buffer` as far as the archive goes, and returns the length read.
    pub fn read_at(&mut self, buffer: &mut [u8], position: u64) -> Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        if !(self.run.end..=self.run.end + LONGEST_DISTANT_GAP).contains(&position) {
            self.run = position..position;
        }
        let lead = (self.run.end - self.run.start).saturating_mul(GROWTH);
        let lead = lead.min(self.storage.reach());
        let end = position.saturating_add(buffer.len() as u64);
        let end = end.min(self.storage.len);
        let mut done = 0;
        while position + (done as u64) < end {
            let wanted = position + done as u64..end;
            self.drop_passed(wanted.start);
            self.fetch_ahead(wanted.clone(), lead);
            let bytes = self.fetches[0].1.bytes_from(wanted.start)?;
            let len = bytes.len().min((end - wanted.start) as usize);
            if len == 0 {
                // The store has less than it said.
                break;
            }
            buffer[done..][..len].copy_from_slice(&bytes[..len]);
            done += len;
        }
        self.run.end = position + done as u64;
        Ok(done)
    }

    /// Leaves the fetch that holds `position` first, or else no fetch.
    fn drop_passed(&mut self, position: u64) {
        while (self.fetches.front()).is_some_and(|(range, _)| !range.contains(&position)) {
            self.fetches.pop_front();
        }
    }

    /// Starts the fetches that cover the start of `wanted`, and about `lead` bytes after that.
    fn fetch_ahead(&mut self, wanted: Range<u64>, lead: u64) {
        let len = lead.max(wanted.end - wanted.start).min(FETCH_TARGET);
        loop {
            let start = self.fetches.back().map_or(wanted.start, |it| it.0.end);
            let is_far_enough = start > wanted.start + lead.saturating_sub(len / 2);
            if is_far_enough || start >= self.storage.len {
                return;
            }
            let range = start..(start + len).min(self.storage.len);
            let fetch = Fetch::new(self.storage.clone(), range.clone(), &self.buffers);
            let fetch = Arc::new(fetch);
            // The caller is about to read the first fetch itself.
            if !self.fetches.is_empty() {
                fetch.start(self.fetchers.get_or_insert_with(|| self.storage.fetchers()));
            }
            self.fetches.push_back((range, fetch));
        }
    }
}

#[cfg(test)]
#[test]
fn any_order_of_reads_gives_the_stored_bytes() {
    let content: Vec<u8> = (0..6u32 << 20).map(|at| (at ^ at >> 11) as u8).collect();
    let context = crate::sys::context(&Default::default()).unwrap();
    let archive = Arc::new(super::archive_context::ArchiveContext::new(context, "a"));
    let mut ahead = ReadAhead::new(&Storage::new(content.clone(), &archive).unwrap(), 0);
    let reads = [
        (0, 10),
        (10, 100_000),
        (100_020, 3 << 20),
        (5, 70_000),
        (5 << 20, 0),
        (5 << 20, 2 << 20),
        (7 << 20, 9),
    ];
    for (position, len) in reads {
        let mut buffer = vec![0; len];
        let read = ahead.read_at(&mut buffer, position as u64).unwrap();
        let rest = content.get(position..).unwrap_or_default();
        assert!(buffer[..read] == rest[..len.min(rest.len())], "{position}");
    }
}
