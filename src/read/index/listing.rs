//! A standalone snapshot's listing: for each path, the last entry in its chain of segments.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use super::catalog::Catalog;
use super::run::Run;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;

pub struct Listing {
    /// Each run has an entry ready.
    runs: BinaryHeap<Box<Run>>,
    /// The next entry, unless there are no more.
    pub(super) ready: VecDeque<Entry>,
}

impl Listing {
    /// `open_runs` is the number of runs that share the memory, these included.
    pub fn new(
        catalog: &Catalog,
        snapshot: u32,
        wanted: &Arc<Wanted>,
        open_runs: u32,
    ) -> Result<Self> {
        let mut runs = BinaryHeap::new();
        for segment in catalog.history.chain(snapshot) {
            let mut run = Box::new(Run::new(catalog, segment, wanted, open_runs));
            run.fill()?;
            if !run.ready.is_empty() {
                runs.push(run);
            }
        }
        let ready = VecDeque::new();
        Ok(Self { runs, ready })
    }

    /// Makes an entry ready, unless there are no more.
    pub(super) fn fill(&mut self) -> Result<()> {
        while self.ready.is_empty()
            && let Some(mut latest) = self.pop()?
        {
            while (self.runs.peek()).is_some_and(|run| run.ready[0].path == latest.path) {
                latest = self.pop()?.expect("it was just seen");
            }
            if latest.kind != EntryKind::Deleted {
                self.ready.push_back(latest);
            }
        }
        Ok(())
    }

    /// Passes over all that lies below `path`, which is before the next entry.
    pub(super) fn skip_below(&mut self, path: &[u8]) -> Result<()> {
        self.ready.clear();
        while let Some(mut run) =
            (self.runs.peek_mut()).filter(|run| name::is_below(&run.ready[0].path, path))
        {
            let skipped = run.skip_past(path);
            if run.ready.is_empty() {
                PeekMut::pop(run);
            }
            skipped?;
        }
        self.fill()
    }

    /// The next entry of any segment. Those with one path come oldest first.
    fn pop(&mut self) -> Result<Option<Entry>> {
        let Some(mut run) = self.runs.peek_mut() else {
            return Ok(None);
        };
        let entry = run.ready.pop_front();
        let filled = run.fill();
        if run.ready.is_empty() {
            PeekMut::pop(run);
        }
        filled.map(|()| entry)
    }
}
