//! An archive that is open for reading.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::sync::Arc;

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{self, escape_path};
use crate::model::select::Selection;
use crate::read::content::entry_reader::{self, EntryReader};
use crate::read::content::ordered::OrderedReader;
use crate::read::folder::open_folder;
use crate::read::index::catalog::Catalog;
use crate::read::index::children::Children;
use crate::read::index::merge::Merged;
use crate::read::index::selected::Selected;
use crate::read::index::wanted::Wanted;
use crate::read::operation::{ArchiveFile, Need, Operation};
use crate::runtime::context::{Context, Settings};
use crate::runtime::monitor::Report;
use crate::store::archive_context::ArchiveContext;
use crate::store::folder::{Folder, FolderAddress};
use crate::store::input::Input;
use crate::store::read_at::ReadAt;
use crate::store::recording::Recording;
use crate::store::storage::Storage;
use crate::sys::access::readers_of;
use crate::sys::blocking::Blocking;
use crate::sys::handle::AsHandle;
use crate::sys::status::Status;

/// An archive that is open for reading: a hufpack archive or, with the features `tar` and `zip`, a
/// tar or zip file. Its content tells which.
///
/// A tar file may be in gzip, zstd, xz, bzip2, LZ4 or a hufpack stream. Any other content of the first
/// five is a stream to [`cat`](Self::cat), `grep`, `hash` and [`test`](Self::test). If a selected member
/// of a zip file is encrypted or has an unknown method, an operation on its content fails with
/// [`ErrorKind::Unsupported`] before it writes anything.
///
/// Any number of threads can use it, or its clones, at once. They share its index and its caches of
/// pages and blocks, so a block that several want is read and decoded once.
///
/// Damage does not stop an operation: it goes on with all that can be had, and says what could not
/// in its own [`Report`].
#[derive(Clone)]
pub struct Archive(Operation);

fn context(settings: &Settings) -> Result<Arc<Context>> {
    Ok(crate::sys::context(settings)?.for_archive())
}

