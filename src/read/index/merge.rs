//! Which entries count: those of all segments in order of path, less those that were replaced or
//! removed. This is the only place that knows the rules.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use super::catalog::Catalog;
use super::run::Run;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;

/// For each path: its latest whole entry, then any later one that is not whole.
pub struct Merged {
    wanted: Arc<Wanted>,
    runs: BinaryHeap<Box<Run>>,
    segments: u32,
    /// The paths above the present one that have been something other than a directory, each with
    /// the last segment in which it was. That removed whatever was below.
    cuts: Vec<(Vec<u8>, u32)>,
    /// Entries that wait to see whether a later segment has something below one of them.
    held: Vec<Entry>,
    /// Which of those are not directories, and yet are at or above the present path.
    leaves_above: Vec<usize>,
    group: Vec<Entry>,
    ready: VecDeque<Entry>,
    /// Nothing below this is given out any more.
    skipped: Option<Vec<u8>>,
}

impl Merged {
    /// The wanted entries, as the first `segments` segments leave them.
    pub fn new(catalog: &Catalog, segments: u32, mut wanted: Wanted) -> Result<Self> {
        // A later segment can put a file where a directory above a subtree was.
        wanted.with_ancestors = segments > 1;
        let (wanted, mut runs) = (Arc::new(wanted), BinaryHeap::new());
        for segment in 0..segments {
            let mut run = Box::new(Run::new(catalog, segment, &wanted, segments));
            run.fill()?;
            runs.extend((!run.ready.is_empty()).then_some(run));
        }
        Ok(Self {
            wanted,
            runs,
            segments,
            cuts: Vec::new(),
            held: Vec::new(),
            leaves_above: Vec::new(),
            group: Vec::new(),
            ready: VecDeque::new(),
            skipped: None,
        })
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        loop {
            if let Some(entry) = self.ready.pop_front().or_else(|| self.next_unrivalled()) {
                let is_skipped = self
                    .skipped
                    .as_ref()
                    .is_some_and(|path| name::is_below(&entry.path, path));
                match !is_skipped && self.wanted.is_in_subtree(&entry.path) {
                    true => return Ok(Some(entry)),
                    false => continue,
                }
            }
            self.gather()?;
            if self.group.is_empty() && self.held.is_empty() {
                return Ok(None);
            }
            self.resolve();
        }
    }

    /// Passes over the rest of what lies below `path`, which is at or above the last entry.
    pub fn skip_below(&mut self, path: &[u8]) -> Result<()> {
        self.skipped = Some(path.to_vec());
        while let Some(mut run) = self
            .runs
            .peek_mut()
            .filter(|run| name::is_below(&run.ready[0].path, path))
        {
            let skipped = run.skip_past(path);
            if run.ready.is_empty() {
                PeekMut::pop(run);
            }
            skipped?;
        }
        Ok(())
    }

    /// The next entry, where it is plain that no other has a bearing on it.
    fn next_unrivalled(&mut self) -> Option<Entry> {
        let mut run = self
            .runs
            .peek_mut()
            .filter(|_| self.segments == 1 && self.held.is_empty())?;
        let (entry, next) = (&run.ready[0], run.ready.get(1)?);
        let is_plain = entry.path != next.path && entry.kind != EntryKind::Deleted;
        is_plain.then(|| run.ready.pop_front())?
    }

    /// Fills `group` with the entries of the next path, oldest first.
    fn gather(&mut self) -> Result<()> {
        while let Some(mut run) = self.runs.peek_mut() {
            if self
                .group
                .first()
                .is_some_and(|first| first.path != run.ready[0].path)
            {
                break;
            }
            self.group.extend(run.ready.pop_front());
            let filled = run.fill();
            if run.ready.is_empty() {
                PeekMut::pop(run);
            }
            filled?;
        }
        Ok(())
    }

    /// Cuts `group` down to what counts, and makes ready what has been held.
    fn resolve(&mut self) {
        if self.group.is_empty() {
            return self.release();
        }
        if self.group[0].path.is_empty() {
            self.ready.extend(
                self.group
                    .extract_if(.., |entry| entry.kind == EntryKind::Stream),
            );
        }
        if self.segments > 1 {
            self.remove_what_became_a_directory();
            self.apply_cuts();
        }
        let latest_whole = self.group.iter().rposition(Entry::is_whole);
        let mut index = 0..;
        let last = self.group.len().saturating_sub(1);
        self.group.retain(|entry| {
            let index = index.next();
            entry.kind != EntryKind::Deleted && (index == latest_whole || index == Some(last))
        });
        if self.leaves_above.is_empty() {
            self.release();
        }
        for entry in self.group.drain(..) {
            if self.segments > 1 && entry.kind != EntryKind::Directory {
                self.leaves_above.push(self.held.len());
            }
            self.held.push(entry);
        }
        if self.segments == 1 {
            self.release();
        }
    }

    fn release(&mut self) {
        self.leaves_above.clear();
        let held = self.held.drain(..);
        self.ready
            .extend(held.filter(|entry| entry.kind != EntryKind::Deleted));
    }

    /// A whole entry does this even if a later segment removes it in turn.
    fn remove_what_became_a_directory(&mut self) {
        let Some(Entry { path, .. }) = self.group.first() else {
            return;
        };
        let is_passed = |leaf: &mut usize| !name::is_below(path, &self.held[*leaf].path);
        while self.leaves_above.pop_if(is_passed).is_some() {}
        let is_present = |entry: &&Entry| entry.is_whole() && entry.kind != EntryKind::Deleted;
        if let Some(newest) = self.group.iter().rfind(is_present) {
            self.leaves_above.retain(|&leaf| {
                let leaf = &mut self.held[leaf];
                if leaf.segment < newest.segment {
                    leaf.kind = EntryKind::Deleted;
                }
                leaf.kind != EntryKind::Deleted
            });
        }
    }

    fn apply_cuts(&mut self) {
        let Some(Entry { path, .. }) = self.group.first() else {
            return;
        };
        while self
            .cuts
            .pop_if(|(cut, _)| !name::is_below(path, cut))
            .is_some()
        {}
        let oldest = self.cuts.last().map_or(0, |&(_, segment)| segment);
        self.group.retain(|entry| entry.segment >= oldest);
        let leaf = self
            .group
            .iter()
            .rfind(|entry| entry.is_whole() && entry.kind != EntryKind::Directory);
        if let Some(leaf) = leaf.filter(|leaf| leaf.segment > oldest) {
            self.cuts.push((leaf.path.clone(), leaf.segment));
        }
    }
}
