//! An archive from front to back, with a look ahead and a way to step back.

use std::io::Read;
use std::sync::Arc;

use super::archive_context::ArchiveContext;
use super::read_ahead::ReadAhead;
use super::read_at::fill;
use super::spool::Spool;
use super::storage::Storage;
use crate::model::error::Result;

/// A look ahead in a store takes at least this much, as small frames come in runs. A pipe is asked
/// for no more than is needed, since the rest may be long in coming.
const LEAST_READ: usize = 4 << 10;

/// Any reader that can be read only once.
pub type Pipe = Box<dyn Read + Send>;

pub struct Input<R = Pipe> {
    source: InputSource<R>,
    pub archive: Arc<ArchiveContext>,
    pub position: u64,
    /// From `start` on, the bytes at `position` that have already been fetched.
    ahead: Vec<u8>,
    start: usize,
}

enum InputSource<R> {
    Stored(Storage),
    Distant(Box<ReadAhead>),
    Pipe(R),
}

impl Input {
    pub fn of_storage(storage: &Storage, position: u64) -> Self {
        Self::stored(storage, position)
    }

    pub fn of_pipe(reader: impl Read + Send + 'static, archive: &Arc<ArchiveContext>) -> Self {
        Self::piped(Box::new(reader), archive)
    }
}

impl<R: Read> Input<R> {
    fn stored(storage: &Storage, position: u64) -> Self {
        let source = if storage.is_distant() {
            InputSource::Distant(Box::new(ReadAhead::new(storage, position)))
        } else {
            InputSource::Stored(storage.clone())
        };
        Self {
            position,
            ..Self::new(source, &storage.archive)
        }
    }

    /// Like [`Input::of_pipe`], for a reader that may borrow.
    pub fn piped(reader: R, archive: &Arc<ArchiveContext>) -> Self {
        Self::new(InputSource::Pipe(reader), archive)
    }

    fn new(source: InputSource<R>, archive: &Arc<ArchiveContext>) -> Self {
        Self {
            source,
            archive: Arc::clone(archive),
            position: 0,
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
                .fetch(&self.archive, &mut self.ahead[have..], position);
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
                .fetch(&self.archive, &mut buffer[have..], position)?;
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

    /// All of it at any position, for which a pipe is copied. It must be at its first byte.
    #[cfg(feature = "zip")]
    pub fn into_storage(self) -> Result<Storage> {
        match self.storage() {
            Some(storage) => Ok(storage.clone()),
            None => self.spool(),
        }
    }

    /// The same bytes from a temporary copy, which can be searched. It must be at its first byte.
    pub fn spooled(self) -> Result<Self> {
        Ok(Self::stored(&self.spool()?, 0))
    }

    /// Copies the rest to a temporary file.
    pub fn spool(mut self) -> Result<Storage> {
        let (spool, mut buffer) = (Spool::default(), vec![0; 1 << 20]);
        loop {
            self.archive.context.check_cancelled()?;
            match self.read(&mut buffer)? {
                0 => return Storage::new(spool, &self.archive),
                read => spool.keep(&buffer[..read], spool.end())?,
            }
        }
    }
}

impl<R: Read> InputSource<R> {
    fn fetch(
        &mut self,
        archive: &ArchiveContext,
        buffer: &mut [u8],
        position: u64,
    ) -> Result<usize> {
        match self {
            Self::Stored(storage) => storage.read_at(buffer, position),
            Self::Distant(ahead) => ahead.read_at(buffer, position),
            Self::Pipe(reader) => fill(buffer, |rest, _| reader.read(rest))
                .map_err(|cause| archive.read_failure(cause)),
        }
    }
}

/// An input for what takes a reader. Its errors hold the library's own.
#[cfg(feature = "tar")]
pub struct InputReader {
    pub input: Input,
    /// How much the next read ahead takes. It grows for as long as the reading is in order.
    step: usize,
}

#[cfg(feature = "tar")]
impl InputReader {
    const MOST_READ: usize = 128 << 10;

    pub fn new(input: Input) -> Self {
        let step = LEAST_READ;
        Self { input, step }
    }

    /// Passes over up to `len` bytes without reading them, as far as the input allows that. Returns
    /// how many.
    pub fn jump(&mut self, len: u64) -> u64 {
        let input = &mut self.input;
        let at_hand = (input.ahead.len() - input.start) as u64;
        let storage = input.storage();
        let len = len.min(storage.map_or(at_hand, |it| it.len.saturating_sub(input.position)));
        if len > at_hand + LEAST_READ as u64 {
            self.step = LEAST_READ;
        }
        input.skip(len);
        len
    }
}

#[cfg(feature = "tar")]
impl InputSource<Pipe> {
    /// Like `fetch`, but takes from a pipe only what has come.
    fn fetch_some(
        &mut self,
        archive: &ArchiveContext,
        buffer: &mut [u8],
        position: u64,
    ) -> Result<usize> {
        loop {
            archive.context.check_cancelled()?;
            let Self::Pipe(reader) = self else {
                return self.fetch(archive, buffer, position);
            };
            match reader.read(buffer) {
                Err(cause) if cause.kind() == std::io::ErrorKind::Interrupted => {}
                read => return read.map_err(|cause| archive.read_failure(cause)),
            }
        }
    }
}

#[cfg(feature = "tar")]
impl std::io::BufRead for InputReader {
    fn fill_buf(&mut self) -> std::io::Result<&[u8]> {
        let input = &mut self.input;
        if input.start == input.ahead.len() {
            input.ahead.resize(self.step, 0);
            let read = (input.source).fetch_some(&input.archive, &mut input.ahead, input.position);
            input.ahead.truncate(*read.as_ref().unwrap_or(&0));
            (input.start, self.step) = (0, Self::MOST_READ.min(2 * self.step));
            read?;
        }
        Ok(&input.ahead[input.start..])
    }

    fn consume(&mut self, len: usize) {
        self.input.skip(len as u64);
    }
}

#[cfg(feature = "tar")]
impl Read for InputReader {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        use std::io::BufRead;

        let input = &mut self.input;
        let len = if input.start == input.ahead.len() && out.len() >= self.step {
            (input.source).fetch_some(&input.archive, out, input.position)?
        } else {
            self.fill_buf()?.read(out)?
        };
        self.consume(len);
        Ok(len)
    }
}
