//! The entries that a segment's stream has had, by their digests, for its index to repeat.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::runtime::budget::table_memory;

#[derive(Default)]
pub struct StreamEntries {
    /// In the stream's order. The index of a walk has that order too, and then needs no table.
    in_order: VecDeque<u64>,
    /// Where those move once the index has departed from it.
    table: HashMap<u64, Unindexed>,
    tabled: u32,
    /// The digest of a path in the index, and the place in the stream of its last version so far.
    last_version: Option<(u64, u32)>,
}

#[derive(Default)]
struct Unindexed {
    /// How many such entries the index has yet to repeat.
    count: u32,
    /// The place of the last of them among the stream's entries.
    place: u32,
}

impl StreamEntries {
    pub fn add(&mut self, digests: &[u64]) {
        self.in_order.extend(digests);
    }

    pub fn memory(&self) -> u64 {
        (self.in_order.capacity() * size_of::<u64>()) as u64 + table_memory(&self.table)
    }

    /// The memory that [`tick_off`](Self::tick_off) adds if the index departs from the order.
    pub fn memory_to_depart(&self) -> u64 {
        (2 * size_of::<(u64, Unindexed)>() * self.in_order.len()) as u64
    }

    /// Ticks off all of `digests` if they are the stream's next, and otherwise none.
    pub fn tick_off_next(&mut self, digests: &[u64]) -> bool {
        let are_next = self.tabled == 0 && self.in_order.iter().take(digests.len()).eq(digests);
        if are_next {
            self.in_order.drain(..digests.len());
        }
        are_next
    }

    /// Says whether the stream has this entry of the index, and whether it has the versions of its
    /// path in the same order, so that both copies give the same one.
    pub fn tick_off(&mut self, digest: u64, path_digest: impl FnOnce() -> u64) -> (bool, bool) {
        if self.tick_off_next(&[digest]) {
            return (true, true);
        }
        for digest in std::mem::take(&mut self.in_order) {
            self.tabled = self.tabled.saturating_add(1);
            let unindexed = self.table.entry(digest).or_default();
            unindexed.count = unindexed.count.saturating_add(1);
            unindexed.place = self.tabled;
        }
        let Some(found) = self.table.get_mut(&digest).filter(|found| found.count > 0) else {
            return (false, true);
        };
        found.count -= 1;
        if found.count > 0 {
            return (true, true);
        }
        let path = path_digest();
        let last = self.last_version.replace((path, found.place));
        (
            true,
            last.is_none_or(|last| last.0 != path || last.1 <= found.place),
        )
    }

    /// How many entries the index has not repeated.
    pub fn unindexed(&self) -> u64 {
        let tabled = self
            .table
            .values()
            .map(|unindexed| u64::from(unindexed.count));
        self.in_order.len() as u64 + tabled.sum::<u64>()
    }
}
