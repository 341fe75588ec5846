//! Temporary files for decoded content, which are encrypted if that is secret.

use std::fs::File;
use std::io;

use crate::model::error::{Error, Result};
use crate::model::keys::{Secret, random};
use crate::sys;

/// The bytes that are encrypted at a time, which stay in the processor's cache.
const STEP: usize = 64 << 10;

/// A file without a name.
pub struct TemporaryFile {
    file: File,
    /// The key never leaves memory. No position is written twice, so no part of the key stream serves
    /// twice.
    key: Option<Secret>,
    /// The space that was free when it was made.
    pub room: u64,
}

fn failure(cause: impl Into<io::Error>) -> Error {
    Error::io("cannot use a temporary file (set TMPDIR to move it)", cause)
}

impl TemporaryFile {
    pub fn create(is_secret: bool) -> Result<Self> {
        let (file, room) = sys::files::create_large_temporary().map_err(failure)?;
        let key = is_secret.then(random).transpose()?;
        Ok(Self { file, key, room })
    }

    /// Encrypts or decrypts the `bytes` at `position`, with BLAKE3's keyed output as the key stream.
    fn apply_key_stream(&self, bytes: &mut [u8], position: u64) {
        let Some(key) = &self.key else {
            return;
        };
        let mut stream = blake3::Hasher::new_keyed(key).finalize_xof();
        stream.set_position(position);
        let mut pad = [0; 4 << 10];
        for bytes in bytes.chunks_mut(pad.len()) {
            stream.fill(&mut pad[..bytes.len()]);
            for (byte, pad) in bytes.iter_mut().zip(&pad) {
                *byte ^= pad;
            }
        }
    }

    pub fn write(&self, bytes: &[u8], start: u64) -> Result<()> {
        if self.key.is_none() {
            return sys::write_at(&self.file, bytes, start).map_err(failure);
        }
        let mut encrypted = Vec::new();
        for (bytes, position) in bytes.chunks(STEP).zip((start..).step_by(STEP)) {
            bytes.clone_into(&mut encrypted);
            self.apply_key_stream(&mut encrypted, position);
            sys::write_at(&self.file, &encrypted, position).map_err(failure)?;
        }
        Ok(())
    }

    pub fn read(&self, out: &mut [u8], position: u64) -> Result<()> {
        if sys::read_at(&self.file, out, position).map_err(failure)? < out.len() {
            return Err(failure(io::ErrorKind::UnexpectedEof));
        }
        self.apply_key_stream(out, position);
        Ok(())
    }
}

/// Bytes that are added at the end. The first stay in memory, and the rest go to a temporary file.
#[cfg(feature = "tar")]
pub struct Appended {
    start: Vec<u8>,
    most_in_memory: usize,
    is_secret: bool,
    rest: Option<TemporaryFile>,
    rest_len: u64,
}

#[cfg(feature = "tar")]
impl Appended {
    pub fn new(most_in_memory: usize, is_secret: bool) -> Self {
        Self {
            start: Vec::new(),
            most_in_memory,
            is_secret,
            rest: None,
            rest_len: 0,
        }
    }

    fn len(&self) -> u64 {
        self.start.len() as u64 + self.rest_len
    }

    /// Returns where the bytes now are.
    pub fn append(&mut self, bytes: &[u8]) -> Result<std::ops::Range<u64>> {
        let (before, room) = (self.len(), self.most_in_memory - self.start.len());
        let (first, rest) = bytes.split_at(room.min(bytes.len()));
        self.start.extend_from_slice(first);
        if !rest.is_empty() {
            let file = match &mut self.rest {
                Some(file) => file,
                none => none.insert(TemporaryFile::create(self.is_secret)?),
            };
            file.write(rest, self.rest_len)?;
            self.rest_len += rest.len() as u64;
        }
        Ok(before..self.len())
    }
}

#[cfg(feature = "tar")]
impl super::read_at::ReadAt for Appended {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len())
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let in_file = position.checked_sub(self.start.len() as u64);
        let Some((position, file)) = in_file.zip(self.rest.as_ref()) else {
            return self.start.read_at(buffer, position);
        };
        let len = (self.rest_len.saturating_sub(position)).min(buffer.len() as u64) as usize;
        file.read(&mut buffer[..len], position)?;
        Ok(len)
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_file_gives_back_any_range_and_holds_no_plaintext() {
        let file = TemporaryFile::create(true).unwrap();
        let plain = b"a secret".repeat(20_000);
        file.write(&plain, 13).unwrap();
        for range in [0..1, 5..4200, STEP - 3..2 * STEP + 9, 0..plain.len()] {
            let mut read = vec![0; range.len()];
            file.read(&mut read, 13 + range.start as u64).unwrap();
            assert!(read == plain[range]);
        }
        let mut stored = vec![0; plain.len()];
        assert_eq!(sys::read_at(&file.file, &mut stored, 13), Ok(plain.len()));
        assert_eq!(memchr::memmem::find(&stored, b"secret"), None);
    }

    #[cfg(feature = "tar")]
    #[test]
    fn appended_bytes_come_back_from_the_memory_and_the_file() {
        use crate::store::read_at::{ReadAt, fill};

        let mut appended = Appended::new(4, true);
        let places = ["abc", "def", "g"].map(|it| appended.append(it.as_bytes()).unwrap());
        assert_eq!(places, [0..3, 3..6, 6..7]);
        let mut bytes = [0; 9];
        let len = fill(&mut bytes, |rest, done| appended.read_at(rest, 1 + done));
        assert_eq!(&bytes[..len.unwrap()], b"bcdefg");
    }
}
