//! GNU tar's maps of sparse files: which ranges are stored, one after another, as the member's data.

use std::ops::Range;

use super::header::{self, BLOCK};
use super::pax::decimal;
use crate::foreign::input::Parsed;
use crate::format::limits::{MAX_ENTRY_EXTENTS, MAX_FILE_SIZE};
use crate::model::member::{Ranges, total};

/// A map that is being read. Every form of it is offsets and lengths in turn.
#[derive(Clone, Default)]
pub struct Map {
    ranges: Ranges,
    offset: Option<u64>,
}

impl Map {
    pub fn push(&mut self, number: u64) -> Parsed<()> {
        let Some(offset) = self.offset.take() else {
            self.offset = Some(number);
            return Ok(());
        };
        let end = offset.saturating_add(number);
        let is_full = self.ranges.len() == MAX_ENTRY_EXTENTS / 2;
        match self.ranges.last_mut() {
            _ if number == 0 => {}
            Some(last) if offset < last.end => return Err("a sparse map is out of order"),
            Some(last) if offset == last.end => last.end = end,
            _ if is_full => return Err("a sparse file has more holes than an archive can hold"),
            _ => self.ranges.push(offset..end),
        }
        Ok(())
    }

    /// Takes the old form, from a header or a block after it. Returns whether a block follows.
    pub fn push_old(&mut self, bytes: &[u8]) -> Parsed<bool> {
        let (pairs, rest) = bytes.as_chunks::<24>();
        for pair in pairs.iter().take_while(|pair| pair[12] != 0) {
            self.push(header::number(&pair[..12])?)?;
            self.push(header::number(&pair[12..])?)?;
        }
        Ok(rest[0] != 0)
    }

    /// Checks it against the file's size and the length of the member's data.
    pub fn finish(self, size: u64, stored: u64) -> Parsed<Ranges> {
        let end = self.ranges.last().map_or(0, |last| last.end);
        if self.offset.is_some() || end > size || total(&self.ranges) != stored {
            return Err("a sparse map disagrees with its file's size");
        } else if size > MAX_FILE_SIZE {
            return Err("a size is out of range");
        }
        Ok(self.ranges)
    }
}

/// The `GNU.sparse.` records. Forms 0.0 and 0.1 have the map in them, and 1.0 before the data.
#[derive(Clone, Default)]
pub struct SparseKeywords {
    pub version: (u64, u64),
    pub path: Option<Vec<u8>>,
    pub size: Option<u64>,
    pub map: Map,
    pub is_present: bool,
}

impl SparseKeywords {
    /// Returns false if the keyword is unknown.
    pub fn take(&mut self, keyword: &[u8], value: &[u8]) -> Parsed<bool> {
        match keyword {
            b"major" => self.version.0 = decimal(value)?,
            b"minor" => self.version.1 = decimal(value)?,
            b"name" => self.path = Some(value.to_vec()),
            b"size" | b"realsize" => self.size = Some(decimal(value)?),
            b"numblocks" => {}
            b"offset" | b"numbytes" | b"map" => {
                for number in value.split(|&byte| byte == b',') {
                    self.map.push(decimal(number)?)?;
                }
            }
            _ => return Ok(false),
        }
        self.is_present = true;
        Ok(true)
    }
}

/// What to store of a file of `size` bytes. GNU tar starts each range in a new block and bsdtar does
/// not, so the ranges are widened to whole blocks, on which they agree.
pub fn widen(exact: &[Range<u64>], size: u64) -> Ranges {
    let mut ranges = Ranges::new();
    for range in exact {
        let start = range.start - range.start % BLOCK as u64;
        let end = size.min(range.end + header::padding(range.end));
        match ranges.last_mut() {
            Some(last) if start <= last.end => last.end = end,
            _ => ranges.push(start..end),
        }
    }
    ranges
}

/// The map in form 1.0. It ends with an empty range, from which GNU tar takes the file's length.
pub fn spell(ranges: &[Range<u64>], size: u64) -> Vec<u8> {
    let mut text = format!("{}\n", ranges.len() + 1);
    for range in ranges.iter().chain([&(size..size)]) {
        text += &format!("{}\n{}\n", range.start, range.end - range.start);
    }
    let mut bytes = text.into_bytes();
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_widened_to_blocks() {
        let exact = [600..610, 710..720, 5720..5730];
        assert_eq!(widen(&exact, 5730), [512..1024, 5632..5730]);
    }
}
