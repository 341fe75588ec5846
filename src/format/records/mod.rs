//! Records: the form in which both entry frames and index pages hold entries.
//!
//! A record is an entry, or one part of an entry that is too long for one. Every part repeats the
//! metadata, so that it can be understood when the others are lost. A frame keeps its records in
//! three columns (paths, fields, and lengths with checksums), which compress better than rows.

mod decode;
mod encode;
#[cfg(test)]
mod tests;

pub use decode::{Cursor, decode, first_path};
pub use encode::RecordWriter;

use super::limits::*;
use super::{Fault, require};
use crate::model::entry::{Entry, EntryKind, EntryStatus, Extent};

/// The state of a record that does not close its entry. The others are [`STATUSES`].
const CONTINUES: u8 = 4;

const STATUSES: [EntryStatus; 4] = [
    EntryStatus::Whole,
    EntryStatus::Changed,
    EntryStatus::Incomplete,
    EntryStatus::Lost,
];

const KINDS: [EntryKind; 8] = [
    EntryKind::File,
    EntryKind::Directory,
    EntryKind::Symlink,
    EntryKind::Fifo,
    EntryKind::CharacterDevice,
    EntryKind::BlockDevice,
    EntryKind::Stream,
    EntryKind::Deleted,
];

/// Odd tags are required, and even ones may be skipped.
mod tag {
    pub const END: u64 = 0;
    pub const START: u64 = 1;
    pub const OWNER: u64 = 2;
    pub const TARGET: u64 = 3;
    pub const ATTRIBUTE: u64 = 4;
    pub const DEVICE: u64 = 5;
    pub const CHANGED: u64 = 6;
    pub const LINK: u64 = 7;
    pub const INODE: u64 = 10;
}

/// How an extent says where it is.
mod form {
    pub const HOLE: u8 = 0;
    /// Straight after the frame's last data extent.
    pub const NEXT: u8 = 1;
    pub const ELSEWHERE: u8 = 2;
}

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
            match record.closes {
                true => take(record.entry),
                false => self.open = Some(record.entry),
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
        match closes {
            true => take(open),
            false => self.open = Some(open),
        }
        Ok(())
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

/// The rules for an entry's metadata, which the writer keeps and the reader checks.
pub fn check(entry: &Entry) -> Result<(), &'static str> {
    let ensure = |condition: bool, complaint| condition.then_some(()).ok_or(complaint);
    ensure(
        entry.path.len() <= MAX_PATH,
        "its path is longer than 64 KiB",
    )?;
    match entry.kind {
        EntryKind::Directory => {}
        EntryKind::Stream => ensure(entry.path.is_empty(), "a stream has a path")?,
        _ => ensure(!entry.path.is_empty(), "its path is empty")?,
    }
    let linkable = !matches!(
        entry.kind,
        EntryKind::Directory | EntryKind::Stream | EntryKind::Deleted
    );
    ensure(
        entry.link == 0 || linkable,
        "its kind cannot have hard links",
    )?;
    if let Some(target) = entry.target() {
        ensure(target.len() <= MAX_PATH, "its target is longer than 64 KiB")?;
        ensure(
            !target.is_empty() && !target.contains(&0),
            "its target is empty or holds a zero",
        )?;
    }
    if let Some(owner) = entry.owner() {
        let longest = owner.user.len().max(owner.group.len());
        ensure(
            longest <= MAX_OWNER_NAME,
            "its owner's name is longer than 255 bytes",
        )?;
    }
    let mut bytes = 0;
    for (name, value) in entry.attributes() {
        let fits = (1..=MAX_ATTRIBUTE_NAME).contains(&name.len());
        ensure(
            fits && !name.contains(&0),
            "an attribute's name is not valid",
        )?;
        bytes += name.len() + value.len();
    }
    ensure(
        bytes <= MAX_ATTRIBUTE_BYTES && entry.extras().attributes.len() <= MAX_ATTRIBUTES,
        "its attributes are past the limits of 1,024 and 1 MiB",
    )
}

/// The values that a record's fields are relative to. They start from zero in each frame.
#[derive(Clone, Default)]
struct Previous {
    path: Vec<u8>,
    modified: crate::model::entry::Timestamp,
    changed: crate::model::entry::Timestamp,
    owner: Option<std::sync::Arc<crate::model::entry::Owner>>,
    link: u64,
    inode: u64,
    block: u32,
    /// Where in `block` the last data extent ended.
    end: u32,
}
