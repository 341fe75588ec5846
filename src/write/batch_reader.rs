//! Reading the files of a batch, and noticing those that are not what the planner saw.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::attributes;
use super::batch::{DiskFile, MAX_BATCH_WEIGHT, Part, PartSource};
use super::confirm::{OpenFile, Trouble, unreadable};
use super::options::CreateOptions;
use crate::format::records::Record;
use crate::model::entry::{Entry, Extent};
use crate::model::error::Result;
use crate::model::name;
use crate::runtime::context::Context;
use crate::runtime::io_threads::Calls;
use crate::sys::location::Cursor;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

/// Reads the parts whose content is on the disk into `data`, one after another without gaps. Passes each
/// part, of any kind, to `then` while its bytes are in the cache.
pub fn read_batch(
    context: &Context,
    options: &CreateOptions,
    parts: &mut [Part],
    data: &mut [u8],
    mut then: impl FnMut(&mut Part, &[u8]),
) -> Result<()> {
    let mut reader = BatchReader::new(context, options);
    if !context.io.is_chosen() && !context.io.is_spreading(Calls::Open) {
        read_ahead(&mut reader, parts)?;
    }
    let (mut offset, mut fetched) = (0, VecDeque::new());
    let mut permit = None;
    for index in 0..parts.len() {
        let rest = &mut parts[index..];
        if fetched.is_empty() && rest.len() > 1 && context.io.is_spreading(Calls::Open) {
            permit = None;
            fetched = fetch_together(context, options, rest)?;
        }
        let part = &mut rest[0];
        match fetched.pop_front().flatten() {
            Some(file) if reader.weight <= MAX_BATCH_WEIGHT => {
                reader.weight += file.weight;
                *part = file.place(data, offset);
            }
            _ => {
                permit.get_or_insert_with(|| context.io.permit());
                reader.read(part, data, offset);
            }
        }
        if let Some((_, last)) = part.record.entry.data_extents().last() {
            offset = last.range().end;
        }
        then(part, data);
    }
    Ok(())
}

/// Asks for the content of all `parts` at once if a sample of it is not in the cache, so that
/// the device has many requests to work on, and the reads to come need not wait one by one.
fn read_ahead(reader: &mut BatchReader, parts: &[Part]) -> Result<()> {
    const SAMPLE_EVERY: usize = 64;
    const FEWEST: usize = 8;
    let mut sample = parts.iter().skip(FEWEST).step_by(SAMPLE_EVERY);
    if !sample.any(|part| reader.with_file(part, |file, range| file.would_wait(range.start))) {
        return Ok(());
    }
    let (context, options) = (reader.context, reader.options);
    context.io.spread(Calls::Open, parts, |parts| {
        let mut reader = BatchReader::new(context, options);
        for part in parts {
            reader.with_file(part, |file, range| file.prefetch(range).is_ok());
        }
        Ok(())
    })
}

/// A file that a helper has read into memory of its own, since its place in the batch depends on the
/// lengths that the files before it turn out to have.
struct FetchedFile {
    part: Part,
    content: Vec<u8>,
    /// Of its entry, if that has attributes.
    weight: usize,
}

impl FetchedFile {
    fn place(mut self, data: &mut [u8], offset: usize) -> Part {
        let entry = &mut self.part.record.entry;
        let len = entry.data_len() as usize;
        data[offset..][..len].copy_from_slice(&self.content[..len]);
        for extent in entry.extents.iter_mut().filter(|it| !it.is_hole()) {
            extent.offset += offset as u32;
        }
        self.part
    }
}

/// Reads many files at once. Gives `None` for each part that is left to the caller.
fn fetch_together(
    context: &Context,
    options: &CreateOptions,
    parts: &[Part],
) -> Result<VecDeque<Option<FetchedFile>>> {
    let mut fetched = VecDeque::from_iter(parts.iter().map(|_| None));
    let files = parts.iter().zip(&mut fetched);
    let files =
        Vec::from_iter(files.filter(|(part, _)| matches!(part.source, PartSource::Disk(_))));
    let total_weight = AtomicUsize::new(0);
    context.io.spread(Calls::Open, files, |files| {
        let mut reader = BatchReader::new(context, options);
        for (part, slot) in files.take_while(|_| total_weight.load(Relaxed) <= MAX_BATCH_WEIGHT) {
            context.check_cancelled()?;
            let mut part = part.clone();
            let mut content = vec![0; part.record.entry.data_len() as usize + 1];
            reader.read(&mut part, &mut content, 0);
            let weight = std::mem::take(&mut reader.weight);
            total_weight.fetch_add(weight, Relaxed);
            *slot = Some(FetchedFile {
                part,
                content,
                weight,
            });
        }
        Ok(())
    })?;
    Ok(fetched)
}

struct BatchReader<'a> {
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
    fn new(context: &'a Context, options: &'a CreateOptions) -> Self {
        Self {
            context,
            options,
            cursor: Cursor::default(),
            weight: 0,
        }
    }

    fn open(&mut self, seen: &DiskFile, entry: &Entry) -> Syscall<SourceFile> {
        let (directory, name) = (self.cursor.open(&seen.parent)?, name::split(&entry.path).1);
        let symlinks = seen.parent.symlinks(self.options.symlinks());
        (self.context.io).timed(Calls::Open, || SourceFile::open(directory, name, symlinks))
    }

    fn may_map(&self, status: &Status) -> bool {
        self.options.mmap && !status.may_have_holes
    }

    /// Says whether `action` holds for the file of `part` and the range of it that is to be read.
    fn with_file(&mut self, part: &Part, action: fn(&SourceFile, Range<u64>) -> bool) -> bool {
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
    }

    /// If the part's content is on the disk, reads it into `data` from `offset` on, and makes the
    /// extents say what was read. What could not be read becomes a hole.
    fn read(&mut self, part: &mut Part, data: &mut [u8], offset: usize) {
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
