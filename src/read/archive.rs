//! An archive that is open for reading.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::Arc;

use crate::model::entry::Entry;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{self, escape_path};
use crate::model::select::Selection;
use crate::read::content::blocks::{BlockMap, Decoders};
use crate::read::content::ordered::EntryReader;
use crate::read::content::scatter::{Scatter, Sink};
use crate::read::forward::{EntryFilter, offer};
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::scan::{Scanner, refuse_foreign};
use crate::runtime::context::Settings;
use crate::runtime::monitor::{Report, WarningKind};
use crate::store::origin::{Input, Origin, Storage};

/// An archive that is open for reading.
///
/// Damage does not stop an operation: it goes on with all that can be had, and says what could not
/// in its [`Report`]. The problems in a report are all those met since the archive was opened.
///
/// An archive from a pipe allows one operation. Those that need to seek first copy it to a
/// temporary file, after which it is like any other.
pub struct Archive {
    pub(crate) origin: Arc<Origin>,
    storage: Option<Storage>,
    pipe: Option<Input>,
    catalog: Option<Arc<Catalog>>,
}

impl Archive {
    /// Opens the file, device or FIFO at `path`.
    ///
    /// # Errors
    ///
    /// Fails if it cannot be read, or is empty or of a known other format.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        let label = escape_path(path.as_ref());
        let file = File::open(path.as_ref())
            .map_err(|cause| Error::io(format_args!("cannot open {label}"), cause))?;
        Self::from_file(file, label, settings)
    }

    /// Reads `file` from its present position, with seeks if it allows them. Messages call it
    /// `label`.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_file(file: File, label: impl Display, settings: &Settings) -> Result<Self> {
        Self::of_file(
            file,
            &Origin::new(crate::sys::context(settings)?, label, false),
        )
    }

    /// Reads `reader` from front to back. Messages call it `label`.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        label: impl Display,
        settings: &Settings,
    ) -> Result<Self> {
        Self::from_pipe(reader, label, settings)
    }

    /// Reads `reader` as a pipe: for one operation, and with no copy unless that needs to seek.
    pub(crate) fn from_pipe(
        reader: impl Read + Send + 'static,
        label: impl Display,
        settings: &Settings,
    ) -> Result<Self> {
        let origin = Origin::new(crate::sys::context(settings)?, label, false);
        Self::of_input(Input::of_pipe(reader, &origin))
    }

    pub(crate) fn of_file(mut file: File, origin: &Arc<Origin>) -> Result<Self> {
        let kind = file
            .metadata()
            .map_err(|cause| origin.read_failure(cause))?
            .file_type();
        if kind.is_dir() {
            let message = format_args!("{} is a directory, not a hufpack archive", origin.label);
            return Err(Error::new(ErrorKind::NotAnArchive, message));
        }
        let can_seek = (kind.is_file() || kind.is_block_device())
            && file.stream_position().is_ok_and(|at| at == 0);
        match can_seek.then(|| file.seek(std::io::SeekFrom::End(0))) {
            Some(Ok(len)) => Self::of_storage(&Storage {
                origin: Arc::clone(origin),
                file: Arc::new(file),
                len,
            }),
            _ => Self::of_input(Input::of_pipe(file, origin)),
        }
    }

    pub(crate) fn of_storage(storage: &Storage) -> Result<Self> {
        Self::of_input(Input::of_file(storage, 0))
    }

    fn of_input(mut input: Input) -> Result<Self> {
        refuse_foreign(&mut input)?;
        let storage = input.storage().cloned();
        Ok(Self {
            origin: Arc::clone(&input.origin),
            pipe: storage.is_none().then_some(input),
            storage,
            catalog: None,
        })
    }

    /// The selected entries in order of path, read from the index as they are needed.
    ///
    /// Each path comes once, as its latest whole entry; a later one that is not whole follows it.
    ///
    /// # Errors
    ///
    /// The iterator ends with an error if a pattern has matched nothing.
    pub fn entries(&mut self, selection: &Selection) -> Result<Entries> {
        let catalog = match self.pipe.take() {
            Some(pipe) => Arc::new(Catalog::of_pipe(pipe)?),
            None => self.catalog()?,
        };
        Ok(Entries(Some(Merged::new(&catalog, selection)?)))
    }

    /// The entry at exactly `path`, which costs one page of the index.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if there is none.
    pub fn entry(&mut self, path: impl AsRef<Path>) -> Result<Entry> {
        let path = path.as_ref();
        let stored = name::normalize(path.as_os_str().as_bytes()).0;
        let mut entries = Merged::new(&self.catalog()?, &Selection::new().include(path))?;
        while let Some(entry) = entries.next_entry()? {
            if entry.path == stored {
                return Ok(entry);
            }
        }
        let message = format_args!("{} is not in {}", escape_path(path), self.origin.label);
        Err(Error::new(ErrorKind::NotFound, message))
    }

    /// The content of one of this archive's files, which costs only the blocks that are read.
    ///
    /// # Errors
    ///
    /// Fails if `entry` has no content or is not whole.
    pub fn reader(&mut self, entry: &Entry) -> Result<EntryReader> {
        EntryReader::new(&self.catalog()?, entry)
    }

    /// What has been done with the archive so far, and what problems that met.
    pub fn report(&self) -> Report {
        self.origin.context.report()
    }

    pub(crate) fn is_pipe(&self) -> bool {
        self.storage.is_none()
    }

    /// The archive from its first byte.
    pub(crate) fn input(&mut self) -> Result<Input> {
        let file = self
            .storage
            .as_ref()
            .map(|storage| Input::of_file(storage, 0));
        file.or_else(|| self.pipe.take()).ok_or_else(|| {
            Error::invalid(format_args!(
                "{} is a pipe, and has been read",
                self.origin.label
            ))
        })
    }

    pub(crate) fn storage(&mut self) -> Result<Storage> {
        if self.storage.is_none() {
            self.storage = Some(self.input()?.spool()?);
        }
        Ok(self.storage.clone().expect("just set"))
    }

    pub(crate) fn catalog(&mut self) -> Result<Arc<Catalog>> {
        if self.catalog.is_none() {
            self.catalog = Some(Arc::new(Catalog::load(&self.storage()?)?));
        }
        Ok(self.catalog.clone().expect("just set"))
    }

    /// A scatter for a forward read.
    pub(crate) fn forward_scatter<S: Sink>(&self, sink: Arc<S>) -> Scatter<S> {
        Scatter::new(
            sink,
            &Arc::new(Decoders::new(&self.origin)),
            BlockMap::default(),
        )
    }

    /// A scatter for entries from the index.
    pub(crate) fn indexed_scatter<S: Sink>(&mut self, sink: Arc<S>) -> Result<Scatter<S>> {
        let catalog = self.catalog()?;
        Ok(Scatter::new(
            sink,
            &catalog.decoders,
            catalog.blocks.clone(),
        ))
    }

    /// Offers the selected entries of the index, and returns them, spent, for their `finish`.
    pub(crate) fn offer_all<G: EntryFilter>(
        &mut self,
        selection: &Selection,
        gate: &mut G,
        scatter: &mut Scatter<G::Sink>,
    ) -> Result<Merged> {
        let mut entries = Merged::new(&self.catalog()?, selection)?;
        let mut links = HashMap::new();
        while let Some(mut entry) = entries.next_entry()? {
            // A later name is given its first one's content, so that had better be its own.
            if entry.link != 0 && entry.is_whole() {
                let content = (entry.kind, entry.checksum, entry.size);
                if *links.entry((entry.segment, entry.link)).or_insert(content) != content {
                    entry.link = 0;
                    let message = format_args!(
                        "{}: {} differs in content from the file that it is a hard link to",
                        self.origin.label,
                        entry.label()
                    );
                    let context = &self.origin.context;
                    context.warn(WarningKind::Damaged, Some(&entry.path), message);
                }
            }
            offer(gate, scatter, entry)?;
        }
        scatter.drain()?;
        Ok(entries)
    }

    /// Tells a monitor that wants it how much content is selected.
    pub(crate) fn announce_total(&mut self, selection: &Selection) -> Result<()> {
        let context = Arc::clone(&self.origin.context);
        if !context.monitor().wants_total || self.is_pipe() {
            return Ok(());
        }
        let catalog = self.catalog()?;
        let mut total = catalog.content_bytes().unwrap_or(0);
        if selection.has_patterns() || catalog.segments.len() > 1 {
            let mut entries = Merged::new(&catalog, selection)?;
            total = 0;
            while let Some(entry) = entries.next_entry()? {
                total = total.saturating_add(entry.size);
            }
        }
        context.expect_bytes(total);
        Ok(())
    }

    /// Reports damage to the frames that reading by the index passes over.
    pub(crate) fn check_other_frames(&mut self) -> Result<()> {
        let mut scanner = Scanner::new(self.input()?);
        while scanner.next_event()?.is_some() {}
        Ok(())
    }
}

/// The iterator from [`Archive::entries`]. It ends after an error.
pub struct Entries(Option<Merged>);

impl Iterator for Entries {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        let ending = match self.0.as_mut()?.next_entry() {
            Ok(Some(entry)) => return Some(Ok(entry)),
            ending => ending,
        };
        let entries = self.0.take()?;
        ending.and_then(|_| entries.finish()).err().map(Err)
    }
}
