//! Decoding the blocks that come next, for programs that read in the archive's order.
//!
//! The kernel reads ahead only within a file, and by less than a block.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::content::spill::Spill;
use crate::read::frames::FrameQueue;
use crate::read::index::catalog::Catalog;

/// How many runs through the archive are followed at once.
const MOST_RUNS: usize = 8;
/// What is decoded ahead must stay in the cache until it is read.
const MOST_BYTES_AHEAD: u64 = 16 << 20;

pub struct ReadAhead {
    /// Silent, since damage matters only once somebody reads the block.
    blocks: Blocks,
    spill: Arc<Spill>,
    queue: FrameQueue<()>,
    /// The most recently used is first.
    runs: VecDeque<BlockRun>,
}

struct BlockRun {
    segment: u32,
    first: u32,
    last: u32,
    /// The last block that has been read or queued.
    queued: u32,
}

impl ReadAhead {
    pub fn new(catalog: &Catalog, spill: &Arc<Spill>) -> Self {
        let blocks = catalog.reporting_to(&catalog.archive().silent()).blocks;
        Self {
            queue: FrameQueue::new(&blocks.frames),
            blocks,
            spill: Arc::clone(spill),
            runs: VecDeque::new(),
        }
    }

    /// Takes note that a block is being read. The longer its run, the further ahead this goes.
    pub fn follow(&mut self, (segment, block): BlockKey) {
        if self.spill.holds((segment, block)) {
            return;
        }
        let is_continued = |run: &BlockRun| {
            run.segment == segment && (run.first..=run.last.saturating_add(1)).contains(&block)
        };
        let known = self.runs.iter().position(is_continued);
        let mut run = known
            .and_then(|at| self.runs.remove(at))
            .unwrap_or(BlockRun {
                segment,
                first: block,
                last: block,
                queued: block,
            });
        if block > run.last {
            (run.last, run.queued) = (block, run.queued.max(block));
            self.extend(&mut run);
        }
        self.runs.truncate(MOST_RUNS - 1);
        self.runs.push_front(run);
    }

    fn extend(&mut self, run: &mut BlockRun) {
        while self.queue.pop_finished().is_some() {}
        let budget = MOST_BYTES_AHEAD.min(self.blocks.frames.archive.context.memory / 8);
        let block_size = self.blocks.segments[run.segment as usize].block_size.max(1);
        let ahead = (run.last - run.first).min((budget / block_size as u64) as u32);
        while run.queued < run.last.saturating_add(ahead) && self.queue.has_room() {
            run.queued += 1;
            if self.spill.holds((run.segment, run.queued)) {
                continue;
            }
            let source = self.blocks.locate((run.segment, run.queued));
            self.queue.push(source, 0, |frames, slot| {
                _ = frames.original(&slot);
                frames.keep(&slot);
            });
        }
    }
}
