//! Offsets that have lost their high bits. Programs without zip64, such as macOS's Archive Utility,
//! go on writing past 4 GiB, and store the low 32 bits of each number.

use super::file::ZipBytes;
use super::locate::Directory;
use super::records::{LOCAL, LOCAL_LEN, Record, WRAP};
use crate::model::error::Result;

/// The most places at which one member is looked for. They span 4 TiB.
const MAX_PLACES: u64 = 1024;

/// Turns the directory's offsets, in its order, into positions in the file.
pub struct Offsets<'a> {
    input: &'a ZipBytes,
    directory: &'a Directory,
    /// Where the last member's data ends at the earliest.
    last_end: u64,
}

impl<'a> Offsets<'a> {
    pub fn new(input: &'a ZipBytes, directory: &'a Directory) -> Self {
        Self {
            input,
            directory,
            last_end: 0,
        }
    }

    /// Of the places that the offset can stand for, takes one that has the member's header.
    /// Members nearly always follow each other, so the search starts after the last one.
    pub fn real(&mut self, record: &Record) -> Result<u64> {
        let Directory { range, shift, .. } = self.directory;
        let stated = record.offset.wrapping_add(*shift);
        if self.directory.is_zip64 || range.start < WRAP {
            return Ok(stated);
        }
        let lowest = stated % WRAP;
        let places = (range.start - lowest).div_ceil(WRAP);
        let likeliest = self.last_end.saturating_sub(lowest).div_ceil(WRAP);
        for step in 0..places.min(MAX_PLACES) {
            let position = lowest + (likeliest + step) % places * WRAP;
            let header = (self.input).bytes_at(position, LOCAL_LEN + record.name.len())?;
            if header.starts_with(LOCAL) && header.get(LOCAL_LEN..) == Some(&record.name) {
                self.last_end = (position + header.len() as u64).saturating_add(record.stored_len);
                return Ok(position);
            }
        }
        Ok(stated)
    }
}
