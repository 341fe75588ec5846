//! Looking at the next few bytes of an input, wherever its buffer happens to end.

use std::io::{self, BufRead, Read};

pub struct Peekable<R> {
    /// What has been looked at and not yet consumed.
    held: Vec<u8>,
    input: R,
}

impl<R: BufRead> Peekable<R> {
    pub fn new(input: R) -> Self {
        let held = Vec::new();
        Self { held, input }
    }

    /// The next `len` bytes, or fewer at the end of the input.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let missing = len.saturating_sub(self.held.len());
        (self.input.by_ref().take(missing as u64)).read_to_end(&mut self.held)?;
        Ok(&self.held[..len.min(self.held.len())])
    }

    /// Takes a little-endian number.
    pub fn read_u32(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.read_exact(&mut bytes)?;
        Ok(u32::from_le_bytes(bytes))
    }
}

impl<R: BufRead> Read for Peekable<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.held.is_empty() {
            return self.input.read(out);
        }
        let len = self.held.as_slice().read(out)?;
        self.consume(len);
        Ok(len)
    }
}

impl<R: BufRead> BufRead for Peekable<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.held.is_empty() {
            return self.input.fill_buf();
        }
        Ok(&self.held)
    }

    fn consume(&mut self, len: usize) {
        if self.held.is_empty() {
            self.input.consume(len);
        } else {
            self.held.drain(..len);
        }
    }
}
