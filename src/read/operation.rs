//! One operation's view of an open archive.

use std::sync::{Arc, Mutex};

use crate::model::error::{ErrorKind, Result};
use crate::model::select::Selection;
use crate::read::content::blocks::Blocks;
use crate::read::content::extent_index::ExtentIndexes;
use crate::read::content::scatter::{EntryFilter, Scatter, Sink};
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::links::LinkCheck;
use crate::read::index::rebuild::scan_segments;
use crate::read::index::selected::Selected;
#[cfg(feature = "tar")]
use crate::read::members::{Container, Foreign, has_named_entries, recognize};
use crate::read::scan::Scanner;
use crate::read::unlock::unlock;
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::monitor::Report;
use crate::store::archive_context::{ArchiveContext, Damage};
use crate::store::input::Input;
use crate::store::recording::Recording;
use crate::store::storage::Storage;
use crate::sys::status::Stamp;

/// One operation on an open archive. It has a report of its own, and shares the store, the index and the caches with all the others.
#[derive(Clone)]
pub struct Operation {
    pub archive: Arc<ArchiveContext>,
    /// The snapshot and the series that it shows, unless that is all of the archive.
    pub moment: Option<Arc<Selection>>,
    shared: Arc<SharedArchive>,
}

struct SharedArchive {
    /// The archive context of the archive as a whole, which hears of all that any operation meets.
    archive: Arc<ArchiveContext>,
    frames: FrameReader,
    extent_indexes: ExtentIndexes,
    bytes: Mutex<ArchiveBytes>,
    /// With the damage that loading it met, which counts for every operation that uses it.
    catalog: Mutex<Option<(Catalog, Arc<Damage>)>>,
    file: Option<ArchiveFile>,
    /// Unless it is simply a hufpack archive.
    #[cfg(feature = "tar")]
    foreign: Option<Foreign>,
}

/// How much of a tar or zip file's members an operation needs.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "tar"), allow(dead_code))]
pub enum Need {
    /// No content, and so no copy of a pipe.
    Entries,
    /// Any part of any member, later on. One that cannot be decoded is an error when it is read.
    SomeContent,
    /// Parts of the selected members. One that cannot be decoded is an error at once.
    Ranges,
    /// The same, for members that are each read to the end, and so checked.
    AllContent,
}

/// The file that an archive is in, as it was when it was opened.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "tar"), allow(dead_code))]
pub struct ArchiveFile {
    pub stamp: Stamp,
    pub is_device: bool,
    /// Who may read it, and so may read a copy.
    pub readers: Readers,
}

enum ArchiveBytes {
    Stored(Storage),
    /// The input until an operation takes it, and the way to read it again.
    Pipe(Option<Input>, Option<Recording>),
}

impl SharedArchive {
    fn new(input: Input, recording: Option<Recording>, file: Option<ArchiveFile>) -> Self {
        let archive = Arc::clone(&input.archive);
        let bytes = match input.storage() {
            Some(storage) => ArchiveBytes::Stored(storage.clone()),
            None => ArchiveBytes::Pipe(Some(input), recording),
        };
        Self {
            frames: FrameReader::new(&archive),
            archive,
            bytes: Mutex::new(bytes),
            catalog: Mutex::default(),
            extent_indexes: ExtentIndexes::new(),
            file,
            #[cfg(feature = "tar")]
            foreign: None,
        }
    }
}

impl Operation {
    /// Opens an archive of any format that is built in.
    pub fn open(
        input: Input,
        recording: Option<Recording>,
        file: Option<ArchiveFile>,
    ) -> Result<Self> {
        #[cfg(feature = "tar")]
        {
            let (input, container) = recognize(input, file.is_some_and(|it| it.is_device))?;
            let input = match container {
                None | Some(Container::TarInStream) => unlock(input)?,
                Some(_) if input.archive.context.settings.keys.can_decrypt() => {
                    return Err(input.archive.not_encrypted());
                }
                Some(_) => input,
            };
            let is_plain_archive =
                matches!(container, Some(Container::TarInStream)) && has_named_entries(&input)?;
            Ok(Self::of(SharedArchive {
                foreign: container.filter(|_| !is_plain_archive).map(Foreign::new),
                ..SharedArchive::new(input, recording, file)
            }))
        }
        #[cfg(not(feature = "tar"))]
        Ok(Self::of(SharedArchive::new(
            unlock(input)?,
            recording,
            file,
        )))
    }

    /// Opens the segments of a folder, whose key has been settled.
    pub fn of_folder(storage: &Storage, file: Option<ArchiveFile>) -> Self {
        Self::of(SharedArchive::new(
            Input::of_storage(storage, 0),
            None,
            file,
        ))
    }

