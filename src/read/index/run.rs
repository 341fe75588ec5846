//! One segment's wanted entries, in order.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use super::catalog::Catalog;
use super::pages::{Batch, PageReader, Step};
use super::table::MemberTable;
use super::wanted::Wanted;
use crate::format::Fault;
use crate::format::records::Joiner;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::runtime::budget::Charge;

pub struct Run {
    pages: PageReader,
    /// What takes the place of the pages in a tar or zip file, with the number of its next entry.
    members: Option<(Arc<MemberTable>, usize)>,
    segment: u32,
    wanted: Arc<Wanted>,
    joiner: Joiner,
    /// For the entry that is open in `joiner`.
    charge: Charge,
    pub(super) ready: VecDeque<Entry>,
    /// The path of the last entry that has been ready.
    last_path: Option<Vec<u8>>,
    start: Start,
}

/// Where in the order of paths the entries that are still wanted start.
#[derive(Default)]
struct Start {
    /// Not before this,
    from: Vec<u8>,
    /// and after this, or even after all that it holds.
    after: Option<(Vec<u8>, bool)>,
}

impl Start {
    fn is_past(&self, path: &[u8]) -> bool {
        name::compare(path, &self.from).is_lt()
            || self.after.as_ref().is_some_and(|(after, with_contents)| {
                name::compare(path, after).is_le() || *with_contents && name::is_below(path, after)
            })
    }
}

impl Catalog {
    /// Passes every entry of every segment to `take`, whether or not it counts.
    pub fn for_each_version(&self, mut take: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        for segment in 0..self.segments.len() as u32 {
            let mut run = Run::of_segment(self, segment);
            while let Some(entry) = run.next_entry()? {
                take(entry)?;
            }
        }
        Ok(())
    }
}

impl Run {
    /// Every entry of one segment, replaced or not.
    pub fn of_segment(catalog: &Catalog, segment: u32) -> Self {
        Self::new(catalog, segment, &Arc::new(Wanted::everything()), 1)
    }

    /// `runs` of these share the memory.
    pub fn new(catalog: &Catalog, segment: u32, wanted: &Arc<Wanted>, runs: u32) -> Self {
        Self {
            pages: PageReader::new(catalog, segment, wanted, runs),
            members: catalog.blocks.members.clone().map(|table| (table, 0)),
            segment,
            wanted: Arc::clone(wanted),
            joiner: Joiner::default(),
            charge: catalog.archive().charge("the extents of a file"),
            ready: VecDeque::new(),
            last_path: None,
            start: Start::default(),
        }
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.fill()?;
        Ok(self.ready.pop_front())
    }

    /// Passes over `path` and all that it holds.
    pub(super) fn skip_past(&mut self, path: &[u8]) -> Result<()> {
        self.start.after = Some((path.to_vec(), true));
        let passed = self
            .ready
            .partition_point(|entry| self.start.is_past(&entry.path));
        self.ready.drain(..passed);
        if self.ready.is_empty() {
            self.pages.expect_jump();
        }
        self.fill()
    }

    /// Makes an entry ready, unless there are no more.
    pub(super) fn fill(&mut self) -> Result<()> {
        while self.ready.is_empty() {
            self.charge.set(self.joiner.memory())?;
            let start = &self.start;
            if let Some((table, next)) = &mut self.members {
                return table.read(next, &self.wanted, |it| start.is_past(it), &mut self.ready);
            }
            match self.pages.next(|path| start.is_past(path))? {
                Step::Batch(batch) => match self.take(batch) {
                    Ok(()) => continue,
                    Err(fault) => self.pages.report(&fault)?,
                },
                Step::Damaged => {}
                Step::JumpTo(path) => {
                    self.start.from = path;
                    continue;
                }
                Step::End => {
                    self.ready.extend(
                        self.joiner
                            .finish()
                            .filter(|entry| !start.is_past(&entry.path)),
                    );
                    break;
                }
            }
            self.pages.rebuild()?;
            self.joiner = Joiner::default();
            self.ready.clear();
            if let Some(seen) = self
                .last_path
                .take()
                .filter(|seen| !self.start.is_past(seen))
            {
                self.start.after = Some((seen, false));
            }
        }
        Ok(())
    }

    /// `ready` must be empty.
    fn take(&mut self, batch: Batch) -> Result<(), Fault> {
        let last_read = batch.last_path().to_vec();
        let is_all_wanted = self.wanted.is_everything() && self.start.after.is_none();
        let is_wanted =
            |path: &[u8]| !self.start.is_past(path) && self.wanted.next_from(path) == Some(path);
        match batch {
            Batch::Entries(entries) => {
                self.ready = entries.into();
                self.joiner
                    .finish()
                    .into_iter()
                    .for_each(|unclosed| self.ready.push_front(unclosed));
            }
            Batch::Records(records) => {
                for record in records
                    .into_iter()
                    .filter(|record| is_wanted(&record.entry.path))
                {
                    self.joiner
                        .push(record, |entry| self.ready.push_back(entry))?;
                }
            }
        }
        if !is_all_wanted {
            self.ready.retain(|entry| is_wanted(&entry.path));
            self.ready.shrink_to_fit();
        }
        if let Some(last) = self.ready.back() {
            self.last_path = Some(last.path.clone());
        }
        match self.wanted.next_from(&last_read) {
            Some(next) if next == last_read => {}
            Some(next) if self.start.is_past(next) => {}
            Some(next) => {
                // What is still open in the joiner is before this, but was wanted.
                self.ready.extend(self.joiner.finish());
                self.start.from = next.to_vec();
                self.pages.expect_jump();
            }
            None => self.pages.close(),
        }
        Ok(())
    }
}

// A heap of runs, each with an entry ready, has the earliest path of the earliest segment on top.
impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        name::compare(&other.ready[0].path, &self.ready[0].path)
            .then(other.segment.cmp(&self.segment))
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Run {}
