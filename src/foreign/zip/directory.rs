//! Finding and reading the central directory.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::numbers::number;
use super::records::{self, CENTRAL_LEN, END_64_LEN, END_LEN, Ending, LOCATOR_64_LEN, Record};
use crate::foreign::input::{BUFFER, failure};
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::runtime::context::Context;

/// The longest comment, and a tar record's worth of the zeros that bsdtar pads with.
const MAX_AFTER_END: usize = u16::MAX as usize + 10240;

#[derive(Clone)]
pub struct ZipFile {
    input: Arc<LabelledFile>,
    /// Where the central directory really is.
    directory: Range<u64>,
    /// What to add to a stated offset, for a prefix that was put in front later.
    shift: u64,
    /// Of members, as stated.
    count: u64,
}

struct LabelledFile {
    file: Arc<File>,
    label: String,
    context: Arc<Context>,
}

impl LabelledFile {
    fn failure(&self, cause: impl Into<io::Error>) -> Error {
        Error::io(format_args!("cannot read {}", self.label), cause)
    }

    /// Fills `buffer` as far as the file goes, and returns the length read.
    fn read_at(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        self.context.check_cancelled()?;
        crate::sys::read_at(&self.file, buffer, position).map_err(|cause| self.failure(cause))
    }

    fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        let len = self.read_at(&mut bytes, position)?;
        bytes.truncate(len);
        Ok(bytes)
    }

    /// The zip64 record and its position, if `before`, which is at `start`, ends with its locator.
    fn find_64(&self, before: &[u8], start: u64) -> Result<Option<(Ending, u64)>> {
        let locator = before.last_chunk::<LOCATOR_64_LEN>();
        let Some(locator) = locator.filter(|bytes| bytes.starts_with(records::LOCATOR_64)) else {
            return Ok(None);
        };
        // The stated position is wrong after a prefix, but the record nearly always has its
        // least length.
        let latest =
            (start + before.len() as u64).saturating_sub((LOCATOR_64_LEN + END_64_LEN) as u64);
        for position in [latest, number(&locator[8..16]).min(latest)] {
            let end = self.bytes_at(position, END_64_LEN)?;
            if end.len() == END_64_LEN && end.starts_with(records::END_64) {
                return Ok(Some((Ending::parse_64(&end), position)));
            }
        }
        Ok(None)
    }
}

impl ZipFile {
    /// Opens a file that starts as a zip file does.
    pub fn open(file: Arc<File>, label: &str, context: &Arc<Context>) -> Result<Self> {
        Self::find(file, label, context)?.ok_or_else(|| {
            let message = format_args!(
                "{label} is a ZIP file that lacks its directory, and may be cut short"
            );
            Error::new(ErrorKind::Damaged, message)
        })
    }

    /// Opens a file that starts with anything, if it ends as a zip file does.
    pub fn after_prefix(file: Arc<File>, label: &str, context: &Arc<Context>) -> Option<Self> {
        Self::find(file, label, context).ok()?
    }

    fn find(file: Arc<File>, label: &str, context: &Arc<Context>) -> Result<Option<Self>> {
        let (label, context) = (label.to_owned(), Arc::clone(context));
        let input = LabelledFile {
            file,
            label,
            context,
        };
        let len = (&*input.file)
            .seek(SeekFrom::End(0))
            .map_err(|cause| input.failure(cause))?;
        let start = len.saturating_sub((LOCATOR_64_LEN + END_LEN + MAX_AFTER_END) as u64);
        let tail = input.bytes_at(start, (len - start) as usize)?;
        // A comment can hold the signature too, so each place is tried, from the last.
        for at in memchr::memmem::rfind_iter(&tail, records::END) {
            let Some(end) = tail.get(at..at + END_LEN) else {
                continue;
            };
            let after = tail.get(at + END_LEN + number(&end[20..]) as usize..);
            let ends_file = after.is_some_and(|after| after.iter().all(|&byte| byte == 0));
            let (ending, directory_end) = match input.find_64(&tail[..at], start)? {
                Some(found) => found,
                None => (Ending::parse(end), start + at as u64),
            };
            if ending.last_disk != 0 && ends_file {
                let label = input.label;
                let message =
                    format_args!("{label} is one part of a split ZIP file, which is not supported");
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            let Some(offset) = directory_end.checked_sub(ending.len) else {
                continue;
            };
            let first = input.bytes_at(offset, CENTRAL_LEN)?;
            let is_plausible = match ending.len {
                0 => ending.count == 0 && offset == ending.offset,
                _ => first
                    .first_chunk()
                    .and_then(Record::central_tail_len)
                    .is_some(),
            };
            // A zip file that is only stored in another file must not pass for that one.
            let shift = offset.wrapping_sub(ending.offset);
            if is_plausible && (ends_file || shift == 0) {
                return Ok(Some(Self {
                    input: input.into(),
                    directory: offset..directory_end,
                    shift,
                    count: ending.count,
                }));
            }
        }
        Ok(None)
    }

    pub fn label(&self) -> &str {
        &self.input.label
    }

    /// Where the members' data must end.
    pub fn directory_start(&self) -> u64 {
        self.directory.start
    }

    pub fn section(&self, range: Range<u64>) -> BufReader<Section<'_>> {
        let len = range.end.saturating_sub(range.start).min(BUFFER as u64);
        let input = &*self.input;
        BufReader::with_capacity(len as usize, Section { input, range })
    }

    fn damage(&self, position: u64, complaint: impl Display) -> Error {
        let (label, position) = (self.label(), grouped(position));
        let message = format_args!("{label}: bad ZIP directory at byte {position}: {complaint}");
        Error::new(ErrorKind::Damaged, message)
    }

    /// Passes each record to `take`, with its real offset.
    pub fn read_directory(&self, mut take: impl FnMut(Record) -> Result<()>) -> Result<()> {
        let mut input = self.section(self.directory.clone());
        let (mut position, mut count) = (self.directory.start, 0u64);
        let (mut fixed, mut tail) = ([0; CENTRAL_LEN], Vec::new());
        let failed = |cause| failure(self.label(), ", in its directory", cause);
        while position < self.directory.end {
            input.read_exact(&mut fixed).map_err(failed)?;
            let len = Record::central_tail_len(&fixed);
            tail.resize(
                len.ok_or_else(|| self.damage(position, "no record starts there"))?,
                0,
            );
            input.read_exact(&mut tail).map_err(failed)?;
            let record = Record::parse_central(&fixed, &tail);
            let mut record = record.map_err(|complaint| self.damage(position, complaint))?;
            record.offset = record.offset.wrapping_add(self.shift);
            take(record)?;
            position += (CENTRAL_LEN + tail.len()) as u64;
            count += 1;
        }
        // Programs from before zip64 let the count wrap round, or stop at its greatest value.
        let stated = self.count;
        match [count, count & 0xffff, count.min(0xffff)].contains(&stated) {
            true => Ok(()),
            false => {
                let (count, stated) = (grouped(count), grouped(stated));
                Err(self.damage(position, format_args!("it has {count} members of {stated}")))
            }
        }
    }
}

/// A range of the file. A failure to read it holds an [`Error`].
pub struct Section<'a> {
    input: &'a LabelledFile,
    range: Range<u64>,
}

impl Read for Section<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Range { start, end } = self.range;
        let wanted = end.saturating_sub(start).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let len = self.input.read_at(&mut out[..wanted], start)?;
        self.range.start += len as u64;
        Ok(len)
    }
}