    fn of(shared: SharedArchive) -> Self {
        Self {
            archive: Arc::clone(&shared.archive),
            moment: None,
            shared: Arc::new(shared),
        }
    }

    /// What the input is, unless it is simply a hufpack archive.
    #[cfg(feature = "tar")]
    pub fn foreign(&self) -> Option<&Foreign> {
        self.shared.foreign.as_ref()
    }

    /// The input as the hufpack archive that it is, even if that holds a tar file in a stream.
    pub fn into_hufpack(self) -> Result<Self> {
        #[cfg(feature = "tar")]
        if self.foreign().is_some() {
            let mut input = self.input()?;
            if !self.archive.is_encrypted() {
                input = unlock(input)?;
            }
            return Ok(Self::of(SharedArchive::new(input, None, self.shared.file)));
        }
        Ok(self)
    }

    /// The view of a new operation.
    pub fn begin(&self) -> Self {
        Self {
            archive: self.shared.archive.for_operation(),
            ..self.clone()
        }
    }

    /// The view of an operation that nobody hears of.
    #[cfg(feature = "tar")]
    pub fn silent(&self) -> Self {
        Self {
            archive: self.archive.silent(),
            ..self.clone()
        }
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.archive.context
    }

    pub fn report(&self) -> Report {
        self.context().report()
    }

    /// The stamp of the archive's file when it was opened, if it is in one.
    pub fn stamp(&self) -> Option<Stamp> {
        self.shared.file.map(|file| file.stamp)
    }

    /// Who may read the archive, and so may read a copy.
    #[cfg(feature = "tar")]
    pub fn readers(&self) -> Readers {
        self.shared.file.map_or(Readers::Everyone, |it| it.readers)
    }

    /// Whether it can be read at any position without being copied first.
    #[cfg(feature = "tar")]
    pub fn is_stored(&self) -> bool {
        matches!(*lock(&self.shared.bytes), ArchiveBytes::Stored(_))
    }

    /// Whether a reading from its first byte can be followed by another.
    #[cfg(feature = "tar")]
    pub fn can_read_again(&self) -> bool {
        !matches!(*lock(&self.shared.bytes), ArchiveBytes::Pipe(_, None))
    }

    /// The input, if it is a pipe that nobody has read yet.
    pub fn take_pipe(&self) -> Option<Input> {
        let ArchiveBytes::Pipe(input, _) = &mut *lock(&self.shared.bytes) else {
            return None;
        };
        let mut input = input.take()?;
        input.archive = Arc::clone(&self.archive);
        Some(input)
    }

    /// The archive from its first byte.
    pub fn input(&self) -> Result<Input> {
        match self.take_pipe() {
            Some(pipe) => Ok(pipe),
            None => Ok(Input::of_storage(&self.storage()?, 0)),
        }
    }

    /// The archive at any position, for which a pipe is copied to a temporary file.
    pub fn storage(&self) -> Result<Storage> {
        let bytes = &mut *lock(&self.shared.bytes);
        let storage = match bytes {
            ArchiveBytes::Stored(storage) => return Ok(storage.reporting_to(&self.archive)),
            ArchiveBytes::Pipe(_, Some(recording)) => recording.finish(&self.archive)?,
            ArchiveBytes::Pipe(input, None) => {
                let message = format_args!("{} is a pipe, and has been read", self.archive.label);
                input
                    .take()
                    .ok_or_else(|| self.archive.error(ErrorKind::InvalidInput, message))?
                    .spool()?
            }
        };
        *bytes = ArchiveBytes::Stored(storage.clone());
        Ok(storage.reporting_to(&self.archive))
    }

    pub fn extent_indexes(&self) -> &ExtentIndexes {
        &self.shared.extent_indexes
    }

    /// The catalog of all entries, with their content. It is loaded once.
    pub fn catalog(&self) -> Result<Catalog> {
        #[cfg(feature = "tar")]
        if self.foreign().is_some() {
            return self.catalog_with(&self.moment.clone().unwrap_or_default(), Need::SomeContent);
        }
        self.hufpack_catalog()
    }

    /// The same for the archive itself, even if its stream holds a tar file.
    pub fn hufpack_catalog(&self) -> Result<Catalog> {
        let (catalog, damage) = self.load_index()?;
        self.archive.report_all(&damage)?;
        Ok(catalog)
    }

    /// A catalog for an operation that reads all that `selection` selects. That of a tar or zip file
    /// may lack the rest.
    pub fn catalog_for(&self, selection: &Selection) -> Result<Catalog> {
        self.catalog_with(selection, Need::AllContent)
    }

