//! The original bytes of a frame to records.

use std::ops::Range;
use std::sync::Arc;

use super::fields::*;
use super::parts::Record;
use super::rules::check;
use crate::format::limits::*;
use crate::format::wire::Reader;
use crate::format::{Fault, require};
use crate::model::entry::{Attribute, Entry, EntryKind, Extent, Owner, Timestamp};

const MISPLACED: Fault = Fault::Malformed("an entry has a field that its kind cannot have");

/// All the records of a frame in `segment`, or none.
pub fn decode(frame: &[u8], segment: u32) -> Result<Vec<Record>, Fault> {
    RecordCursor::new(frame)?.read(frame, segment, MAX_RECORDS)
}

/// A place between the records of a frame. It borrows nothing, so the frame need not stay in memory.
#[derive(Clone)]
pub struct RecordCursor {
    records_left: usize,
    /// What is left of each column.
    columns: [Range<usize>; 3],
    path_bytes: usize,
    previous: Previous,
}

impl RecordCursor {
    /// Before the first record.
    pub fn new(frame: &[u8]) -> Result<Self, Fault> {
        let mut reader = Reader(frame);
        let count = reader.up_to(MAX_RECORDS, "it has too many records")?;
        require(count > 0, "it has no records")?;
        let lens = [reader.number()?, reader.number()?];
        let paths = frame.len() - reader.0.len();
        let fields = paths + reader.bytes(lens[0])?.len();
        let numbers = fields + reader.bytes(lens[1])?.len();
        Ok(Self {
            records_left: count,
            columns: [paths..fields, fields..numbers, numbers..frame.len()],
            path_bytes: 0,
            previous: Previous::default(),
        })
    }

    /// Up to `most` more records of the frame that this was made for.
    pub fn read(&mut self, frame: &[u8], segment: u32, most: usize) -> Result<Vec<Record>, Fault> {
        let [paths, fields, numbers] = self.columns.clone().map(|column| Reader(&frame[column]));
        let previous = std::mem::take(&mut self.previous);
        let mut columns = ColumnReader {
            paths,
            fields,
            numbers,
            path_bytes: self.path_bytes,
            previous,
        };
        let count = most.min(self.records_left);
        let mut records = Vec::with_capacity(count);
        for _ in 0..count {
            records.push(columns.record(segment)?);
        }
        self.records_left -= count;
        (self.path_bytes, self.previous) = (columns.path_bytes, columns.previous);
        for (column, rest) in
            self.columns
                .iter_mut()
                .zip([columns.paths, columns.fields, columns.numbers])
        {
            column.start = column.end - rest.0.len();
            if self.records_left == 0 {
                rest.finish()?;
            }
        }
        Ok(records)
    }

    pub fn is_at_end(&self) -> bool {
        self.records_left == 0
    }

    /// The path of the record before this place.
    pub fn last_path(&self) -> &[u8] {
        &self.previous.path
    }
}

/// The path of a frame's first record.
pub fn first_path(frame: &[u8]) -> Result<&[u8], Fault> {
    let mut reader = Reader(frame);
    // The count, the lengths of two columns, and how much the first path drops.
    for _ in 0..4 {
        reader.number()?;
    }
    reader.terminated()
}

struct ColumnReader<'a> {
    paths: Reader<'a>,
    fields: Reader<'a>,
    numbers: Reader<'a>,
    path_bytes: usize,
    previous: Previous,
}

