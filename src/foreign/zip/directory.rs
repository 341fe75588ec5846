//! Reading the central directory.

use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::file::ZipBytes;
use super::locate::{Directory, locate};
use super::names::NameEncoding;
use super::records::{CENTRAL_LEN, Record};
use super::wrapped::Offsets;
use crate::foreign::input::failure;
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::runtime::context::Context;
use crate::store::input::InputReader;
use crate::store::storage::Storage;

#[derive(Clone)]
pub struct ZipFile {
    input: ZipBytes,
    directory: Directory,
    pub name_encoding: Arc<OnceLock<NameEncoding>>,
}

impl ZipFile {
    /// Opens a file that starts as a zip file does.
    pub fn open(storage: &Storage) -> Result<Self> {
        let label = &storage.archive.label;
        Self::find(storage)?.ok_or_else(|| {
            let message = format_args!(
                "{label} is a ZIP file that lacks its directory, and may be cut short"
            );
            Error::new(ErrorKind::Damaged, message)
        })
    }

    /// Opens a file that starts with anything, if a zip file follows.
    pub fn after_prefix(storage: &Storage) -> Option<Self> {
        Self::find(storage).ok()?
    }

    fn find(storage: &Storage) -> Result<Option<Self>> {
        let input = ZipBytes::new(storage)?;
        Ok(locate(&input)?.map(|directory| Self {
            input,
            directory,
            name_encoding: Arc::default(),
        }))
    }

    /// The same file, for an operation that reads it as `storage`.
    pub fn reading_from(&self, storage: &Storage) -> Self {
        let mut zip = self.clone();
        zip.input.storage = storage.clone();
        zip
    }

    pub fn label(&self) -> &str {
        self.input.label()
    }

    pub(super) fn context(&self) -> &Context {
        &self.input.storage.archive.context
    }

    /// Where the members' data must end.
    pub(super) fn directory_start(&self) -> u64 {
        self.directory.range.start
    }

    pub(super) fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        self.input.bytes_at(position, len)
    }

    pub(super) fn section(&self, range: Range<u64>) -> InputReader {
        self.input.section(range)
    }

    fn damage(&self, position: u64, complaint: impl Display) -> Error {
        let (label, position) = (self.label(), grouped(position));
        let message = format_args!("{label}: bad ZIP directory at byte {position}: {complaint}");
        Error::new(ErrorKind::Damaged, message)
    }

    /// Passes each record to `take`, with its real offset.
    pub(super) fn read_directory(&self, mut take: impl FnMut(&Record) -> Result<()>) -> Result<()> {
        let Range { start, end } = self.directory.range;
        let mut input = self.input.whole_section(start..end)?;
        let mut offsets = Offsets::new(&self.input, &self.directory);
        let (mut position, mut count) = (start, 0u64);
        let (mut fixed, mut tail) = ([0; CENTRAL_LEN], Vec::new());
        let mut record = Record::default();
        let failed = |cause| failure(self.label(), ", in its directory", cause);
        while position < end {
            input.read_exact(&mut fixed).map_err(failed)?;
            let len = Record::central_tail_len(&fixed);
            tail.resize(
                len.ok_or_else(|| self.damage(position, "no record starts there"))?,
                0,
            );
            input.read_exact(&mut tail).map_err(failed)?;
            let parsed = Record::parse_central(&fixed, &tail, record);
            record = parsed.map_err(|complaint| self.damage(position, complaint))?;
            record.offset = offsets.real(&record)?;
            // A program that writes zip64 at all lets no number wrap.
            record.may_have_wrapped &= !self.directory.is_zip64;
            take(&record)?;
            position += (CENTRAL_LEN + tail.len()) as u64;
            count += 1;
        }
        // Programs from before zip64 let the count wrap round, or stop at its greatest value.
        let stated = self.directory.count;
        if [count, count & 0xffff, count.min(0xffff)].contains(&stated) {
            return Ok(());
        }
        let (count, stated) = (grouped(count), grouped(stated));
        Err(self.damage(position, format_args!("it has {count} members of {stated}")))
    }
}
