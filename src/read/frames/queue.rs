//! Reading ahead: frames are fetched, on threads of their own if the store is slow to answer,
//! decoded on the pool, and their results taken in order.

use std::collections::VecDeque;
use std::sync::Arc;

use super::reader::{FrameReader, FrameSource};
use super::slot::Slot;
use crate::runtime::pipeline::JobWindow;
use crate::store::fetch::Fetch;

/// Jobs for which the pool has no room yet wait here, while their frames are fetched. The more
/// reads a store wants at once, the more may wait, so one rule serves a disk and a distant server.
pub struct FrameQueue<T> {
    frames: FrameReader,
    window: JobWindow<T>,
    /// How many jobs the pool may have.
    depth: usize,
    waiting: VecDeque<Waiting<T>>,
    /// The memory of the waiting jobs, and its limit.
    weight: u64,
    reach: u64,
    /// The read that can still take in neighbours.
    growing: Option<Arc<Fetch>>,
}

struct Waiting<T> {
    job: Box<dyn FnOnce() -> T + Send + Sync>,
    fetch: Option<Arc<Fetch>>,
    weight: u64,
}

impl<T: Send + 'static> FrameQueue<T> {
    pub fn new(frames: &FrameReader) -> Self {
        Self::with_most_jobs(frames, usize::MAX)
    }

    /// A queue that gives the pool no more than `most` jobs at once.
    pub fn with_most_jobs(frames: &FrameReader, most: usize) -> Self {
        let depth = frames.depth(0).min(most);
        Self {
            frames: frames.clone(),
            window: JobWindow::new(&frames.archive.context.pool, depth),
            depth,
            waiting: VecDeque::new(),
            weight: 0,
            reach: 0,
            growing: None,
        }
    }

    /// Whether more can be pushed within the memory budget.
    pub fn has_room(&self) -> bool {
        self.weight < self.reach || self.waiting.is_empty() && self.window.has_room(self.depth)
    }

    /// Has the pool call `work` with the slot of a frame. `weight` is the memory that `work` holds.
    pub fn push(
        &mut self,
        source: FrameSource,
        weight: usize,
        work: impl FnOnce(&FrameReader, Arc<Slot>) -> T + Send + Sync + 'static,
    ) {
        self.plan(source, weight, work);
        self.feed_pool();
    }

    /// Like `push`, but starts nothing before the next `pop`, so that more frames share a read.
    pub fn plan(
        &mut self,
        source: FrameSource,
        weight: usize,
        work: impl FnOnce(&FrameReader, Arc<Slot>) -> T + Send + Sync + 'static,
    ) {
        const OVERHEAD: u64 = 1 << 10;
        match &source {
            FrameSource::Stored {
                storage,
                block_size,
                ..
            } => {
                self.reach = storage.reach();
                self.depth = self.frames.depth(*block_size);
            }
            // A pipe may be slow to bring more, and nothing would move the jobs on meanwhile.
            FrameSource::AtHand(frame) => {
                (self.reach, self.depth) =
                    (0, self.frames.depth(frame.header.original_len as usize));
            }
            FrameSource::Ready(slot) => {
                (self.reach, self.depth) = (0, self.frames.depth(slot.weight()))
            }
            FrameSource::Members(table, _, place) => {
                self.reach = table.storage.reach();
                self.depth = self.frames.depth(place.len);
            }
            FrameSource::Missing => {}
        }
        let before = self.growing.clone();
        let (slot, len) = self.frames.slot_with(source, &mut self.growing);
        if let Some(before) = before.filter(|before| {
            self.growing
                .as_ref()
                .is_some_and(|now| !Arc::ptr_eq(now, before))
        }) {
            self.start_fetch(before);
        }
        let (frames, weight) = (self.frames.clone(), OVERHEAD + len + weight as u64);
        self.weight += weight;
        self.waiting.push_back(Waiting {
            job: Box::new(move || work(&frames, slot)),
            fetch: self.growing.clone().filter(|_| len > 0),
            weight,
        });
    }

    /// The oldest job's result, or `None` if there is no job.
    pub fn pop(&mut self) -> Option<T> {
        self.feed_pool();
        let result = self.window.pop();
        self.feed_pool();
        result
    }

    /// The oldest job's result, if that takes no waiting.
    pub fn pop_finished(&mut self) -> Option<T> {
        let result = self.window.pop_finished();
        self.feed_pool();
        result
    }

    fn feed_pool(&mut self) {
        while self.window.has_room(self.depth)
            && let Some(Waiting { job, fetch, weight }) = self.waiting.pop_front()
        {
            if let Some(fetch) = fetch {
                self.growing.take_if(|growing| Arc::ptr_eq(growing, &fetch));
                self.start_fetch(fetch);
            }
            self.weight -= weight;
            self.window.push(job);
        }
    }

    fn start_fetch(&self, fetch: Arc<Fetch>) {
        if fetch.close()
            && let Some(fetchers) = self.frames.fetchers(&fetch.storage)
        {
            fetch.start(fetchers);
        }
    }
}