    /// Damage is reported, unless all of it comes after the segment that `selection` names.
    pub fn catalog_with(&self, selection: &Selection, need: Need) -> Result<Catalog> {
        self.archive.key()?;
        #[cfg(feature = "tar")]
        if let Some(foreign) = self.foreign() {
            return foreign.catalog(self, selection, need);
        }
        let (catalog, damage) = if need == Need::Entries
            && let Some(pipe) = self.take_pipe()
        {
            self.scan_index(pipe)?
        } else {
            self.load_index()?
        };
        if !damage.keys().all(|&at| catalog.is_after(at, selection)) {
            self.archive.report_all(&damage)?;
        }
        Ok(catalog)
    }

    /// The catalog of a hufpack archive, and the damage that loading it met, which has not been reported.
    fn load_index(&self) -> Result<(Catalog, Arc<Damage>)> {
        self.archive.key()?;
        let (catalog, damage) = match &mut *lock(&self.shared.catalog) {
            Some(known) => known.clone(),
            unknown => {
                let silent = self.archive.silent();
                let catalog = Catalog::load(
                    &self.storage()?.reporting_to(&silent),
                    &self.shared.frames.reporting_to(&silent),
                )?;
                let damage = Arc::new(silent.found_damage());
                unknown.insert((catalog, damage)).clone()
            }
        };
        let mut catalog = catalog.reporting_to(&self.archive);
        catalog.moment.clone_from(&self.moment);
        Ok((catalog, damage))
    }

    /// Like `load_index`, for a pipe whose content is not needed, and so is not copied.
    fn scan_index(&self, mut pipe: Input) -> Result<(Catalog, Arc<Damage>)> {
        let silent = self.archive.silent();
        pipe.archive = Arc::clone(&silent);
        let frames = FrameReader::new(&silent);
        let segments = scan_segments(&mut Scanner::new(pipe), &frames, None)?;
        let blocks = Blocks::new(frames, Storage::new(Vec::new(), &silent)?);
        let catalog = Catalog::new(blocks, segments).reporting_to(&self.archive);
        Ok((catalog, Arc::new(silent.found_damage())))
    }
}

/// A scatter for entries from the index.
pub fn indexed_scatter<S: Sink>(catalog: &Catalog, sink: Arc<S>) -> Scatter<S> {
    let mut scatter = Scatter::new(sink, catalog.blocks.clone());
    if catalog
        .segments
        .iter()
        .any(|segment| segment.header.shared_extents)
    {
        scatter.expect_shared_blocks();
    }
    scatter
}

/// The memory of the entries that a filter is shown at a time.
const LOOK_AHEAD_WEIGHT: usize = 128 << 10;

/// Offers the selected entries, and returns them, spent, for their `finish`.
pub fn offer_all<F: EntryFilter>(
    catalog: &Catalog,
    selection: &Selection,
    filter: &mut F,
    scatter: &mut Scatter<F::Sink>,
) -> Result<Selected> {
    let (mut entries, mut links) = (Selected::new(catalog, selection)?, LinkCheck::default());
    let mut charge = catalog.archive().charge("the hard links");
    let mut ahead = Vec::new();
    loop {
        let mut weight = 0;
        while weight < LOOK_AHEAD_WEIGHT
            && let Some(mut entry) = entries.next_entry()?
        {
            entries.mention_stand_in(&entry);
            links.check(&mut entry, catalog.archive());
            weight += entry.weight();
            ahead.push(entry);
        }
        charge.set(links.memory())?;
        filter.look_ahead(&ahead)?;
        for entry in ahead.drain(..) {
            filter.offer(entry, scatter)?;
        }
        if weight < LOOK_AHEAD_WEIGHT {
            break;
        }
    }
    scatter.drain()?;
    Ok(entries)
}

/// Tells a monitor that wants it how much content is selected, apart from holes.
pub fn announce_total(catalog: &Catalog, selection: &Selection) -> Result<()> {
    let context = &catalog.archive().context;
    if !context.monitor().wants_total {
        return Ok(());
    }
    let (mut entries, mut total) = (Selected::new(catalog, selection)?, 0u64);
    while let Some(entry) = entries.next_entry()? {
        total = total.saturating_add(entry.data_len());
    }
    context.expect_bytes(total);
    Ok(())
}

/// Like [`announce_total`], for every version of every file. Of their holes, only those of the
/// latest versions are known in advance.
pub fn announce_total_of_all_versions(catalog: &Catalog) -> Result<()> {
    let mut entries = Selected::new(catalog, &Selection::new())?;
    let mut total = catalog.content_bytes().unwrap_or(0);
    while let Some(entry) = entries.next_entry()? {
        total = total.saturating_sub(entry.size - entry.data_len());
    }
    catalog.archive().context.expect_bytes(total);
    Ok(())
}
