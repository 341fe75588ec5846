//! Reading the files of a batch, and noticing those that are not what the planner saw.

use std::ops::Range;

use super::attributes;
use super::batch::{DiskFile, MAX_BATCH_WEIGHT, Part, PartSource};
use super::confirm::{OpenFile, Trouble, unreadable};
use super::options::CreateOptions;
use crate::format::records::Record;
use crate::model::entry::{Entry, Extent};
use crate::model::name;
use crate::runtime::context::Context;
use crate::sys::location::Cursor;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

pub struct BatchReader<'a> {
    context: &'a Context,
    options: &'a CreateOptions,
    cursor: Cursor,
    /// Of the entries that have turned out to have attributes.
    weight: usize,
}

/// A batch's buffer, and where in it the next content goes.
struct FreeSpace<'a> {
    data: &'a mut [u8],
    offset: usize,
}

impl<'a> BatchReader<'a> {
    pub fn new(context: &'a Context, options: &'a CreateOptions) -> Self {
        Self {
            context,
            options,
            cursor: Cursor::default(),
            weight: 0,
        }
    }

    fn open(&mut self, seen: &DiskFile, entry: &Entry) -> Syscall<SourceFile> {
        let (directory, name) = (self.cursor.open(&seen.parent)?, name::split(&entry.path).1);
        SourceFile::open(
            directory,
            name,
            seen.parent.symlinks(self.options.symlinks()),
        )
    }

    fn may_map(&self, status: &Status) -> bool {
        self.options.mmap && !status.may_have_holes
    }

    /// Asks for the content of all `parts` at once if a sample of it is not in the cache, so that
    /// the device has many requests to work on, and the reads to come need not wait one by one.
    pub fn read_ahead(&mut self, parts: &[Part]) {
        const SAMPLE_EVERY: usize = 64;
        const FEWEST: usize = 8;
        let mut with_file = |part: &Part, action: fn(&SourceFile, Range<u64>) -> bool| {
            let Record { entry, start, .. } = &part.record;
            let range = *start..start + entry.size;
            match &part.source {
                _ if entry.size == 0 || entry.data_len() < entry.size => false,
                PartSource::Disk(seen) => self
                    .open(seen, entry)
                    .is_ok_and(|file| action(&file, range)),
                PartSource::Split(split) => action(&split.open.file, range),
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

    /// If the part's content is on the disk, reads it into `data` from `offset` on, and makes the
    /// extents say what was read. What could not be read becomes a hole.
    pub fn read(&mut self, part: &mut Part, data: &mut [u8], offset: usize) {
        let (record, space) = (&mut part.record, FreeSpace { data, offset });
        let planned_size = record.entry.size;
        let outcome = match &part.source {
            PartSource::Split(split) => self.read_share(&split.open, record, space),
            PartSource::Disk(seen) => match self.read_entire(seen, record, space) {
                Ok(false) => {
                    record.entry.take_extents();
                    part.source = PartSource::Postponed(seen.clone());
                    return;
                }
                read => read.map(drop).map_err(unreadable),
            },
            _ => return,
        };
        if let Err((status, trouble)) = outcome {
            let entry = &mut record.entry;
            entry.push_extent(Extent::hole(planned_size - entry.size));
            (entry.status, part.trouble) = (status, Some(trouble));
        }
    }

    /// Says whether the file was as `seen`, and is settled.
    ///
    /// One look at the stamp does for nearly all files: if it is the walk's after the read, then it
    /// also was when the file was opened.
    fn read_entire(
        &mut self,
        seen: &DiskFile,
        record: &mut Record,
        space: FreeSpace,
    ) -> Syscall<bool> {
        let planned = record.entry.take_extents();
        if self.weight > MAX_BATCH_WEIGHT {
            return Ok(false);
        }
        let file = match self.open(seen, &record.entry) {
            Err(SysError::NotFound) => return Ok(false),
            file => file?,
        };
        let may_map = self.may_map(&seen.status);
        let fits = if planned.iter().any(|extent| extent.is_hole()) {
            space.fill(&file, record, &planned, may_map)
        } else {
            space.fill_to_end(&file, &mut record.entry, planned.first(), may_map)
        };
        // Unless it is the same file, what was read must not be kept under this owner and mode.
        if !Status::of(&file).is_ok_and(|now| now.stamp == seen.status.stamp) || !fits? {
            return Ok(false);
        }
        self.read_attributes(&file, &mut record.entry);
        Ok(true)
    }

    fn read_share(
        &mut self,
        open: &OpenFile,
        record: &mut Record,
        space: FreeSpace,
    ) -> Result<(), Trouble> {
        let planned = record.entry.take_extents();
        let filled = space.fill(&open.file, record, &planned, self.may_map(&open.status));
        if !filled.map_err(unreadable)? {
            return Err(open.explain_short_read());
        } else if record.closes {
            self.read_attributes(&open.file, &mut record.entry);
        }
        Ok(())
    }

    fn read_attributes(&mut self, file: &SourceFile, entry: &mut Entry) {
        attributes::read(self.context, self.options, file, entry);
        if entry.extras.is_some() {
            self.weight += entry.weight();
        }
    }
}

impl FreeSpace<'_> {
    /// Takes a file that is shorter than planned as it is, and says whether that was all of it.
    fn fill_to_end(
        self,
        file: &SourceFile,
        entry: &mut Entry,
        planned: Option<&Extent>,
        may_map: bool,
    ) -> Syscall<bool> {
        let expected = planned.map_or(0, |extent| extent.len as usize);
        let len = file.read_all(&mut self.data[self.offset..][..=expected], may_map)?;
        if let Some(&extent) = planned {
            let (offset, len) = (self.offset as u32, len.min(expected) as u64);
            entry.push_extent(Extent {
                offset,
                len,
                ..extent
            });
        }
        Ok(len <= expected)
    }

    /// Says whether the file had all that was planned.
    fn fill(
        mut self,
        file: &SourceFile,
        record: &mut Record,
        planned: &[Extent],
        may_map: bool,
    ) -> Syscall<bool> {
        let Record { entry, start, .. } = record;
        for &extent in planned {
            if extent.is_hole() {
                entry.push_extent(extent);
                continue;
            }
            let out = &mut self.data[self.offset..][..extent.len as usize];
            let len = file.read(*start + entry.size, out, may_map)?;
            entry.push_extent(Extent {
                offset: self.offset as u32,
                len: len as u64,
                ..extent
            });
            if len < out.len() {
                return Ok(false);
            }
            self.offset += len;
        }
        Ok(true)
    }
}
