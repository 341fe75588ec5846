//! Entries to the original bytes of a frame.

use super::fields::*;
use crate::format::limits::*;
use crate::format::wire::{put_field, put_number, put_step, put_string};
use crate::model::entry::{Entry, Extent, Timestamp};
use crate::model::name::common_prefix;

/// A frame that is shorter than this has room for any one record.
const ROOM_FOR_ONE_MORE: usize = MAX_METADATA_FRAME / 2;

/// Gathers records into frames.
pub struct RecordWriter {
    /// Whether these are index pages, which alone hold change times and inode numbers.
    for_index: bool,
    frame: ColumnWriter,
    full: Vec<Vec<u8>>,
    /// The sum of the lengths of `full`.
    full_len: usize,
}

#[derive(Default)]
struct ColumnWriter {
    count: usize,
    path_bytes: usize,
    paths: Vec<u8>,
    fields: Vec<u8>,
    numbers: Vec<u8>,
    previous: Previous,
}

impl RecordWriter {
    /// A page is closed at this length: short enough to decode for one file's sake.
    const PAGE_TARGET: usize = 96 << 10;

    pub fn for_stream() -> Self {
        Self {
            for_index: false,
            frame: ColumnWriter::default(),
            full: Vec::new(),
            full_len: 0,
        }
    }

    pub fn for_index() -> Self {
        Self {
            for_index: true,
            ..Self::for_stream()
        }
    }

    /// Adds the part of an entry that starts at `start`, in as many records as its extents need.
    /// The entry must have passed [`check`].
    pub fn push(&mut self, entry: &Entry, mut start: u64, closes: bool) {
        let mut rest = &entry.extents[..];
        loop {
            let extents;
            (extents, rest) = rest.split_at(rest.len().min(MAX_RECORD_EXTENTS));
            let closes = closes && rest.is_empty();
            self.frame
                .push(entry, start, extents, closes, self.for_index);
            let target = if self.for_index {
                Self::PAGE_TARGET
            } else {
                ROOM_FOR_ONE_MORE
            };
            if self.frame.is_full(target) {
                let frame = self.frame.finish();
                self.full_len += frame.len();
                self.full.push(frame);
            }
            if rest.is_empty() {
                return;
            }
            start += extents.iter().map(|extent| extent.len).sum::<u64>();
        }
    }

    /// The memory of the frames that have filled up.
    pub fn memory(&self) -> usize {
        self.full_len
    }

    /// The frames that have filled up.
    pub fn take_full(&mut self) -> Vec<Vec<u8>> {
        self.full_len = 0;
        std::mem::take(&mut self.full)
    }

    /// The frames of all the records not yet taken.
    pub fn take_all(&mut self) -> Vec<Vec<u8>> {
        if self.frame.count > 0 {
            self.full.push(self.frame.finish());
        }
        self.take_full()
    }
}

impl ColumnWriter {
    fn is_full(&self, target: usize) -> bool {
        self.count == MAX_RECORDS
            || self.path_bytes + MAX_PATH > MAX_FRAME_PATHS
            || self.paths.len() + self.fields.len() + self.numbers.len() >= target
    }

    /// Starts the next frame in the same memory.
    fn finish(&mut self) -> Vec<u8> {
        let mut head = Vec::new();
        for number in [self.count, self.paths.len(), self.fields.len()] {
            put_number(&mut head, number as u64);
        }
        let frame = [&head[..], &self.paths, &self.fields, &self.numbers].concat();
        for column in [&mut self.paths, &mut self.fields, &mut self.numbers] {
            column.clear();
        }
        (self.count, self.path_bytes, self.previous) = Default::default();
        frame
    }

