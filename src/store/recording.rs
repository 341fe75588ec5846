//! A reader whose bytes are copied as they pass, so that it can be read more than once.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use super::archive_context::ArchiveContext;
use super::read_at::ReadAt;
use super::spool::Spool;
use super::storage::Storage;
use crate::model::error::Result;
use crate::runtime::locks::lock;

/// Reads from its own position. A copy that cannot be written fails only those who come back for it.
#[derive(Clone)]
pub struct Recording {
    recorded: Arc<Mutex<RecordedInput>>,
    position: u64,
}

struct RecordedInput {
    reader: Box<dyn Read + Send>,
    consumed: u64,
    has_ended: bool,
    copy: Result<Arc<Spool>>,
}

impl Recording {
    pub fn new(reader: impl Read + Send + 'static) -> Self {
        let recorded = RecordedInput {
            reader: Box::new(reader),
            consumed: 0,
            has_ended: false,
            copy: Ok(Arc::default()),
        };
        Self {
            recorded: Arc::new(Mutex::new(recorded)),
            position: 0,
        }
    }

    /// Reads the rest, and returns the whole copy.
    pub fn finish(&self, archive: &Arc<ArchiveContext>) -> Result<Storage> {
        let mut buffer = vec![0; 1 << 20];
        loop {
            archive.context.check_cancelled()?;
            let mut recorded = lock(&self.recorded);
            let copy = recorded.copy.clone()?;
            match recorded.advance(&mut buffer) {
                Ok(0) => return Storage::new(copy, archive),
                Err(cause) if cause.kind() != io::ErrorKind::Interrupted => {
                    return Err(archive.read_failure(cause));
                }
                _ => {}
            }
        }
    }
}

impl RecordedInput {
    fn advance(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.has_ended || buffer.is_empty() {
            return Ok(0);
        }
        let len = self.reader.read(buffer)?;
        if let (Ok(copy), 1..) = (&self.copy, len)
            && let Err(error) = copy.keep(&buffer[..len], self.consumed)
        {
            self.copy = Err(error);
        }
        self.consumed += len as u64;
        self.has_ended = len == 0;
        Ok(len)
    }
}

impl Read for Recording {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut recorded = lock(&self.recorded);
        let len = if self.position < recorded.consumed {
            recorded.copy.clone()?.read_at(buffer, self.position)?
        } else {
            recorded.advance(buffer)?
        };
        self.position += len as u64;
        Ok(len)
    }
}
