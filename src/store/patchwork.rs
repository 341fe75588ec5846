//! An archive that is made of ranges of another, with patches between them.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::read_at::ReadAt;
use super::spool::Spool;
use crate::model::error::Result;

/// Patches past this many bytes go to a temporary file.
const MOST_IN_MEMORY: usize = 32 << 20;

pub struct Patchwork {
    input: Arc<dyn ReadAt>,
    /// Each part, with the position at which it ends.
    pieces: Vec<(u64, PatchworkPart)>,
    in_memory: usize,
    spool: Spool,
}

enum PatchworkPart {
    /// From this position on.
    Input(u64),
    Memory(Vec<u8>),
    Spooled,
}

impl Patchwork {
    pub fn new(input: Arc<dyn ReadAt>) -> Self {
        Self {
            input,
            pieces: Vec::new(),
            in_memory: 0,
            spool: Spool::default(),
        }
    }

    fn end_of(&self, count: usize) -> u64 {
        self.pieces[..count].last().map_or(0, |&(end, _)| end)
    }

    /// Adds `range` of the input.
    pub fn copy(&mut self, range: Range<u64>) {
        let last_start = self.end_of(self.pieces.len().saturating_sub(1));
        let end = self.end_of(self.pieces.len()) + range.end.saturating_sub(range.start);
        match self.pieces.last_mut() {
            _ if range.is_empty() => {}
            Some((last_end, PatchworkPart::Input(from)))
                if *from + (*last_end - last_start) == range.start =>
            {
                *last_end = end;
            }
            _ => self.pieces.push((end, PatchworkPart::Input(range.start))),
        }
    }

    pub fn patch(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.end_of(self.pieces.len());
        self.in_memory = self.in_memory.saturating_add(bytes.len());
        let piece = match self.in_memory <= MOST_IN_MEMORY {
            _ if bytes.is_empty() => return Ok(()),
            true => PatchworkPart::Memory(bytes.to_vec()),
            false => self
                .spool
                .keep(bytes, start)
                .map(|()| PatchworkPart::Spooled)?,
        };
        self.pieces.push((start + bytes.len() as u64, piece));
        Ok(())
    }
}

impl ReadAt for Patchwork {
    fn size(&self) -> io::Result<u64> {
        Ok(self.end_of(self.pieces.len()))
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let index = self.pieces.partition_point(|&(end, _)| end <= position);
        let Some((end, piece)) = self.pieces.get(index) else {
            return Ok(0);
        };
        let len = (end - position).min(buffer.len() as u64) as usize;
        let (buffer, skipped) = (&mut buffer[..len], position - self.end_of(index));
        match piece {
            PatchworkPart::Input(from) => self.input.read_at(buffer, from + skipped),
            PatchworkPart::Memory(bytes) => bytes.read_at(buffer, skipped),
            PatchworkPart::Spooled => self.spool.read_at(buffer, position),
        }
    }

    fn reads_at_once(&self) -> usize {
        self.input.reads_at_once()
    }
}

#[cfg(test)]
#[test]
fn pieces_are_read_in_the_order_they_were_added() {
    let mut patchwork = Patchwork::new(Arc::new(b"0123456789".to_vec()));
    patchwork.copy(6..8);
    patchwork.copy(8..9);
    patchwork.patch(b"ab").unwrap();
    patchwork.in_memory = MOST_IN_MEMORY;
    patchwork.patch(b"cd").unwrap();
    patchwork.copy(0..2);
    let mut bytes = [0; 16];
    let len = super::read_at::fill(&mut bytes, |rest, done| patchwork.read_at(rest, done));
    assert_eq!(&bytes[..len.unwrap()], b"678abcd01");
}