impl Archive {
    /// Opens the file, device or FIFO at `path`, as [`from_file`](Self::from_file) does, or the folder
    /// of volumes there.
    ///
    /// # Errors
    ///
    /// Fails if it cannot be read, or is empty or of a known format that is not read.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        if path.as_ref().is_dir() {
            return Self::of_folder(&FolderAddress::Path(path.as_ref().into()), settings);
        }
        let archive = ArchiveContext::of_path(context(settings)?, path.as_ref());
        let failed = |cause| {
            archive.locate(Error::io(
                format_args!("cannot open {}", archive.label),
                cause,
            ))
        };
        Self::of_file(
            crate::sys::files::open_path(path.as_ref()).map_err(failed)?,
            archive,
        )
    }

    /// Reads `file` from its present position, with seeks if it allows them. Messages call it
    /// `label`.
    ///
    /// A pipe is listed, tested or extracted as it comes, and then allows no other operation. Any
    /// other first copies it to a temporary file, after which it is like a file.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_file(file: File, label: impl Display, settings: &Settings) -> Result<Self> {
        Self::of_file(file, ArchiveContext::new(context(settings)?, label))
    }

    /// Reads `reader` from front to back. Messages call it `label`.
    ///
    /// What is read is copied to a temporary file, so that any operations can follow each other. If
    /// there is no room for that, a first listing, test or extraction still works.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        label: impl Display,
        settings: &Settings,
    ) -> Result<Self> {
        let (recording, archive) = (
            Recording::new(reader),
            Arc::new(ArchiveContext::new(context(settings)?, label)),
        );
        Operation::open(
            Input::of_pipe(recording.clone(), &archive),
            Some(recording),
            None,
        )
        .map(Self)
    }

    /// Reads only those parts of `store` that are needed. Messages call it `label`.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_store(
        store: impl ReadAt + 'static,
        label: impl Display,
        settings: &Settings,
    ) -> Result<Self> {
        let archive = Arc::new(ArchiveContext::new(context(settings)?, label));
        Operation::open(
            Input::of_storage(&Storage::new(store, &archive)?, 0),
            None,
            None,
        )
        .map(Self)
    }

    /// Opens the archive at an `http://`, `https://` or `s3://BUCKET/KEY` URL, and fetches only the
    /// ranges that are needed. A server that gives no ranges is read as by
    /// [`from_reader`](Self::from_reader), with a notice. S3 is reached by the `AWS_*` variables
    /// and the AWS profile. A URL that ends in a slash is a folder of volumes.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open). Any operation fails with [`ErrorKind::Io`] if the object changes,
    /// or if a fault outlasts [`Settings::network_timeout`].
    #[cfg(feature = "remote")]
    pub fn open_url(url: &str, settings: &Settings) -> Result<Self> {
        Self::of_url(url, settings, true)
    }

    /// Like [`open_url`](Self::open_url), for a single operation. What a server gives without ranges is
    /// then read as a pipe is by [`from_file`](Self::from_file), and is copied only if need be.
    ///
    /// # Errors
    ///
    /// As for [`open_url`](Self::open_url).
    #[cfg(feature = "remote")]
    pub fn open_url_once(url: &str, settings: &Settings) -> Result<Self> {
        Self::of_url(url, settings, false)
    }

    /// `is_kept` says whether a download is copied, so that a second operation can follow.
    #[cfg(feature = "remote")]
    fn of_url(url: &str, settings: &Settings, is_kept: bool) -> Result<Self> {
        use crate::store::remote::url;
        let Some(address) = FolderAddress::of_url(url) else {
            return Self::of_object(url, settings, is_kept);
        };
        let is_web = url::split(url).is_some_and(|(scheme, _)| scheme != url::Scheme::S3);
        match Self::of_folder(&address, settings) {
            // A link to a file may end in a slash too.
            Err(error) if error.io_kind() == std::io::ErrorKind::NotFound && is_web => {
                Self::of_object(url, settings, is_kept).map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    #[cfg(feature = "remote")]
    fn of_object(url: &str, settings: &Settings, is_kept: bool) -> Result<Self> {
        use crate::store::remote::{self, Opened};
        let (label, context) = (remote::url::label(url), context(settings)?);
        match remote::open(url, &context)? {
            Opened::Ranges(object) => Self::from_store(object, label, settings),
            Opened::Whole(download) if is_kept => Self::from_reader(download, label, settings),
            Opened::Whole(download) => {
                let archive = Arc::new(ArchiveContext::new(context, label));
                Operation::open(Input::of_pipe(download, &archive), None, None).map(Self)
            }
        }
    }

    fn of_folder(address: &FolderAddress, settings: &Settings) -> Result<Self> {
        let context = context(settings)?;
        let folder = Arc::new(Folder::open(address.connect(&context)?)?);
        let status = folder.container.path().map(Status::of_path);
        let facts = status.and_then(Result::ok).map(|status| ArchiveFile {
            stamp: status.stamp,
            is_device: false,
            readers: folder.container.readers(),
        });
        let storage = open_folder(&folder, &context)?;
        Ok(Self(Operation::of_folder(&storage, facts)))
    }

    fn of_file(mut file: File, archive: ArchiveContext) -> Result<Self> {
        let status = Status::of(&file).map_err(|cause| archive.read_failure(cause))?;
        if status.is(EntryKind::Directory) {
            let message = format_args!("{} is a directory, not a hufpack archive", archive.label);
            return Err(archive.error(ErrorKind::NotAnArchive, message));
        }
        let can_seek = (status.is(EntryKind::File) || status.is(EntryKind::BlockDevice))
            && file.stream_position().is_ok_and(|position| position == 0)
            && file.size().is_ok();
        let facts = ArchiveFile {
            stamp: status.stamp,
            is_device: status.is(EntryKind::BlockDevice),
            readers: readers_of(file.as_handle()),
        };
        let archive = Arc::new(archive);
        let input = if can_seek {
            let len = Self::settled_len(&file).map_err(|cause| archive.read_failure(cause))?;
            let storage = Storage::new(file, &archive)?;
            Input::of_storage(&Storage { len, ..storage }, 0)
        } else {
            Input::of_pipe(Blocking(file), &archive)
        };
        Operation::open(input, None, Some(facts)).map(Self)
    }

    /// Sets the code page of the names in a zip file that are not marked as UTF-8. Only the first call
    /// counts, and it must come before any operation. Other formats have no use for one.
    #[cfg(feature = "zip")]
    #[must_use]
    pub fn name_encoding(self, encoding: crate::NameEncoding) -> Self {
        use crate::read::members::Container;
        if let Some(Container::Zip(file)) = self.0.foreign().map(|it| &it.container) {
            _ = file.name_encoding.set(encoding);
        }
        self
    }

    /// Whether it is a hufpack archive with no tar file in a stream, or of no known format.
    #[cfg(feature = "tar")]
    pub fn is_hufpack(&self) -> bool {
        self.0.foreign().is_none()
    }

    /// Whether it is an encrypted hufpack archive.
    pub fn is_encrypted(&self) -> bool {
        self.0.archive.is_encrypted()
    }

    /// The hufpack archive itself, where its stream holds a tar file whose members it would show.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotAnArchive`] if it is of another format.
    pub fn into_hufpack(self) -> Result<Self> {
        self.0.into_hufpack().map(Self)
    }

    /// The archive as of a snapshot: a [`Moment`](crate::Moment), or the snapshot and series that a
    /// [`Selection`] names. It shares this one's index and caches. Its methods go by that snapshot,
    /// unless they are given a selection that names another; only `test`, `layout` and `repair` still
    /// cover the whole file.
    ///
    /// # Errors
    ///
    /// Fails if there is no such snapshot, or if the selection has patterns.
    pub fn at(&self, moment: impl Into<Selection>) -> Result<Self> {
        let moment = moment.into();
        if moment.has_patterns() {
            return Err(Error::invalid("a view of a snapshot takes no patterns"));
        }
        let mut view = Self(self.0.clone());
        view.0.moment = Some(Arc::new(moment.clone()));
        let catalog = view.begin().catalog_with(&moment, Need::SomeContent)?;
        catalog.view(&moment)?;
        Ok(view)
    }

    /// The view of a new operation, with a report of its own.
    pub(crate) fn begin(&self) -> Operation {
        self.0.begin()
    }

    /// The selected entries in order of path, read from the index as they are needed.
    ///
    /// Each path comes once, as its latest whole entry; a later one that is not whole follows it.
    ///
    /// # Errors
    ///
    /// The iterator ends with an error if a pattern has matched nothing.
    pub fn entries(&self, selection: &Selection) -> Result<Entries> {
        let operation = self.begin();
        let catalog = operation.catalog_with(selection, Need::Entries)?;
        let selected = Selected::new(&catalog, selection)?;
        Ok(Entries::new(
            EntrySource::Selected(selected.into()),
            &operation,
        ))
    }

    /// The entry at exactly `path`, which costs one page of the index. It is the latest, even if that
    /// is not whole and an earlier one is.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if there is none.
    pub fn entry(&self, path: impl AsRef<Path>) -> Result<Entry> {
        let (catalog, stored) = (self.0.catalog()?, stored_path(path.as_ref())?);
        let view = catalog.view(&Selection::new())?;
        let mut entries = Merged::for_reader(&catalog, view, Wanted::top_of(&stored))?;
        let entry = entries.next_entry()?.filter(|entry| entry.path == stored);
        let entry = entry.map(|entry| entries.marked_successor(&entry).cloned().unwrap_or(entry));
        entry.ok_or_else(|| self.not_found(path.as_ref()))
    }

    /// What the directory at `path` holds, in order, without reading what lies deeper. The top
    /// directory is `.`, or the empty path.
    ///
    /// A directory that the archive has something in, but has no entry for, comes with mode 755.
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::NotFound`] if nothing is at `path`, and with
    /// [`ErrorKind::InvalidInput`] if that is not a directory.
    pub fn read_dir(&self, path: impl AsRef<Path>) -> Result<Entries> {
        let (path, operation) = (path.as_ref(), self.begin());
        match Children::new(
            &operation.catalog()?,
            &name::normalize(&name::of_typed(path)).0,
        )? {
            (children, Some(EntryKind::Directory)) => Ok(Entries::new(
                EntrySource::Children(children.into()),
                &operation,
            )),
            (_, Some(kind)) => Err(Error::invalid(format_args!(
                "{} is {}, not a directory",
                escape_path(path),
                kind.noun()
            ))
            .at(path)),
            (_, None) => Err(self.not_found(path)),
        }
    }

    fn not_found(&self, path: &Path) -> Error {
        let message = format_args!("{} is not in {}", escape_path(path), self.0.archive.label);
        Error::new(ErrorKind::NotFound, message).at(path)
    }

    /// The content of one of this archive's files, which costs only the blocks that are read.
    ///
    /// # Errors
    ///
    /// Fails if `entry` is from another archive, has no content, or is not whole.
    pub fn reader(&self, entry: &Entry) -> Result<EntryReader> {
        let (catalog, entry) = self.content_of(entry)?;
        Ok(EntryReader::new(&catalog.blocks, &entry))
    }

    /// Reads the content of `entry` from `position` into `buffer`, and returns the length read,
    /// which is short only at the end of the content.
    ///
    /// # Errors
    ///
    /// As for [`reader`](Self::reader); and with [`ErrorKind::Damaged`] if any of the bytes are lost.
    pub fn read_at(&self, entry: &Entry, buffer: &mut [u8], position: u64) -> Result<usize> {
        let (catalog, entry) = self.content_of(entry)?;
        let reader = OrderedReader::caching(&catalog.blocks, None);
        let cursor = self.0.extent_indexes().cursor_for(&entry, position);
        entry_reader::read_at(reader, &entry, cursor, buffer, position)
    }

    /// The CRC-32 of the content of `entry`, which is read if the entry
    /// [has no checksum](Entry::has_checksum).
    ///
    /// # Errors
    ///
    /// As for [`read_at`](Self::read_at).
    pub fn checksum(&self, entry: &Entry) -> Result<u32> {
        if entry.has_checksum() {
            return Ok(entry.checksum);
        }
        let (catalog, entry) = self.content_of(entry)?;
        entry_reader::checksum(OrderedReader::caching(&catalog.blocks, None), &entry)
    }

    /// The catalog, if it has the content of `entry`, and the entry as that catalog has it.
    fn content_of<'a>(&self, entry: &'a Entry) -> Result<(Catalog, Cow<'a, Entry>)> {
        let refuse = |kind, complaint: &dyn Display| {
            Err(Error::new(kind, format_args!("{} {complaint}", entry.label())).at(entry.path()))
        };
        let catalog = self.0.catalog()?;
        let own = if catalog.blocks.members.is_some() {
            // A listing of a tar or zip file does not say where the content is.
            let is_same = |own: &Entry| {
                (own.modified, own.size as u32) == (entry.modified, entry.size as u32)
            };
            self.entry(entry.path())
                .ok()
                .filter(is_same)
                .map(Cow::Owned)
        } else {
            let segment = catalog.segments.get(entry.segment as usize);
            let is_own = segment.is_some_and(|segment| segment.mark.0 == entry.found_in.0);
            is_own.then_some(Cow::Borrowed(entry))
        };
        if !entry.kind.has_content() {
            let complaint = format_args!("is {}, and has no content", entry.kind.noun());
            return refuse(ErrorKind::InvalidInput, &complaint);
        }
        let Some(own) = own else {
            let label = &self.0.archive.label;
            let complaint = format_args!("is an entry of another archive than {label}");
            return refuse(ErrorKind::InvalidInput, &complaint);
        };
        match own.status.complaint() {
            Some(complaint) => refuse(ErrorKind::Damaged, &complaint),
            None => Ok((catalog, own)),
        }
    }
}

fn stored_path(path: &Path) -> Result<Vec<u8>> {
    match &name::of_typed(path)[..] {
        b"" => Err(Error::invalid("a path to select is empty")),
        typed => Ok(name::normalize(typed).0),
    }
}

/// The iterator from [`Archive::entries`] and [`Archive::read_dir`]. It ends after an error.
pub struct Entries {
    source: Option<EntrySource>,
    context: Arc<Context>,
}

impl Entries {
    fn new(source: EntrySource, operation: &Operation) -> Self {
        Self {
            source: Some(source),
            context: Arc::clone(operation.context()),
        }
    }

    /// The problems that have been met so far. If there are any, entries may be missing.
    pub fn report(&self) -> Report {
        self.context.report()
    }
}

enum EntrySource {
    Selected(Box<Selected>),
    Children(Box<Children>),
}

impl Iterator for Entries {
    type Item = Result<Entry>;

    #[inline]
    fn next(&mut self) -> Option<Result<Entry>> {
        let next = match self.source.as_mut()? {
            EntrySource::Children(children) => children.next_entry(),
            EntrySource::Selected(selected) => match selected.next_entry() {
                Ok(None) => selected.finish().map(|()| None),
                next => next,
            },
        };
        if !matches!(next, Ok(Some(_))) {
            self.source = None;
        }
        next.transpose()
    }
}
