//! A record as a value, and how the parts of an entry are joined.

use crate::format::limits::MAX_ENTRY_EXTENTS;
use crate::format::{Fault, require};
use crate::model::entry::{Entry, EntryStatus, Extent};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Its extents and size are this part's. Its status and checksum are the whole entry's, and
    /// like the attributes are known only to the part that closes it.
    pub entry: Entry,
    /// Where in the content this part starts.
    pub start: u64,
    pub closes: bool,
}

impl Record {
    pub fn whole(entry: Entry) -> Self {
        Self {
            entry,
            start: 0,
            closes: true,
        }
    }

    /// Whether this is all of its entry.
    pub fn is_entire(&self) -> bool {
        self.start == 0 && self.closes
    }

    /// Whether this is the part that follows `open`, which is what has come of an entry so far.
    pub fn continues(&self, open: &Entry) -> bool {
        self.start > 0 && self.start == open.size && self.repeats(open)
    }

    /// Whether this has the path and metadata of `open`. Every part must, since a pipe's reader acts
    /// on those of the first, and the index has those of the last.
    pub fn repeats(&self, open: &Entry) -> bool {
        let numbers = |entry: &Entry| (entry.kind, entry.mode, entry.modified, entry.link);
        numbers(&self.entry) == numbers(open)
            && (&self.entry.path, &self.entry.owner) == (&open.path, &open.owner)
    }

    /// Makes `open` what has come of the entry with this part.
    pub fn append_to(mut self, open: &mut Entry) -> Result<(), Fault> {
        let extents = self.entry.take_extents();
        let total = open.extents.len() + extents.len();
        require(total <= MAX_ENTRY_EXTENTS, "an entry has too many extents")?;
        self.entry.size = open.size;
        self.entry.extents = open.take_extents();
        *open = self.entry;
        extents
            .into_iter()
            .for_each(|extent| open.push_extent(extent));
        Ok(())
    }
}

/// Joins consecutive parts into entries.
#[derive(Default)]
pub struct Joiner {
    open: Option<Entry>,
}

impl Joiner {
    /// Passes each entry that `record` ends to `take`. One that lacks a part is marked as lost, with
    /// holes for the parts before its last.
    pub fn push(&mut self, record: Record, mut take: impl FnMut(Entry)) -> Result<(), Fault> {
        if record.start == 0 {
            self.finish().map(&mut take);
            if record.closes {
                take(record.entry)
            } else {
                self.open = Some(record.entry)
            }
            return Ok(());
        }
        let is_another =
            |open: &mut Entry| open.path != record.entry.path || open.size > record.start;
        if self.open.as_mut().is_some_and(is_another) {
            self.finish().map(&mut take);
        }
        let mut open = self.open.take().unwrap_or_else(|| record.entry.metadata());
        let is_lost = !record.continues(&open) || open.status == EntryStatus::Lost;
        open.push_extent(Extent::hole(record.start - open.size));
        let closes = record.closes;
        record.append_to(&mut open)?;
        if is_lost {
            open.status = EntryStatus::Lost;
        }
        if closes {
            take(open)
        } else {
            self.open = Some(open)
        }
        Ok(())
    }

    /// The memory of the entry that is open, with room for its extents to grow.
    pub fn memory(&self) -> u64 {
        self.open
            .as_ref()
            .map_or(0, |open| 2 * open.weight() as u64)
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// The entry that is still open, which is then lost.
    pub fn finish(&mut self) -> Option<Entry> {
        let status = EntryStatus::Lost;
        self.open.take().map(|open| Entry { status, ..open })
    }
}
