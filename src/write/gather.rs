//! Reading the files of a batch, and noticing those that are not what the walk saw.

use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::Arc;

use super::CreateOptions;
use super::batch::{MAX_BATCH_WEIGHT, Part, PartSource};
use crate::format::records::{self, Record};
use crate::model::entry::{Entry, EntryStatus, Extent};
use crate::model::error::describe;
use crate::model::name;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::location::{Cursor, Location};
use crate::sys::source::SourceFile;
use crate::sys::status::{Stamp, Status};
use crate::sys::{Errno, Syscall};

type Trouble = (EntryStatus, String);

pub struct Gatherer {
    cursor: Cursor,
    symlinks: Symlinks,
    may_map: bool,
    /// Of the entries that have turned out to have attributes.
    weight: usize,
}

impl Gatherer {
    pub fn new(options: &CreateOptions) -> Self {
        Self {
            cursor: Cursor::default(),
            symlinks: options.symlinks(),
            may_map: options.mmap,
            weight: 0,
        }
    }

    pub fn open(&mut self, parent: &Arc<Location>, entry: &Entry) -> Syscall<SourceFile> {
        SourceFile::open(
            self.cursor.open(parent)?,
            name::split(&entry.path).1,
            self.symlinks,
        )
    }

    /// Asks for the content of all `parts` at once if a sample of it is not in the cache, so that
    /// the device has many requests to work on, and the reads to come need not wait one by one.
    pub fn read_ahead(&mut self, parts: &[Part]) {
        const SAMPLE_EVERY: usize = 64;
        const FEWEST: usize = 8;
        let mut with_file = |part: &Part, action: fn(&SourceFile, Range<u64>) -> bool| {
            let Record { entry, start, .. } = &part.record;
            let has_data = entry.size > 0 && !entry.extents.iter().any(|extent| extent.is_hole());
            match &part.source {
                PartSource::Disk(parent, _) if has_data => self
                    .open(parent, entry)
                    .is_ok_and(|file| action(&file, *start..start + entry.size)),
                _ => false,
            }
        };
        let mut sample = parts.iter().skip(FEWEST).step_by(SAMPLE_EVERY);
        if sample.any(|part| with_file(part, |file, range| file.would_wait(range.start))) {
            for part in parts {
                with_file(part, |file, range| file.prefetch(range).is_ok());
            }
        }
    }

    /// Reads a part into `data` from `offset` on, and makes its extents say what was read. What
    /// could not be read becomes a hole.
    pub fn read(&mut self, part: &mut Part, data: &mut [u8], offset: usize) {
        let PartSource::Disk(parent, stamp) =
            std::mem::replace(&mut part.source, PartSource::Batch)
        else {
            return;
        };
        let record = &mut part.record;
        let planned_size = record.entry.size;
        let planned = record.entry.take_extents();
        let is_entire = record.is_entire() && !planned.iter().any(|extent| extent.is_hole());
        if is_entire && self.weight > MAX_BATCH_WEIGHT {
            part.source = PartSource::Postponed(parent, stamp);
            return;
        }
        let outcome = self
            .open(&parent, &record.entry)
            .map_err(unreadable)
            .and_then(|file| {
                let fit = match is_entire {
                    true => self.read_entire(&file, &mut record.entry, &planned, data, offset),
                    false => self.read_ranges(&file, record, &planned, data, offset),
                };
                check_unchanged(&file, stamp).inspect_err(|_| {
                    // Another file's content must not be stored under this one's owner and mode.
                    if !Status::of(&file).is_ok_and(|now| now.stamp.identity == stamp.identity) {
                        record.entry.take_extents();
                    }
                })?;
                let fits = fit.map_err(unreadable)?;
                if !fits && !is_entire {
                    return Err((
                        EntryStatus::Incomplete,
                        "it is not as long as it claims".into(),
                    ));
                }
                if fits && record.closes {
                    read_attributes(&file, &mut record.entry)?;
                }
                Ok(fits)
            });
        match outcome {
            Ok(true) if record.entry.extras.is_some() => self.weight += record.entry.weight(),
            Ok(true) => {}
            Ok(false) => {
                record.entry.take_extents();
                part.source = PartSource::Postponed(parent, stamp);
            }
            Err((status, trouble)) => {
                record
                    .entry
                    .push_extent(Extent::hole(planned_size - record.entry.size));
                (record.entry.status, part.trouble) = (status, Some(trouble.into()));
            }
        }
    }