impl ColumnReader<'_> {
    fn record(&mut self, segment: u32) -> Result<Record, Fault> {
        let path = self.path()?;
        let [kind, state] = self.fields.array()?;
        let Some(&kind) = KINDS.get(usize::from(kind)) else {
            return Err(Fault::Unknown("entry kind", kind.into()));
        };
        let mode = self
            .fields
            .up_to(0o7777, "a mode has more than twelve bits")?;
        let mut record = Record::whole(Entry::new(path, kind, mode as u16));
        match STATUSES.get(usize::from(state)) {
            Some(&status) => record.entry.status = status,
            None if state == CONTINUES => record.closes = false,
            None => return Err(Fault::Unknown("entry state", state.into())),
        }
        record.entry.segment = segment;
        record.entry.modified = time(&mut self.fields, &mut self.previous.modified)?;
        self.tagged(&mut record)?;
        record.entry.owner.clone_from(&self.previous.owner);
        check(&record.entry).map_err(Fault::Malformed)?;
        if kind.has_content() {
            self.content(&mut record)?;
        }
        require(
            record.is_entire() || kind.has_content(),
            "an entry without content is in parts",
        )?;
        require(record.closes || record.entry.size > 0, "a part is empty")?;
        Ok(record)
    }

    fn path(&mut self) -> Result<Vec<u8>, Fault> {
        let path = &mut self.previous.path;
        let dropped = self
            .paths
            .up_to(path.len(), "a path drops more bytes than there are")?;
        path.truncate(path.len() - dropped);
        path.extend_from_slice(self.paths.terminated()?);
        self.path_bytes += path.len();
        require(
            self.path_bytes <= MAX_FRAME_PATHS,
            "its paths are past the limit",
        )?;
        Ok(path.clone())
    }

    fn tagged(&mut self, record: &mut Record) -> Result<(), Fault> {
        let Record { entry, start, .. } = record;
        let mut last = tag::END;
        loop {
            let tag = self.fields.number()?;
            if tag == tag::END {
                return Ok(());
            }
            let may_repeat = tag == tag::ATTRIBUTE || tag > tag::LINK && tag != tag::INODE;
            require(
                tag > last || tag == last && may_repeat,
                "a record's fields are out of order",
            )?;
            last = tag;
            let mut value = Reader(self.fields.string()?);
            match tag {
                tag::START => *start = value.number()?,
                tag::OWNER if value.0.is_empty() => self.previous.owner = None,
                tag::OWNER => {
                    self.previous.owner = Some(Arc::new(Owner {
                        uid: value.number32()?,
                        gid: value.number32()?,
                        user: value.string()?.to_vec(),
                        group: value.string()?.to_vec(),
                    }));
                }
                tag::TARGET if entry.kind != EntryKind::Symlink => return Err(MISPLACED),
                tag::DEVICE if entry.device().is_none() => return Err(MISPLACED),
                tag::TARGET => entry.extras_mut().target = value.rest().to_vec(),
                tag::ATTRIBUTE => {
                    let attributes = &mut entry.extras_mut().attributes;
                    require(
                        attributes.len() < MAX_ATTRIBUTES,
                        "an entry has too many attributes",
                    )?;
                    attributes.push(Attribute {
                        name: value.string()?.to_vec(),
                        value: value.rest().to_vec(),
                    });
                }
                tag::DEVICE => entry.extras_mut().device = (value.number32()?, value.number32()?),
                tag::CHANGED => entry.changed = Some(time(&mut value, &mut self.previous.changed)?),
                tag::LINK => {
                    entry.link = value.step(self.previous.link)?;
                    self.previous.link = entry.link;
                }
                tag::INODE => {
                    entry.inode = value.step(self.previous.inode)?;
                    self.previous.inode = entry.inode;
                }
                _ if tag % 2 == 0 => continue,
                _ => return Err(Fault::Unknown("entry field", tag)),
            }
            value.finish()?;
        }
    }

    fn content(&mut self, record: &mut Record) -> Result<(), Fault> {
        let Self {
            fields,
            numbers,
            previous,
            ..
        } = self;
        let mut end = record.start;
        for _ in 0..fields.up_to(MAX_RECORD_EXTENTS, "a record has too many extents")? {
            let len = numbers.number()?;
            require(len > 0, "an extent is empty")?;
            end = end.saturating_add(len);
            require(end <= MAX_FILE_SIZE, "a file's size is past the limit")?;
            let (block, offset) = match fields.u8()? {
                form::HOLE => {
                    record.entry.push_extent(Extent::hole(len));
                    continue;
                }
                form::NEXT => (previous.block.into(), previous.end),
                form::ELSEWHERE => (fields.step(previous.block.into())?, fields.number32()?),
                unknown => return Err(Fault::Unknown("extent form", unknown.into())),
            };
            require(block < u32::MAX.into(), "a block number is past the limit")?;
            let fits = u64::from(offset) + len <= MAX_BLOCK_SIZE as u64;
            require(fits, "an extent ends past the largest block")?;
            (previous.block, previous.end) = (block as u32, offset + len as u32);
            let block = block as u32;
            record.entry.push_extent(Extent { block, offset, len });
        }
        require(end <= MAX_FILE_SIZE, "a file's size is past the limit")?;
        if record.closes && end > 0 {
            record.entry.checksum = numbers.u32()?;
        }
        Ok(())
    }
}

#[inline]
fn time(reader: &mut Reader, before: &mut Timestamp) -> Result<Timestamp, Fault> {
    let seconds = reader.step(before.seconds as u64)? as i64;
    let nanoseconds = reader.step(before.nanoseconds.into())?;
    require(
        nanoseconds < Timestamp::NANOSECONDS.into(),
        "a time has too many nanoseconds",
    )?;
    let nanoseconds = nanoseconds as u32;
    *before = Timestamp {
        seconds,
        nanoseconds,
    };
    Ok(*before)
}
