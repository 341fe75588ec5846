//! The bytes of a zip file, at any position.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use crate::foreign::input::BUFFER;
use crate::model::error::{Error, Result};
use crate::runtime::context::Context;

pub struct LabelledFile {
    pub file: Arc<File>,
    pub label: String,
    pub context: Arc<Context>,
}

impl LabelledFile {
    fn failure(&self, cause: impl Into<io::Error>) -> Error {
        Error::io(format_args!("cannot read {}", self.label), cause)
    }

    pub fn len(&self) -> Result<u64> {
        let len = (&*self.file).seek(SeekFrom::End(0));
        len.map_err(|cause| self.failure(cause))
    }

    /// Fills `buffer` as far as the file goes, and returns the length read.
    fn read_at(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        self.context.check_cancelled()?;
        crate::sys::read_at(&self.file, buffer, position).map_err(|cause| self.failure(cause))
    }

    /// Fewer than `len` at the end of the file.
    pub fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        let len = self.read_at(&mut bytes, position)?;
        bytes.truncate(len);
        Ok(bytes)
    }

    pub fn section(&self, range: Range<u64>) -> BufReader<Section<'_>> {
        let len = range.end.saturating_sub(range.start).min(BUFFER as u64);
        BufReader::with_capacity(len as usize, Section { input: self, range })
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
