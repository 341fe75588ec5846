//! Writing one more segment at the end of an archive, for `append` and `backup`.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use super::change::{Change, Changing, Claim};
use super::keys::{KeyToAdd, for_first_segment, key_to_add};
use super::locked::Locked;
use super::volumes::LostVolumes;
use crate::format::head::PartKind;
use crate::format::header::HEADER_LEN;
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{ErrorKind, Result, plural};
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::archive_context::Damage;
use crate::store::folder::{FolderAddress, FolderWriter, Transaction};
use crate::sys;
use crate::sys::access::Restriction;
use crate::sys::handle::AsHandle;
use crate::sys::writeback::{Backlog, sync};
use crate::write::{ArchiveWriter, CreateOptions, PriorSegment, PriorSegments, Reuse, SegmentPlan};

/// An archive that is open to be changed, and known to take the keys of what is to be added.
pub struct Appender {
    changing: Changing,
    pub catalog: Catalog,
    prior: PriorSegments,
    /// Whether the key has a new voucher, so that a segment must be written even if it is empty.
    is_adopted: bool,
}

/// What a new segment is written to.
pub enum End {
    File(Tail),
    Folder(Box<FolderWriter>),
}

impl Appender {
    /// `None` if there is no file at `path`. A folder is begun if there is none.
    pub fn open(
        path: &Path,
        context: &Arc<Context>,
        change: Change,
        options: &CreateOptions,
    ) -> Result<Option<Self>> {
        options.check()?;
        if let Some(address) = FolderAddress::of_path_or_url(path) {
            return Self::of_folder(&address, context, change, options).map(Some);
        }
        options.refuse_volume_size()?;
        match Changing::open(path, context, change) {
            Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::NotFound) => Ok(None),
            opened => Self::new(opened?, options).map(Some),
        }
    }

    fn of_folder(
        address: &FolderAddress,
        context: &Arc<Context>,
        change: Change,
        options: &CreateOptions,
    ) -> Result<Self> {
        let transaction = Arc::new(Transaction::open(address, context, true)?);
        let open = |options: &_| Self::new(Changing::of_folder(&transaction, change)?, options);
        if !transaction.folder().is_empty() {
            return open(options);
        }
        // The packs of a first backup that was stopped are of use only if they are sound and have
        // the keys that this run would choose.
        let options = for_first_segment(options).adopt(false);
        let mut exact = options.clone();
        if !options.plain {
            let keys = exact
                .encryption
                .or_else(|| options.settings.keys.for_writing());
            exact.encryption = keys.map(|keys| keys.naming_every_reader());
        }
        let resumed = transaction.lost.is_empty().then(|| open(&exact));
        match resumed {
            Some(Err(error)) if matches!(error.kind(), ErrorKind::Io(_) | ErrorKind::Cancelled) => {
                Err(error)
            }
            Some(Ok(appender)) => Ok(appender),
            Some(Err(_)) | None => {
                let mut head = transaction.head();
                head.parts.clear();
                transaction.swap(head)?;
                open(&options)
            }
        }
    }

    fn new(changing: Changing, options: &CreateOptions) -> Result<Self> {
        let catalog = changing.catalog.clone();
        let is_new_folder =
            matches!(changing.claim, Claim::Folder(_)) && catalog.holders().count() == 0;
        let KeyToAdd { key, is_adopted } = if is_new_folder {
            KeyToAdd::default()
        } else {
            key_to_add(&catalog, options)?
        };
        let mut prior = PriorSegments::with_key(key);
        prior.last_id = catalog.segments.iter().rev().find_map(|it| it.note.id);
        Ok(Self {
            changing,
            catalog,
            prior,
            is_adopted,
        })
    }

    /// Whether the new segment will be the archive's first, as it can be in a folder.
    pub fn is_first(&self) -> bool {
        self.catalog.segments.is_empty() && matches!(self.changing.claim, Claim::Folder(_))
    }

    /// Tells `reuse` of the blocks in volumes that are missing or cut. Returns that damage, which
    /// nobody has been told of.
    pub fn avoid_lost_volumes(&self, reuse: &mut Reuse) -> Damage {
        let Claim::Folder(transaction) = &self.changing.claim else {
            return Damage::new();
        };
        let lost = LostVolumes::new(&self.catalog, transaction);
        reuse.damaged.extend(lost.blocks);
        lost.damage
    }

    /// Offers the new segment all that earlier ones lend, apart from the blocks that `reuse` knows
    /// to be damaged, and tells `reuse` their numbers.
    pub fn learn_chunks(&mut self, reuse: &mut Reuse) -> Result<()> {
        let (catalog, prior) = (&self.catalog, &mut self.prior);
        let budget = &catalog.archive().context.budget;
        let mut charge = budget.charge("the table of the chunks that are stored");
        for number in catalog.holders() {
            let Some(mut source) = PriorSegment::of(catalog, number) else {
                continue;
            };
            reuse.first_borrowed.insert(number, prior.next_borrowed());
            source.chunks = catalog.chunks(number)?;
            (source.chunks).retain_mut(|chunk| {
                let mut extents = chunk.extents.iter_mut();
                extents.all(|extent| reuse.borrow_extent(number, extent))
            });
            prior.add_source(source)?;
            charge.set(prior.memory())?;
        }
        Ok(())
    }

    /// Adds a segment with what `fill` gives it, unless that is nothing and it is no snapshot. After
    /// a failure the archive is as it was, though a folder may have more packs.
    pub fn write(
        self,
        snapshot: SnapshotInfo,
        options: &CreateOptions,
        fill: impl FnOnce(&mut ArchiveWriter<End>) -> Result<()>,
    ) -> Result<Report> {
        let Claim::Folder(transaction) = &self.changing.claim else {
            return self.write_segment(snapshot, options, fill);
        };
        let transaction = Arc::clone(transaction);
        let count_packs = || transaction.head().parts_of(PartKind::Pack).len() as u64;
        let before = count_packs();
        self.write_segment(snapshot, options, fill).inspect_err(|_| {
            if let added @ 1.. = count_packs() - before {
                let (label, packs) = (transaction.container.label(), plural(added, "pack"));
                transaction.context.notice(format_args!(
                    "{label} keeps {packs} of what was read, which the next backup need not send again"
                ));
            }
        })
    }

    fn write_segment(
        self,
        snapshot: SnapshotInfo,
        options: &CreateOptions,
        fill: impl FnOnce(&mut ArchiveWriter<End>) -> Result<()>,
    ) -> Result<Report> {
        let is_first = self.is_first();
        let (changing, archive) = (&self.changing, self.catalog.archive());
        let context = &archive.context;
        changing.refuse_damage()?;
        let mut options = if is_first {
            for_first_segment(options)
        } else {
            options.clone()
        };
        let (start, mut undo) = (self.catalog.blocks.storage.len, None);
        let end = match &changing.claim {
            Claim::File(locked) => {
                let doomed = Arc::clone(&locked.file);
                undo = Some(context.step()?.tentative(move || _ = doomed.set_len(start)));
                End::File(Tail::new(locked, start))
            }
            Claim::Folder(transaction) => {
                let mut writer = FolderWriter::new(transaction, options.volume_size)?;
                writer.makes_checkpoints = true;
                options = options.for_folder(Some(&writer));
                End::Folder(Box::new(writer))
            }
        };
        let plan = SegmentPlan {
            is_pending: matches!(end, End::File(_)),
            shares: snapshot.is_standalone() || self.prior.has_sources(),
            snapshot,
            prior: self.prior,
            ..SegmentPlan::default()
        };
        let mut writer =
            ArchiveWriter::start(end, &archive.label, Arc::clone(context), &options, plan)?;
        match &changing.claim {
            Claim::File(locked) => writer.skip_file(&locked.file)?,
            Claim::Folder(transaction) => writer.skip_folder(transaction.container.path()),
        }
        fill(&mut writer)?;
        // The index that the new entries were compared with has all been read only now.
        changing.refuse_damage()?;
        let finished = if self.is_adopted || is_first {
            Some(writer.finish()?)
        } else {
            writer.finish_unless_empty()?
        };
        let (end, report) = finished.unzip();
        if let (Claim::File(locked), Some(undo)) = (&changing.claim, undo) {
            let synced = sync(&locked.file);
            let step = context.step()?;
            if end.is_some() {
                synced
                    .and_then(|()| locked.mark_complete(start))
                    .map_err(|cause| locked.failure(cause))?;
            }
            step.keep(undo);
            locked.confirm_name()?;
        } else if let Some(End::Folder(writer)) = end {
            writer.commit()?;
        }
        Ok(report.unwrap_or_else(|| context.report()))
    }
}

impl Write for End {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(tail) => tail.write(bytes),
            Self::Folder(writer) => writer.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The end of the archive. Nothing is written to it once the append has been undone.
pub struct Tail {
    file: Arc<File>,
    context: Arc<Context>,
    start: u64,
    written: u64,
    backlog: Backlog,
    restriction: Restriction,
}

impl Tail {
    fn new(locked: &Locked, start: u64) -> Self {
        Self {
            file: Arc::clone(&locked.file),
            context: Arc::clone(&locked.archive.context),
            start,
            written: 0,
            backlog: Backlog::default(),
            restriction: Restriction::new(locked.archive.is_encrypted()),
        }
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        let _step = self.context.step()?;
        (self.restriction).keep_up(self.file.as_handle(), &self.context.audience)?;
        if self.written == 0 {
            bytes = &bytes[..bytes.len().min(HEADER_LEN)];
        }
        sys::write_at(&self.file, bytes, self.start + self.written)?;
        if self.written == 0 {
            // After a power cut, frames must not be found without the mark that disowns them.
            sync(&self.file)?;
        }
        self.written += bytes.len() as u64;
        self.backlog.add(&self.file, bytes.len());
        Ok(bytes.len())
    }
}
