//! One entry's content, at any position.

use std::io::{self, Read, Seek, SeekFrom};

use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::content::blocks::Blocks;
use crate::read::content::extent_index::ExtentCursor;
use crate::read::content::ordered::{OrderedReader, Stretch};

/// One entry's content, from [`Archive::reader`](crate::Archive::reader).
///
/// Each block is checked before any of it is given out, and the content's own checksum when it has
/// been read from start to end. Damage is an error of the kind `InvalidData`.
pub struct EntryReader {
    blocks: OrderedReader,
    entry: Entry,
    /// Where each extent ends.
    ends: Vec<u64>,
    position: u64,
    /// The bytes read since the last seek. After many, the blocks ahead are decoded in parallel.
    run: u64,
    /// How far `blocks` has been told that this run will go.
    expected_end: u64,
    /// The length and checksum of what has been read in order from the start.
    checked: (u64, u32),
}

fn lost(entry: &Entry) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format_args!("{} {}", entry.label(), EntryStatus::LOST),
    )
    .at(entry.path())
}

/// Fills `out` from `position` as far as the content goes, and returns the length read. `cursor`
/// is not past `position`.
pub(crate) fn read_at(
    mut reader: OrderedReader,
    entry: &Entry,
    cursor: ExtentCursor,
    out: &mut [u8],
    position: u64,
) -> Result<usize> {
    let range = position..position.saturating_add(out.len() as u64);
    let mut filled = 0;
    reader.expect_from(entry, cursor, range.clone());
    let is_sound = reader.read_from(entry, cursor, range, |stretch| {
        filled += copy(stretch, &mut out[filled..]).ok_or_else(|| lost(entry))?;
        Ok(())
    })?;
    is_sound.then_some(filled).ok_or_else(|| lost(entry))
}

/// The checksum of all the content.
pub(crate) fn checksum(mut reader: OrderedReader, entry: &Entry) -> Result<u32> {
    let mut checksum = 0;
    reader.expect(entry, 0..entry.size);
    reader.read(entry, 0..entry.size, |stretch| {
        checksum = match stretch {
            Stretch::Data(bytes) => join(checksum, crc32(bytes), bytes.len() as u64),
            Stretch::Hole(len) => with_zeros(checksum, len),
            Stretch::Lost(_) => return Err(lost(entry)),
        };
        Ok(())
    })?;
    Ok(checksum)
}

/// Puts `stretch` at the start of `out` and returns its length, unless it is lost.
fn copy(stretch: Stretch, out: &mut [u8]) -> Option<usize> {
    match stretch {
        Stretch::Data(bytes) => {
            out[..bytes.len()].copy_from_slice(bytes);
            Some(bytes.len())
        }
        Stretch::Hole(len) => {
            out[..len as usize].fill(0);
            Some(len as usize)
        }
        Stretch::Lost(_) => None,
    }
}

impl EntryReader {
    pub(crate) fn new(blocks: &Blocks, entry: &Entry) -> Self {
        let mut end = 0;
        let ends = entry.extents.iter().map(|extent| {
            end += extent.len;
            end
        });
        Self {
            blocks: OrderedReader::caching(blocks, None),
            entry: entry.clone(),
            ends: ends.collect(),
            position: 0,
            run: 0,
            expected_end: 0,
            checked: (0, 0),
        }
    }

    /// Has the blocks ahead decoded. Looking only so far keeps a seek from costing a step for each
    /// later extent of the file.
    fn read_ahead(&mut self) {
        const LEAST_AHEAD: u64 = 128 << 20;
        let ahead = self.run.max(LEAST_AHEAD);
        if self.expected_end >= self.position.saturating_add(ahead) {
            return;
        }
        let start = self.expected_end.max(self.position);
        self.expected_end = (self.position).saturating_add(ahead.saturating_mul(2));
        let number = self.ends.partition_point(|&end| end <= start);
        let cursor = ExtentCursor {
            number,
            start: self.ends[..number].last().copied().unwrap_or(0),
        };
        (self.blocks).expect_from(&self.entry, cursor, start..self.expected_end);
    }
}

impl Read for EntryReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        const LONG_RUN: u64 = 1 << 20;
        let index = self.ends.partition_point(|&end| end <= self.position);
        let Some(&extent) = self.entry.extents.get(index) else {
            return Ok(0);
        };
        let len = (self.ends[index] - self.position).min(out.len() as u64);
        let skipped = self.position - (self.ends[index] - extent.len);
        let stretch = self
            .blocks
            .stretch(self.entry.segment, extent, skipped..skipped + len)?;
        copy(stretch, out).ok_or_else(|| lost(&self.entry))?;
        let end = self.position + len;
        if self.checked.0 == self.position {
            let checksum = join(self.checked.1, crc32(&out[..len as usize]), len);
            if end == self.entry.size && !self.entry.accepts(checksum) {
                return Err(lost(&self.entry).into());
            }
            self.checked = (end, checksum);
        }
        (self.position, self.run) = (end, self.run + len);
        if self.run >= LONG_RUN {
            self.read_ahead();
        }
        Ok(len as usize)
    }
}

impl Seek for EntryReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.entry.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let position = position.ok_or_else(|| Error::invalid("cannot seek before the start"))?;
        if position != self.position {
            self.blocks.forget();
            (self.position, self.run, self.expected_end) = (position, 0, 0);
        }
        Ok(position)
    }
}