    /// Takes a file that is shorter than planned as it is, and says whether that was all of it.
    fn read_entire(
        &self,
        file: &SourceFile,
        entry: &mut Entry,
        planned: &[Extent],
        data: &mut [u8],
        offset: usize,
    ) -> Syscall<bool> {
        let expected = planned.first().map_or(0, |extent| extent.len as usize);
        let len = file.read_all(&mut data[offset..=offset + expected], self.may_map)?;
        if let Some(&extent) = planned.first() {
            let (offset, len) = (offset as u32, len.min(expected) as u64);
            entry.push_extent(Extent {
                offset,
                len,
                ..extent
            });
        }
        Ok(len <= expected)
    }

    /// Says whether the file's length agrees with the plan.
    fn read_ranges(
        &self,
        file: &SourceFile,
        record: &mut Record,
        planned: &[Extent],
        data: &mut [u8],
        mut offset: usize,
    ) -> Syscall<bool> {
        let Record {
            entry,
            start,
            closes,
        } = record;
        for &extent in planned {
            if extent.is_hole() {
                entry.push_extent(extent);
                continue;
            }
            let out = &mut data[offset..][..extent.len as usize];
            let len = file.read(*start + entry.size, out, self.may_map)?;
            entry.push_extent(Extent {
                offset: offset as u32,
                len: len as u64,
                ..extent
            });
            if len < out.len() {
                return Ok(false);
            }
            offset += len;
        }
        // A file of the greatest size cannot be read at its end.
        Ok(!*closes || file.read(*start + entry.size, &mut [0], false).unwrap_or(0) == 0)
    }
}

pub fn unreadable(cause: Errno) -> Trouble {
    let trouble = match cause {
        Errno::NOENT => "it vanished before it could be read".into(),
        Errno::LOOP | Errno::NOTDIR => "it was replaced before it could be read".into(),
        _ => format!("cannot read it: {}", describe(cause)),
    };
    (EntryStatus::Incomplete, trouble)
}

pub fn check_unchanged(file: &SourceFile, before: Stamp) -> Result<(), Trouble> {
    let now = Status::of(file).map_err(unreadable)?.stamp;
    let (status, how) = match now {
        _ if now == before => return Ok(()),
        // The files of `/proc` get new times and numbers whenever the kernel makes them again.
        _ if before.size == 0 && now.size == 0 && file.is_synthetic() => return Ok(()),
        _ if now.identity != before.identity => (EntryStatus::Incomplete, "was replaced"),
        _ if now.size < before.size => (EntryStatus::Incomplete, "shrank"),
        _ if now.size > before.size => (EntryStatus::Changed, "grew"),
        _ => (EntryStatus::Changed, "changed"),
    };
    Err((status, format!("it {how} while it was being read")))
}

pub fn read_attributes(file: &SourceFile, entry: &mut Entry) -> Result<(), Trouble> {
    let incomplete = |trouble: String| (EntryStatus::Incomplete, trouble);
    let attributes = Subject::Open(file.as_fd()).read();
    entry.set_attributes(
        attributes.map_err(|cause| {
            incomplete(format!("cannot read its attributes: {}", describe(cause)))
        })?,
    );
    records::check(entry).map_err(|complaint| {
        entry.set_attributes(Vec::new());
        incomplete(complaint.into())
    })
}
