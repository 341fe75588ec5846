//! Reading one segment's index pages.
//!
//! A long run of pages is decoded ahead on the pool, a page at a time. Anything less, or one run
//! among many, is read a few records at a time from the cache of pages, so that neither a lookup
//! nor a segment costs a whole page of entries.

use std::collections::VecDeque;
use std::sync::Arc;

use super::catalog::Catalog;
use super::segment::{Page, PageBody};
use super::wanted::Wanted;
use crate::format::Fault;
use crate::format::records::{Record, RecordCursor};
use crate::model::entry::{Entry, SegmentMark};
use crate::model::error::{ErrorKind, Result};
use crate::model::name;
use crate::read::frames::{FrameQueue, FrameReader, FrameSource, Slot};
use crate::runtime::locks::lock;

/// The records between two bookmarks.
const STRIDE: usize = 64;
/// The entries that all runs together may hold, where they cannot hold their pages.
const MOST_ENTRIES: usize = 128 << 10;
const USUAL_PAGE: u64 = 128 << 10;
/// Reading ahead takes this many pages, and no more runs than this.
const LONG_RUN: usize = 3;
const MOST_RUNS_AHEAD: u32 = 8;
/// The memory that a decoded page counts for in the queue.
const PAGE_WEIGHT: usize = 64 << 10;

pub enum Batch {
    /// Where no entry is in parts.
    Entries(Vec<Entry>),
    Records(Vec<Record>),
}

impl Batch {
    /// Up to `most` more records of `page`, which is in the segment with this number and mark.
    fn read(
        cursor: &mut RecordCursor,
        page: &[u8],
        (segment, mark): (u32, SegmentMark),
        most: usize,
    ) -> Result<Self, Fault> {
        let mut entries = Vec::with_capacity(most.min(cursor.records_left()));
        let mut records = Vec::new();
        cursor.read(page, segment, most, |mut record| {
            record.entry.found_in = mark;
            if records.is_empty() && record.is_entire() {
                entries.push(record.entry)
            } else {
                records.push(record)
            }
        })?;
        Ok(if records.is_empty() {
            Self::Entries(entries)
        } else {
            Self::Records(
                entries
                    .into_iter()
                    .map(Record::whole)
                    .chain(records)
                    .collect(),
            )
        })
    }

    pub fn last_path(&self) -> &[u8] {
        match self {
            Self::Entries(entries) => &entries[entries.len() - 1].path,
            Self::Records(records) => &records[records.len() - 1].entry.path,
        }
    }
}

pub enum Step {
    Batch(Batch),
    /// Nothing before this path is wanted.
    JumpTo(Vec<u8>),
    /// This has been reported.
    Damaged,
    End,
}

pub struct PageReader {
    catalog: Catalog,
    segment: u32,
    wanted: Arc<Wanted>,
    pages: Arc<[Page]>,
    is_rebuilt: bool,
    /// The page that is being read, or is next.
    number: usize,
    /// The place in it, with the number of records before that.
    cursor: Option<(RecordCursor, usize)>,
    /// The page itself, if there is memory for that.
    held: Option<Arc<Slot>>,
    may_hold: bool,
    batch_len: usize,
    may_have_jumped: bool,
    ahead: Option<Ahead>,
}

struct Ahead {
    /// The pages still to be given out. The queue has the first `queued`.
    numbers: VecDeque<usize>,
    queued: usize,
    queue: FrameQueue<Result<Option<Batch>>>,
}

/// The numbers of the pages that may hold something wanted.
fn wanted_pages(pages: &[Page], wanted: &Wanted) -> VecDeque<usize> {
    let may_hold = |&number: &usize| {
        let end = pages.get(number + 1).map(|next| &next.first_path);
        let next = wanted.next_from(&pages[number].first_path);
        next.is_some_and(|next| end.is_none_or(|end| name::compare(next, end).is_le()))
    };
    (0..pages.len()).filter(may_hold).collect()
}

