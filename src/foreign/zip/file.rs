//! The bytes of a zip file, at any position.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use crate::model::error::Result;
use crate::store::input::{Input, InputReader};
use crate::store::storage::Storage;

/// This much of the end is read at once. It holds all that finding the directory usually takes.
const TAIL: u64 = 128 << 10;
/// A distant store is asked for a range of up to this length in one request.
const MOST_AT_ONCE: u64 = 32 << 20;

#[derive(Clone)]
pub struct ZipBytes {
    pub storage: Storage,
    tail: Arc<[u8]>,
}

impl ZipBytes {
    pub fn new(storage: &Storage) -> Result<Self> {
        let storage = storage.strict();
        let len = storage.len.min(TAIL);
        let tail = storage.bytes_at(storage.len - len, len as usize)?.into();
        Ok(Self { storage, tail })
    }

    pub fn len(&self) -> u64 {
        self.storage.len
    }

    pub fn label(&self) -> &str {
        &self.storage.archive.label
    }

    /// Fewer than `len` at the end of the file.
    pub fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        self.storage.archive.context.check_cancelled()?;
        let tail_start = self.len() - self.tail.len() as u64;
        let Some(skipped) = position.checked_sub(tail_start) else {
            return self.storage.bytes_at(position, len);
        };
        let rest = self.tail.get(skipped as usize..).unwrap_or_default();
        Ok(rest[..len.min(rest.len())].to_vec())
    }

    /// A reader of `range`, which reads ahead no further than that.
    pub fn section(&self, range: Range<u64>) -> InputReader {
        let storage = Storage {
            len: range.end.min(self.len()),
            ..self.storage.clone()
        };
        InputReader::new(Input::of_storage(&storage, range.start))
    }

    /// Like `section`, for a range that is sure to be read to its end.
    pub fn whole_section(&self, range: Range<u64>) -> Result<Box<dyn Read>> {
        let len = range.end - range.start;
        let most = MOST_AT_ONCE.min(self.storage.archive.context.memory / 4);
        if self.storage.is_distant() && len <= most {
            let bytes = self.bytes_at(range.start, len as usize)?;
            return Ok(Box::new(std::io::Cursor::new(bytes)));
        }
        Ok(Box::new(self.section(range)))
    }
}