    fn push(
        &mut self,
        entry: &Entry,
        start: u64,
        extents: &[Extent],
        closes: bool,
        for_index: bool,
    ) {
        self.count += 1;
        self.push_path(&entry.path);
        let kind = KINDS.iter().position(|&kind| kind == entry.kind);
        let status = STATUSES.iter().position(|&status| status == entry.status);
        let id = |position: Option<usize>| position.expect("every variant is listed") as u8;
        self.fields
            .extend([id(kind), if closes { id(status) } else { CONTINUES }]);
        put_number(&mut self.fields, entry.mode.into());
        put_time(
            &mut self.fields,
            &mut self.previous.modified,
            entry.modified,
        );
        self.push_tagged(entry, start, closes, for_index);
        if entry.kind.has_content() {
            self.push_extents(extents);
            if closes && (start > 0 || !extents.is_empty()) {
                self.numbers.extend(entry.checksum.to_le_bytes());
            }
        }
    }

    fn push_path(&mut self, path: &[u8]) {
        let shared = common_prefix(&self.previous.path, path);
        put_number(&mut self.paths, (self.previous.path.len() - shared) as u64);
        self.paths.extend_from_slice(&path[shared..]);
        self.paths.push(0);
        self.previous.path.truncate(shared);
        self.previous.path.extend_from_slice(&path[shared..]);
        self.path_bytes += path.len();
    }

    fn push_tagged(&mut self, entry: &Entry, start: u64, closes: bool, for_index: bool) {
        let Self {
            fields, previous, ..
        } = self;
        if start > 0 {
            put_field(fields, tag::START, |out| put_number(out, start));
        }
        if entry.owner != previous.owner {
            previous.owner.clone_from(&entry.owner);
            put_field(fields, tag::OWNER, |out| {
                if let Some(owner) = &entry.owner {
                    put_number(out, owner.uid.into());
                    put_number(out, owner.gid.into());
                    put_string(out, &owner.user);
                    put_string(out, &owner.group);
                }
            });
        }
        if let Some(target) = entry.target() {
            put_field(fields, tag::TARGET, |out| out.extend_from_slice(target));
        }
        for (name, value) in entry.attributes().filter(|_| closes) {
            put_field(fields, tag::ATTRIBUTE, |out| {
                put_string(out, name);
                out.extend_from_slice(value);
            });
        }
        if let Some((major, minor)) = entry.device() {
            put_field(fields, tag::DEVICE, |out| {
                put_number(out, major.into());
                put_number(out, minor.into());
            });
        }
        if let Some(changed) = entry.changed.get().filter(|_| for_index) {
            put_field(fields, tag::CHANGED, |out| {
                put_time(out, &mut previous.changed, changed)
            });
        }
        if entry.link != 0 {
            put_field(fields, tag::LINK, |out| {
                put_step(out, previous.link, entry.link)
            });
            previous.link = entry.link;
        }
        if for_index && entry.inode != 0 {
            put_field(fields, tag::INODE, |out| {
                put_step(out, previous.inode, entry.inode)
            });
            previous.inode = entry.inode;
        }
        put_number(fields, tag::END);
    }

    fn push_extents(&mut self, extents: &[Extent]) {
        let Self {
            fields,
            numbers,
            previous,
            ..
        } = self;
        put_number(fields, extents.len() as u64);
        for extent in extents {
            put_number(numbers, extent.len);
            if extent.is_hole() {
                fields.push(form::HOLE);
                continue;
            }
            if (extent.block, extent.offset) == (previous.block, previous.end) {
                fields.push(form::NEXT);
            } else {
                fields.push(form::ELSEWHERE);
                put_step(fields, previous.block.into(), extent.block.into());
                put_number(fields, extent.offset.into());
            }
            (previous.block, previous.end) = (extent.block, extent.range().end as u32);
        }
    }
}

fn put_time(out: &mut Vec<u8>, before: &mut Timestamp, now: Timestamp) {
    put_step(out, before.seconds as u64, now.seconds as u64);
    put_step(out, before.nanoseconds.into(), now.nanoseconds.into());
    *before = now;
}