/// Passes the original bytes of a page through `parse`. `None` means damage, which has been reported.
fn parse_page<T>(
    frames: &FrameReader,
    page: &Page,
    slot: &Slot,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<Option<T>> {
    let bytes = match &page.body {
        PageBody::Stored(_) => frames.original(slot)?,
        PageBody::Rebuilt(bytes) => Some(&bytes[..]),
    };
    match bytes.map(parse).transpose() {
        Ok(parsed) => Ok(parsed),
        Err(fault) => frames.report(slot, &fault).map(|()| None),
    }
}

/// `cursor` has read all of `bytes`, which are page `number`.
fn check_page(
    cursor: &RecordCursor,
    bytes: &[u8],
    pages: &[Page],
    number: usize,
) -> Result<(), Fault> {
    let next = pages.get(number + 1).map(|next| &next.first_path[..]);
    cursor.check_order(bytes, &pages[number].first_path, next)
}

impl PageReader {
    pub fn new(catalog: &Catalog, segment: u32, wanted: &Arc<Wanted>, runs: u32) -> Self {
        let pages = Arc::clone(&catalog.segments[segment as usize].pages);
        let may_hold = u64::from(runs) * USUAL_PAGE <= catalog.archive().context.memory / 4;
        let numbers =
            (runs <= MOST_RUNS_AHEAD && !wanted.will_skip).then(|| wanted_pages(&pages, wanted));
        let ahead = numbers.filter(|numbers| numbers.len() >= LONG_RUN);
        Self {
            catalog: catalog.clone(),
            segment,
            wanted: Arc::clone(wanted),
            pages,
            is_rebuilt: false,
            number: 0,
            cursor: None,
            held: None,
            may_hold,
            batch_len: (MOST_ENTRIES / runs as usize)
                .clamp(4, if may_hold { STRIDE } else { 4 * STRIDE }),
            may_have_jumped: false,
            ahead: ahead.map(|numbers| Ahead {
                numbers,
                queued: 0,
                queue: FrameQueue::new(&catalog.blocks.frames),
            }),
        }
    }

    /// Says that what is wanted next may be far ahead.
    pub fn expect_jump(&mut self) {
        self.may_have_jumped = true;
    }

    /// Says that nothing more is wanted.
    pub fn close(&mut self) {
        (self.number, self.cursor, self.held, self.ahead) = (self.pages.len(), None, None, None);
    }

    /// Reports a fault in the records that were given out last.
    pub fn report(&self, fault: &Fault) -> Result<()> {
        let start = self.catalog.segments[self.segment as usize].range.start;
        self.catalog
            .archive()
            .fault("the index of the segment", start, fault)
    }

    /// Starts again with pages from a scan.
    pub fn rebuild(&mut self) -> Result<()> {
        let archive = self.catalog.archive();
        if self.is_rebuilt
            || self.catalog.segments[self.segment as usize]
                .directory
                .is_none()
        {
            return Err(archive.error(
                ErrorKind::Damaged,
                format_args!("{}: the index cannot be read", archive.label),
            ));
        }
        self.close();
        (self.pages, self.is_rebuilt, self.number) =
            (self.catalog.rebuild_pages(self.segment)?, true, 0);
        Ok(())
    }

    fn source(&self, number: usize) -> FrameSource {
        self.pages[number].source(number, self.segment, &self.catalog.blocks)
    }

    fn mark(&self) -> SegmentMark {
        self.catalog.segments[self.segment as usize].mark
    }

    /// Some more records. Those whose paths `is_passed` may be left out.
    pub fn next(&mut self, is_passed: impl Fn(&[u8]) -> bool) -> Result<Step> {
        self.catalog.archive().context.check_cancelled()?;
        if let Some(mut ahead) = self.ahead.take() {
            let step = self.next_ahead(&mut ahead);
            self.ahead = Some(ahead);
            return step;
        }
        if self.cursor.is_none() || self.may_have_jumped {
            let number = self
                .pages
                .partition_point(|page| is_passed(&page.first_path))
                .saturating_sub(1);
            if number > self.number {
                (self.number, self.cursor, self.held) = (number, None, None);
            }
        }
        let Some(Page { first_path, .. }) = self.pages.get(self.number) else {
            return Ok(Step::End);
        };
        if self.cursor.is_none() && !is_passed(first_path) {
            match self.wanted.next_from(first_path) {
                None => return Ok(Step::End),
                Some(next) if next != first_path => return Ok(Step::JumpTo(next.to_vec())),
                Some(_) => {}
            }
        }
        Ok(self
            .next_in_page(is_passed)?
            .map_or(Step::Damaged, Step::Batch))
    }

    fn next_ahead(
        &self,
        Ahead {
            numbers,
            queued,
            queue,
        }: &mut Ahead,
    ) -> Result<Step> {
        // The queue's own limit is for blocks, which take less memory for their time.
        const MOST_QUEUED: usize = 32;
        while let Some(&number) = numbers
            .get(*queued)
            .filter(|_| *queued < MOST_QUEUED && queue.has_room())
        {
            let (pages, segment, mark) = (Arc::clone(&self.pages), self.segment, self.mark());
            queue.plan(self.source(number), PAGE_WEIGHT, move |frames, slot| {
                parse_page(frames, &pages[number], &slot, |bytes| {
                    let mut cursor = RecordCursor::new(bytes)?;
                    let batch = Batch::read(&mut cursor, bytes, (segment, mark), usize::MAX)?;
                    check_page(&cursor, bytes, &pages, number).map(|()| batch)
                })
            });
            *queued += 1;
        }
        let Some((_, batch)) = numbers.pop_front().zip(queue.pop()) else {
            return Ok(Step::End);
        };
        *queued -= 1;
        Ok(batch?.map_or(Step::Damaged, Step::Batch))
    }

    fn next_in_page(&mut self, is_passed: impl Fn(&[u8]) -> bool) -> Result<Option<Batch>> {
        let frames = &self.catalog.blocks.frames;
        let (held, page) = (self.held.take(), &self.pages[self.number]);
        let slot = held
            .clone()
            .unwrap_or_else(|| frames.slot(self.source(self.number)));
        if std::mem::take(&mut self.may_have_jumped) || self.cursor.is_none() {
            let Some(bookmarks) = self.bookmarks(&slot)? else {
                return Ok(None);
            };
            let index = bookmarks[1..].partition_point(|bookmark| is_passed(bookmark.last_path()));
            if self
                .cursor
                .as_ref()
                .is_none_or(|(_, read)| *read < index * STRIDE)
            {
                self.cursor = Some((bookmarks[index].clone(), index * STRIDE));
            }
        }
        let segment = (self.segment, self.mark());
        let (cursor, read) = self.cursor.as_mut().expect("it was just set");
        let batch = parse_page(frames, page, &slot, |bytes| {
            Batch::read(cursor, bytes, segment, self.batch_len)
        })?;
        *read += self.batch_len;
        if held.is_none() {
            frames.keep(&slot);
        }
        if cursor.is_at_end() {
            (self.number, self.cursor) = (self.number + 1, None);
        } else if self.may_hold {
            self.held = Some(slot);
        }
        Ok(batch)
    }

    /// Checks the present page, which is taken whole or not at all, and notes places in it.
    fn bookmarks(&self, slot: &Slot) -> Result<Option<Arc<[RecordCursor]>>> {
        let key = (self.segment, self.is_rebuilt, self.number);
        if let Some(bookmarks) = lock(&self.catalog.bookmarks).get(&key) {
            return Ok(Some(bookmarks));
        }
        let page = &self.pages[self.number];
        let bookmarks = parse_page(&self.catalog.blocks.frames, page, slot, |bytes| {
            let (mut cursor, mut bookmarks) =
                (RecordCursor::new(bytes)?, Vec::<RecordCursor>::new());
            while !cursor.is_at_end() {
                bookmarks.push(cursor.clone());
                cursor.read(bytes, self.segment, STRIDE, drop)?;
            }
            check_page(&cursor, bytes, &self.pages, self.number)?;
            Ok(Arc::<[RecordCursor]>::from(bookmarks))
        })?;
        if let Some(bookmarks) = &bookmarks {
            let weight = bookmarks
                .iter()
                .map(|it| size_of::<RecordCursor>() + it.last_path().len())
                .sum();
            lock(&self.catalog.bookmarks).put(key, Arc::clone(bookmarks), weight);
        }
        Ok(bookmarks)
    }
}
