//! Finding the central directory of a zip file that has any bytes before and after it.
//!
//! The danger is a zip file that is only stored in a damaged archive. It must not pass for that
//! archive, whose other members would then be missed in silence.

use std::io::{self, Read};
use std::ops::{Range, RangeInclusive};

use super::file::ZipBytes;
use super::numbers::number;
use super::records::{self, CENTRAL_LEN, END_64_LEN, END_LEN, Ending, LOCATOR_64_LEN, Record};
use crate::format::foreign::{TELLTALE_LEN, holds_tar_header};
use crate::format::frame::find_header;
use crate::model::error::{Error, ErrorKind, Result};

/// The file is searched in pieces of this length, which overlap by more than any header's.
const PIECE: u64 = 128 << 10;
const OVERLAP: usize = TELLTALE_LEN;
/// The longest comment, and a tar record's worth of the zeros that bsdtar pads with.
const MAX_AFTER_END: u64 = u16::MAX as u64 + 10240;
/// How much of a pipe is kept in memory, in the search for a first member.
const MAX_PIPED_PREFIX: usize = 16 << 20;

/// Where the central directory really is, and what the records after it say.
#[derive(Clone)]
pub struct Directory {
    pub range: Range<u64>,
    /// What to add to a stated offset, for a prefix that was put in front later.
    pub shift: u64,
    /// Of members, as stated.
    pub count: u64,
    pub is_zip64: bool,
}

/// Searches from the end of the file, and takes the first end record that belongs to it.
pub fn locate(input: &ZipBytes) -> Result<Option<Directory>> {
    let len = input.len();
    let mut search = Search {
        input,
        starts_as_zip: input.bytes_at(0, records::LOCAL.len())? == records::LOCAL,
        padding: end_of_content(input, len)?..=len,
        has_met_an_archive: false,
    };
    let mut end = len;
    while end > 0 {
        let start = end.saturating_sub(PIECE);
        let piece = input.bytes_at(start, (end - start) as usize + OVERLAP)?;
        // The piece from here on has been searched for the headers of other archives.
        let mut searched = piece.len();
        // A comment can hold the signature too, so each place is tried.
        for at in memchr::memmem::rfind_iter(&piece, records::END) {
            let position = start + at as u64;
            let passed = &piece[at..piece.len().min(searched + OVERLAP)];
            search.has_met_an_archive |= holds_archive_header(passed);
            searched = at;
            if position < end
                && let Some(record) = piece[at..].first_chunk()
                && let Some(directory) = search.try_end(record, position)?
            {
                return Ok(Some(directory));
            }
        }
        search.has_met_an_archive |= holds_archive_header(&piece);
        // A damaged archive is not read to its start in vain.
        if search.has_met_an_archive && !search.starts_as_zip && len - start > MAX_AFTER_END {
            break;
        }
        end = start;
    }
    Ok(None)
}

/// Whether a member of a zip file comes in `input` before any header of another archive.
pub fn leads_to_a_member(mut input: impl Read) -> io::Result<bool> {
    let (mut piece, mut searched) = (Vec::new(), 0);
    loop {
        piece.drain(..piece.len().saturating_sub(OVERLAP));
        let len = input.by_ref().take(PIECE).read_to_end(&mut piece)?;
        let member = memchr::memmem::find(&piece, records::LOCAL);
        if holds_archive_header(&piece[..member.unwrap_or(piece.len())]) {
            return Ok(false);
        }
        searched += len;
        if member.is_some() || searched > MAX_PIPED_PREFIX || len == 0 {
            return Ok(member.is_some());
        }
    }
}

struct Search<'a> {
    input: &'a ZipBytes,
    starts_as_zip: bool,
    /// The positions that only zeros follow.
    padding: RangeInclusive<u64>,
    /// Whether a header of a tar file or a hufpack archive has been found outside the zip files so far.
    has_met_an_archive: bool,
}

