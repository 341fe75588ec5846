//! The archive being read: its bytes, and where its damage is reported.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use crate::format::Fault;
use crate::model::error::{Error, ErrorKind, Result, describe, grouped};
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;
use crate::sys::{self, Errno};

pub struct Origin {
    pub context: Arc<Context>,
    /// The archive's name in messages.
    pub label: String,
    /// Whether damage ends the reading.
    strict: bool,
    /// The places already reported, since a part of the archive may be read more than once.
    reported: Mutex<HashSet<u64>>,
}

impl Origin {
    pub fn new(context: Arc<Context>, label: impl Display, strict: bool) -> Arc<Self> {
        Arc::new(Self {
            context,
            label: label.to_string(),
            strict,
            reported: Mutex::default(),
        })
    }

    /// Reports damage at `position`, which `message` names too.
    pub fn damage(&self, position: u64, message: impl Display) -> Result<()> {
        let message = format_args!("{}: {message}", self.label);
        if self.strict {
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        if lock(&self.reported).insert(position) {
            self.context.warn(WarningKind::Damaged, None, message);
        }
        Ok(())
    }

    /// Reports that `what`, at `position`, cannot be used. What a later release wrote is not
    /// damage, and is never read past.
    pub fn fault(&self, what: impl Display, position: u64, fault: &Fault) -> Result<()> {
        let message = format!("{what} at byte {} {fault}", grouped(position));
        match fault {
            Fault::Unknown(..) => Err(Error::new(
                ErrorKind::Unsupported,
                format_args!("{}: {message}", self.label),
            )),
            _ => self.damage(position, message),
        }
    }

    pub fn damage_count(&self) -> usize {
        lock(&self.reported).len()
    }

    /// The places at which damage has been found.
    pub fn damaged_places(&self) -> Vec<u64> {
        lock(&self.reported).iter().copied().collect()
    }

    pub fn read_failure(&self, cause: impl Into<io::Error>) -> Error {
        Error::io(format_args!("cannot read {}", self.label), cause)
    }
}

/// An archive, or a copy of some of one, that can be read at any position.
#[derive(Clone)]
pub struct Storage {
    pub origin: Arc<Origin>,
    pub file: Arc<File>,
    pub len: u64,
}

impl Storage {
    /// Fills `buffer` as far as the archive goes, and returns the length read. Sectors that the
    /// device cannot give are reported and read as zeros, so that the rest can be saved.
    pub fn read_at(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        const SECTOR: u64 = 4096;
        let len = self.len.saturating_sub(position).min(buffer.len() as u64) as usize;
        match sys::read_at(&self.file, &mut buffer[..len], position) {
            Err(Errno::IO) => {}
            result => return result.map_err(|cause| self.origin.read_failure(cause)),
        }
        let mut done = 0;
        while done < len {
            let at = position + done as u64;
            let sector = &mut buffer[done..len.min(done + (SECTOR - at % SECTOR) as usize)];
            sector.fill(0);
            if let Err(cause) = sys::read_at(&self.file, sector, at) {
                let start = at - at % SECTOR;
                let message = format!(
                    "the sector at byte {} cannot be read: {}",
                    grouped(start),
                    describe(cause)
                );
                self.origin.damage(start, message)?;
            }
            done += sector.len();
        }
        Ok(len)
    }

    /// Up to `len` bytes from `position`.
    pub fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        let read = self.read_at(&mut bytes, position)?;
        bytes.truncate(read);
        Ok(bytes)
    }

    /// An empty temporary file, which has no name.
    pub fn temporary(origin: &Arc<Origin>) -> Result<Self> {
        Ok(Self {
            origin: Arc::clone(origin),
            file: Arc::new(tempfile::tempfile().map_err(spool_failure)?),
            len: 0,
        })
    }

    /// Writes to a temporary file.
    pub fn write_at(&mut self, bytes: &[u8], position: u64) -> Result<()> {
        self.len = self.len.max(position + bytes.len() as u64);
        sys::write_at(&self.file, bytes, position).map_err(spool_failure)
    }
}

fn spool_failure(cause: impl Into<io::Error>) -> Error {
    let directory = std::env::temp_dir();
    let directory = crate::model::name::escape_path(&directory);
    Error::io(
        format_args!("cannot write a temporary file in {directory} (set TMPDIR to change that)"),
        cause,
    )
}

/// The archive from front to back, with a look ahead and a way to step back.
pub struct Input {
    source: Source,
    pub origin: Arc<Origin>,
    pub position: u64,
    /// From `start` on, the bytes at `position` that have already been fetched.
    ahead: Vec<u8>,
    start: usize,
}

enum Source {
    File(Storage),
    Pipe(Box<dyn Read + Send>),
}

impl Input {
    pub fn of_file(storage: &Storage, position: u64) -> Self {
        Self {
            position,
            ..Self::new(Source::File(storage.clone()), &storage.origin)
        }
    }

    pub fn of_pipe(reader: impl Read + Send + 'static, origin: &Arc<Origin>) -> Self {
        Self::new(Source::Pipe(Box::new(reader)), origin)
    }

    fn new(source: Source, origin: &Arc<Origin>) -> Self {
        Self {
            source,
            origin: Arc::clone(origin),
            position: 0,
            ahead: Vec::new(),
            start: 0,
        }
    }

    pub fn storage(&self) -> Option<&Storage> {
        match &self.source {
            Source::File(storage) => Some(storage),
            Source::Pipe(_) => None,
        }
    }

    /// The next `len` bytes, or all that are left.
    pub fn peek(&mut self, len: usize) -> Result<&[u8]> {
        let have = self.ahead.len() - self.start;
        if have < len {
            self.ahead.drain(..std::mem::take(&mut self.start));
            self.ahead.resize(len, 0);
            let read = self.source.fetch(
                &self.origin,
                &mut self.ahead[have..],
                self.position + have as u64,
            );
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

    /// Fills `buffer` as far as the archive goes, and returns the length read.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let have = (self.ahead.len() - self.start).min(buffer.len());
        buffer[..have].copy_from_slice(&self.ahead[self.start..][..have]);
        let read = have
            + self.source.fetch(
                &self.origin,
                &mut buffer[have..],
                self.position + have as u64,
            )?;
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
        let mut storage = Storage::temporary(&self.origin)?;
        let mut buffer = vec![0; 1 << 20];
        loop {
            self.origin.context.check_cancelled()?;
            match self.read(&mut buffer)? {
                0 => return Ok(storage),
                read => storage.write_at(&buffer[..read], storage.len)?,
            }
        }
    }
}

impl Source {
    fn fetch(&mut self, origin: &Origin, buffer: &mut [u8], position: u64) -> Result<usize> {
        let reader = match self {
            Self::File(storage) => return storage.read_at(buffer, position),
            Self::Pipe(reader) => reader,
        };
        let mut filled = 0;
        while filled < buffer.len() {
            match reader.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(origin.read_failure(cause)),
            }
        }
        Ok(filled)
    }
}
