//! The archive's present state: all segments' entries in order of path, less those replaced.

use std::cmp::Ordering;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use crate::format::Fault;
use crate::format::records::Joiner;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result, plural};
use crate::model::name;
use crate::model::select::{Matcher, Selection};
use crate::read::index::catalog::{Catalog, Page, PageBody, PageContent, PageRecords};
use crate::runtime::pipeline::JobWindow;

/// One segment's entries, a page at a time.
pub struct Run {
    catalog: Arc<Catalog>,
    segment: u32,
    pages: Arc<[Page]>,
    /// The numbers of the pages still to be read.
    unread: VecDeque<usize>,
    /// The first of those, being decoded on the pool.
    ahead: Option<JobWindow<PageRecords>>,
    wanted: Arc<Wanted>,
    joiner: Joiner,
    ready: VecDeque<Entry>,
    /// The path of the last entry that has been ready.
    last_path: Option<Vec<u8>>,
    /// After the pages have been rebuilt, the entries up to this path have been seen already.
    resume_after: Option<Vec<u8>>,
}

/// The parts of the order of paths that must be read.
struct Wanted {
    subtrees: Vec<Vec<u8>>,
    /// A later segment can put a file where a directory above a subtree was.
    with_ancestors: bool,
}

impl Wanted {
    fn everything() -> Self {
        Self {
            subtrees: vec![Vec::new()],
            with_ancestors: false,
        }
    }

    fn pages(&self, pages: &[Page]) -> VecDeque<usize> {
        let mut is_wanted = vec![false; pages.len()];
        let mut want = |path: &[u8], with_contents: bool| {
            let from = pages.partition_point(|page| name::compare(&page.first_path, path).is_lt());
            let within = pages[from..].partition_point(|page| {
                page.first_path == path || with_contents && name::is_below(&page.first_path, path)
            });
            is_wanted[from.saturating_sub(1)..from + within].fill(true);
        };
        for subtree in &self.subtrees {
            want(subtree, true);
            name::ancestors(subtree)
                .filter(|_| self.with_ancestors)
                .for_each(|ancestor| want(ancestor, false));
        }
        (0..pages.len()).filter(|&page| is_wanted[page]).collect()
    }
}

impl Run {
    /// Every entry of one segment, replaced or not.
    pub fn of_segment(catalog: &Arc<Catalog>, segment: u32) -> Self {
        Self::new(catalog, segment, &Arc::new(Wanted::everything()))
    }

    fn new(catalog: &Arc<Catalog>, segment: u32, wanted: &Arc<Wanted>) -> Self {
        let pages = Arc::clone(&catalog.segments[segment as usize].pages);
        Self {
            catalog: Arc::clone(catalog),
            segment,
            unread: wanted.pages(&pages),
            pages,
            ahead: None,
            wanted: Arc::clone(wanted),
            joiner: Joiner::default(),
            ready: VecDeque::new(),
            last_path: None,
            resume_after: None,
        }
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.fill()?;
        Ok(self.ready.pop_front())
    }

    /// Makes an entry ready, unless there are no more.
    fn fill(&mut self) -> Result<()> {
        while self.ready.is_empty() {
            let Some((number, records)) = self.next_page() else {
                self.ready.extend(self.joiner.finish());
                break;
            };
            let origin = Arc::clone(&self.catalog.decoders.origin);
            origin.context.check_cancelled()?;
            let Err(fault) = records?.and_then(|records| self.take_page(records)) else {
                continue;
            };
            let PageBody::Stored(place) = self.pages[number].body else {
                return Err(Error::new(
                    ErrorKind::Damaged,
                    format_args!("{}: the index {fault}", origin.label),
                ));
            };
            origin.fault(format_args!("index page {number}"), place.offset, &fault)?;
            self.pages = self.catalog.rebuild_pages(self.segment)?;
            (self.unread, self.ahead) = (self.wanted.pages(&self.pages), None);
            (self.joiner, self.resume_after) = (Joiner::default(), self.last_path.take());
            self.ready.clear();
        }
        Ok(())
    }