impl Search<'_> {
    /// The directory, if `record`, which is at `position`, ends the zip file that this file is.
    fn try_end(&mut self, record: &[u8; END_LEN], position: u64) -> Result<Option<Directory>> {
        let comment_end = position + END_LEN as u64 + number(&record[20..]);
        let ends_file = self.padding.contains(&comment_end);
        let zip64 = self.find_zip64(position)?;
        let (ending, end) = zip64.unwrap_or((Ending::parse(record), position));
        if ending.last_disk != 0 && ends_file {
            let label = self.input.label();
            let message =
                format_args!("{label} is one part of a split ZIP file, which is not supported");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let Some(start) = end.checked_sub(ending.len) else {
            return Ok(None);
        };
        let is_plausible = if ending.len == 0 {
            ending.count == 0 && start == ending.offset
        } else if ends_file && start == ending.offset && self.input.storage.is_distant() {
            // A look at the directory would cost a request.
            true
        } else {
            let first = self.input.bytes_at(start, CENTRAL_LEN)?;
            (first.first_chunk().and_then(Record::central_tail_len)).is_some()
        };
        let directory = Directory {
            range: start..end,
            shift: start.wrapping_sub(ending.offset),
            count: ending.count,
            is_zip64: zip64.is_some(),
        };
        let is_own = is_plausible && (ends_file || !self.may_be_stored(&directory)?);
        Ok(is_own.then_some(directory))
    }

    /// The zip64 record and its position, if its locator ends at `end`.
    fn find_zip64(&self, end: u64) -> Result<Option<(Ending, u64)>> {
        let Some(start) = end.checked_sub(LOCATOR_64_LEN as u64) else {
            return Ok(None);
        };
        let locator = self.input.bytes_at(start, LOCATOR_64_LEN)?;
        if locator.len() < LOCATOR_64_LEN || !locator.starts_with(records::LOCATOR_64) {
            return Ok(None);
        }
        // The stated position is wrong after a prefix, but the record nearly always has its
        // least length.
        let latest = start.saturating_sub(END_64_LEN as u64);
        for position in [latest, number(&locator[8..16]).min(latest)] {
            let record = self.input.bytes_at(position, END_64_LEN)?;
            if record.len() == END_64_LEN && record.starts_with(records::END_64) {
                return Ok(Some((Ending::parse_64(&record), position)));
            }
        }
        Ok(None)
    }

    /// Whether the zip file of `directory`, which other bytes follow, may be a member of an archive.
    fn may_be_stored(&mut self, directory: &Directory) -> Result<bool> {
        let mut prefix_len = directory.shift;
        if !directory.is_zip64 {
            // The rest is what the offsets may have lost as they wrapped.
            prefix_len %= records::WRAP;
        }
        if prefix_len == 0 {
            return Ok(false);
        } else if self.has_met_an_archive || directory.shift > directory.range.start {
            return Ok(true);
        } else if self.starts_as_zip {
            // Unless the prefix is a whole zip file, it is one that is cut short.
            let before = prefix_len.saturating_sub(END_LEN as u64);
            return Ok(self.input.bytes_at(before, records::END.len())? != records::END);
        }
        // From the end, since a member's header lies shortly before it.
        for start in (0..prefix_len.div_ceil(PIECE)).rev().map(|n| n * PIECE) {
            let len = (prefix_len - start).min(PIECE + OVERLAP as u64);
            if holds_archive_header(&self.input.bytes_at(start, len as usize)?) {
                // That settles it for any other zip file in this one too.
                self.has_met_an_archive = true;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The file's length without the zeros at its end, of which only so many are looked at.
fn end_of_content(input: &ZipBytes, len: u64) -> Result<u64> {
    let start = len.saturating_sub(MAX_AFTER_END);
    let tail = input.bytes_at(start, (len - start) as usize)?;
    let last = tail.iter().rposition(|&byte| byte != 0);
    Ok(start + last.map_or(0, |last| last as u64 + 1))
}

/// Whether `bytes` hold a sound header of a hufpack archive or of a tar file.
fn holds_archive_header(bytes: &[u8]) -> bool {
    find_header(bytes).is_some() || holds_tar_header(bytes)
}
