//! Reading a file from its start on one thread, for the few that the workers' one pass cannot settle.

use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::error::Result;
use crate::sys::Syscall;
use crate::sys::source::{LONGEST_BLIND_READ, SourceFile};

pub enum DataOrHole<'a> {
    Data(&'a [u8]),
    Hole(u64),
}

pub struct SerialRead<'a> {
    file: &'a SourceFile,
    /// Where to look for the next hole; never, if holes are read as zeros.
    data_end: u64,
    buffer: Vec<u8>,
    /// The length and the checksum of all that has been given.
    pub len: u64,
    pub checksum: u32,
}

impl<'a> SerialRead<'a> {
    pub fn new(file: &'a SourceFile, skips_holes: bool) -> Self {
        Self {
            file,
            data_end: if skips_holes { 0 } else { u64::MAX },
            buffer: vec![0; LONGEST_BLIND_READ],
            len: 0,
            checksum: 0,
        }
    }

    /// Takes all before `position` for a hole.
    pub fn skip_to(&mut self, position: u64) {
        self.checksum = with_zeros(self.checksum, position - self.len);
        self.len = position;
    }

    /// Passes all that comes before `end` to `take`. The outer error is that of `take`.
    pub fn pass_on(
        &mut self,
        end: u64,
        mut take: impl FnMut(DataOrHole) -> Result<()>,
    ) -> Result<Syscall<()>> {
        loop {
            match self.next_before(end) {
                Ok(Some(next)) => take(next)?,
                ended => return Ok(ended.map(drop)),
            }
        }
    }

    /// What comes next, until the file ends or `end` is reached.
    pub fn next_before(&mut self, end: u64) -> Syscall<Option<DataOrHole<'_>>> {
        if self.len >= end {
            return Ok(None);
        } else if self.len >= self.data_end {
            let data = self.file.next_data(self.len..end).unwrap_or(end..end);
            let hole = data.start - self.len;
            self.skip_to(data.start);
            self.data_end = data.end;
            if hole > 0 {
                return Ok(Some(DataOrHole::Hole(hole)));
            }
        }
        let wanted = (end.min(self.data_end) - self.len).min(LONGEST_BLIND_READ as u64);
        let out = &mut self.buffer[..wanted as usize];
        let read = self.file.read(self.len, out, false)?;
        self.len += read as u64;
        self.checksum = join(self.checksum, crc32(&out[..read]), read as u64);
        Ok((read > 0).then_some(DataOrHole::Data(&out[..read])))
    }
}
