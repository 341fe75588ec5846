//! An archive from front to back, with a look ahead and a way to step back.

use std::io::Read;
use std::sync::Arc;

use super::origin::Origin;
use super::read_ahead::ReadAhead;
use super::read_at::fill;
use super::replay::Restart;
use super::spool::Spool;
use super::storage::Storage;
use crate::model::error::Result;

/// A look ahead in a store takes at least this much, as small frames come in runs. A pipe is asked
/// for no more than is needed, since the rest may be long in coming.
const LEAST_READ: usize = 4 << 10;

pub struct Input {
    source: InputSource,
    pub origin: Arc<Origin>,
    pub position: u64,
    /// For a pipe whose bytes can be made again, so that they need not be copied.
    pub restart: Option<Restart>,
    /// From `start` on, the bytes at `position` that have already been fetched.
    ahead: Vec<u8>,
    start: usize,
}

enum InputSource {
    Stored(Storage),
    Distant(Box<ReadAhead>),
    Pipe(Box<dyn Read + Send>),
}

impl Input {
    pub fn of_storage(storage: &Storage, position: u64) -> Self {
        let source = if storage.is_distant() {
            InputSource::Distant(Box::new(ReadAhead::new(storage, position)))
        } else {
            InputSource::Stored(storage.clone())
        };
        Self {
            position,
            ..Self::new(source, &storage.origin)
        }
    }

    pub fn of_pipe(reader: impl Read + Send + 'static, origin: &Arc<Origin>) -> Self {
        Self::new(InputSource::Pipe(Box::new(reader)), origin)
    }

    fn new(source: InputSource, origin: &Arc<Origin>) -> Self {
        Self {
            source,
            origin: Arc::clone(origin),
            position: 0,
            restart: None,
            ahead: Vec::new(),
            start: 0,
        }
    }

    /// `None` for a pipe.
    pub fn storage(&self) -> Option<&Storage> {
        match &self.source {
            InputSource::Stored(storage) => Some(storage),
            InputSource::Distant(ahead) => Some(&ahead.storage),
            InputSource::Pipe(_) => None,
        }
    }

    /// The next `len` bytes, or all that are left.
    pub fn peek(&mut self, len: usize) -> Result<&[u8]> {
        let have = self.ahead.len() - self.start;
        if have < len {
            self.ahead.drain(..std::mem::take(&mut self.start));
            self.ahead
                .resize(self.storage().map_or(len, |_| len.max(LEAST_READ)), 0);
            let position = self.position + have as u64;
            let read = self
                .source
                .fetch(&self.origin, &mut self.ahead[have..], position);
            self.ahead
                .truncate(have + read.as_ref().map_or(0, |&read| read));
            read?;
        }
        let ahead = &self.ahead[self.start..];
        Ok(&ahead[..len.min(ahead.len())])
    }

    /// In a pipe, only bytes that have been peeked at can be skipped.
    pub fn skip(&mut self, len: u64) {
        self.start = self
            .ahead
            .len()
            .min(self.start.saturating_add(len as usize));
        self.position += len;
    }

    /// Goes back to `position`, which a pipe cannot.
    pub fn rewind_to(&mut self, position: u64) {
        (self.position, self.start) = (position, self.ahead.len());
    }

    /// Fills `buffer` as far as the archive goes, and returns the length read.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let have = (self.ahead.len() - self.start).min(buffer.len());
        buffer[..have].copy_from_slice(&self.ahead[self.start..][..have]);
        let position = self.position + have as u64;
        let read = have
            + self
                .source
                .fetch(&self.origin, &mut buffer[have..], position)?;
        self.skip(read as u64);
        Ok(read)
    }

    /// Puts back the bytes that were read last.
    pub fn unread(&mut self, bytes: &[u8]) {
        // Moving all that is ahead for each of many short frames would take quadratic time.
        if let Some(start) = self.start.checked_sub(bytes.len()) {
            self.ahead[start..self.start].copy_from_slice(bytes);
            self.start = start;
        } else {
            self.ahead
                .splice(..std::mem::take(&mut self.start), bytes.iter().copied());
        }
        self.position -= bytes.len() as u64;
    }

    /// Copies the rest to a temporary file.
    pub fn spool(mut self) -> Result<Storage> {
        let (spool, mut buffer) = (Spool::default(), vec![0; 1 << 20]);
        loop {
            self.origin.context.check_cancelled()?;
            match self.read(&mut buffer)? {
                0 => return Storage::new(spool, &self.origin),
                read => spool.keep(&buffer[..read], spool.end())?,
            }
        }
    }
}

impl InputSource {
    fn fetch(&mut self, origin: &Origin, buffer: &mut [u8], position: u64) -> Result<usize> {
        match self {
            Self::Stored(storage) => storage.read_at(buffer, position),
            Self::Distant(ahead) => ahead.read_at(buffer, position),
            Self::Pipe(reader) => fill(buffer, |rest, _| reader.read(rest))
                .map_err(|cause| origin.read_failure(cause)),
        }
    }
}