    fn next_page(&mut self) -> Option<(usize, PageRecords)> {
        // Each page ahead takes memory for each segment, so only long runs are read ahead.
        const LONG_RUN: usize = 8;
        const PAGES_AHEAD: usize = 3;
        let (catalog, pages, segment) = (&self.catalog, &self.pages, self.segment);
        if self.unread.len() >= LONG_RUN
            && catalog.segments.len() <= LONG_RUN
            && self.ahead.is_none()
        {
            self.ahead = Some(JobWindow::new(
                &catalog.decoders.origin.context.pool,
                PAGES_AHEAD,
            ));
        }
        let Some(ahead) = &mut self.ahead else {
            let number = self.unread.pop_front()?;
            return Some((number, catalog.read_page(segment, pages, number)));
        };
        for &number in self.unread.iter().take(PAGES_AHEAD).skip(ahead.under_way()) {
            let (catalog, pages) = (Arc::clone(catalog), Arc::clone(pages));
            ahead.push(move || catalog.read_page(segment, &pages, number));
        }
        self.unread.pop_front().zip(ahead.pop())
    }

    /// `ready` must be empty.
    fn take_page(&mut self, page: PageContent) -> Result<(), Fault> {
        match page {
            PageContent::Entries(entries) => {
                self.ready = entries.into();
                if let Some(unclosed) = self.joiner.finish() {
                    self.ready.push_front(unclosed);
                }
            }
            PageContent::Records(records) => {
                for record in records {
                    self.joiner
                        .push(record, |entry| self.ready.push_back(entry))?;
                }
            }
        }
        if let Some(seen) = &self.resume_after {
            self.ready
                .retain(|entry| name::compare(&entry.path, seen).is_gt());
        }
        if let Some(last) = self.ready.back() {
            self.last_path = Some(last.path.clone());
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

/// For each selected path: its latest whole entry, then any later one that is not whole.
pub struct Merged {
    label: String,
    matcher: Matcher,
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
}

/// Fails if `selection` asks for a segment past the last, and returns how many count.
pub fn segments_wanted(selection: &Selection, present: u32, label: &str) -> Result<u32> {
    match selection.last_segment {
        None => Ok(present),
        Some(last) if (1..=present).contains(&last) => Ok(last),
        Some(last) => Err(Error::new(
            ErrorKind::NotFound,
            format_args!(
                "{label} has no segment {last}; it has {}, counted from 1",
                plural(present, "segment")
            ),
        )),
    }
}

impl Merged {
    pub fn new(catalog: &Arc<Catalog>, selection: &Selection) -> Result<Self> {
        let label = catalog.decoders.origin.label.clone();
        let segments = segments_wanted(selection, catalog.segments.len() as u32, &label)?;
        let matcher = Matcher::new(selection)?;
        let wanted = Arc::new(Wanted {
            subtrees: matcher.subtrees(),
            with_ancestors: segments > 1,
        });
        let mut runs = BinaryHeap::new();
        for segment in 0..segments {
            let mut run = Box::new(Run::new(catalog, segment, &wanted));
            run.fill()?;
            runs.extend((!run.ready.is_empty()).then_some(run));
        }
        Ok(Self {
            label,
            matcher,
            runs,
            segments,
            cuts: Vec::new(),
            held: Vec::new(),
            leaves_above: Vec::new(),
            group: Vec::new(),
            ready: VecDeque::new(),
        })
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        loop {
            while let Some(entry) = self.ready.pop_front() {
                if self.matcher.selects(&entry) {
                    return Ok(Some(entry));
                }
            }
            if let Some(entry) = self.next_unrivalled() {
                match self.matcher.selects(&entry) {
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

    /// Fails if a pattern has matched nothing. Call it after the last entry.
    pub fn finish(&self) -> Result<()> {
        self.matcher.finish(&self.label)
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
