//! Making one archive with many processes, for the Python package's cluster.
//!
//! Each worker writes its share of the paths into a folder, as packs and a segment. The process that
//! began the job then lists all their entries in one segment. Where the archive is that folder, the
//! segment borrows the packs as they are; where it is a file, their blocks are copied into it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use zeroize::Zeroizing;

use super::rewrite::{Plan, join_parts};
use crate::format::cipher::ArchiveKey;
use crate::format::head::{Head, PartKind};
use crate::format::names::Format;
use crate::format::scope::Scope;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name;
use crate::read::content::blocks::Blocks;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::packs::{Packs, load_segment};
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::archive_context::{ArchiveContext, KeyState};
use crate::store::destination::Destination;
use crate::store::folder::{Folder, FolderAddress, FolderWriter, Transaction, VolumeWriter};
use crate::store::pending::PendingArchive;
use crate::store::storage::Storage;
use crate::write::{
    ArchiveWriter, CreateOptions, Inputs, OwnFiles, PriorSegments, SegmentPlan, open_output,
    start_folder, survey,
};

/// Something to store: its path, its size, and a number that it shares with its hard links.
pub type Item = (PathBuf, u64, Option<u64>);

/// An archive whose parts are being written.
pub struct Job {
    /// The folder that the workers write to.
    folder: FolderWriter,
    /// The archive, unless it is that folder.
    single: Option<PendingArchive>,
    context: Arc<Context>,
    options: CreateOptions,
    key: Option<Arc<ArchiveKey>>,
    scope: Option<Scope>,
}

impl Job {
    /// Walks `paths`, and returns all that they hold. Unless `destination` is a folder, the workers
    /// write to the empty directory `scratch`.
    pub fn begin(
        destination: Destination,
        scratch: Option<&Path>,
        paths: &[PathBuf],
        options: &CreateOptions,
    ) -> Result<(Self, Vec<Item>)> {
        if destination.chosen_format()? != Format::Hufpack {
            return Err(Error::invalid("a cluster makes no tar or zip file"));
        }
        let context = crate::sys::context(&options.settings)?;
        options.check()?;
        let (inputs, key) = (Inputs::new(paths, options)?, options.new_key()?);
        let (folder, single) = match (destination.folder(), scratch) {
            (Some(address), _) => (start_folder(&address, &context, options)?, None),
            (None, Some(scratch)) => {
                let single = open_output(destination, &context, options)?;
                let address = FolderAddress::Path(scratch.into());
                (start_folder(&address, &context, options)?, Some(single))
            }
            (None, None) => return Err(Error::invalid("a file needs a directory for its parts")),
        };
        let own_files = single.as_ref().map(OwnFiles::of_output).transpose()?;
        let mut own_files = own_files.unwrap_or_default();
        own_files.add_folder(folder.transaction.container.path());
        let mut walking = options.clone();
        walking.xattrs = false;
        let (found, scope) = survey(inputs, own_files, &context, &walking)?;
        let items = found.into_iter();
        let items = items.map(|it| (name::as_path(&it.path).to_path_buf(), it.size, it.link));
        let job = Self {
            folder,
            single,
            context,
            options: options.clone(),
            key,
            scope,
        };
        Ok((job, items.collect()))
    }

    /// What [`write_part`] needs. It holds the archive's key, if there is one.
    pub fn ticket(&self) -> Ticket {
        let key = self.key.as_ref().map(|key| {
            let opened = key.opened("");
            Zeroizing::new([&opened.secret[..], opened.wrapped].concat())
        });
        Ticket {
            head: self.folder.kept.to_bytes(),
            key,
        }
    }

    /// Makes the archive of `parts`, which [`write_part`] has returned. The report has its length.
    pub fn finish(self, parts: &[Vec<u8>]) -> Result<Report> {
        let folder = self.own_folder();
        self.join(parts).inspect_err(|_| clear(folder))
    }

    /// Deletes what the workers have written so far, and leaves the archive as it was.
    pub fn abandon(self) {
        clear(self.own_folder());
    }

    /// The folder, unless it is the caller's to remove.
    fn own_folder(&self) -> Option<Arc<Transaction>> {
        (self.single.is_none()).then(|| Arc::clone(&self.folder.transaction))
    }

    fn join(mut self, parts: &[Vec<u8>]) -> Result<Report> {
        let mut head = self.folder.kept.clone();
        for part in parts {
            head.parts.extend(parse(part)?.parts);
        }
        head.parts.sort_by_key(|part| part.kind());
        let transaction = Arc::clone(&self.folder.transaction);
        if let Some(message) = transaction.list_again(&head)? {
            let label = transaction.container.label();
            let message = format_args!("{label}: a part has not arrived: {message}");
            return Err(transaction.explain(Error::new(ErrorKind::Damaged, message)));
        }
        let plan = self.plan(&head)?;
        let mut scope = self.scope.take();
        for segment in 0..plan.catalog.segments.len() as u32 {
            if let (Some(scope), Some(own)) = (&mut scope, plan.catalog.scope(segment)?) {
                scope.left_out.extend(own.left_out);
            }
        }
        let (output, _scratch) = match self.single {
            Some(single) => (single, Some(self.folder)),
            None => {
                self.folder.kept.parts = head.parts_of(PartKind::Pack).to_vec();
                (PendingArchive::in_folder(self.folder), None)
            }
        };
        let (output, archive_bytes) = join_parts(plan, scope, output, &self.options, self.key)?;
        output.commit()?;
        Ok(Report {
            archive_bytes,
            ..self.context.report()
        })
    }

    /// The plan for one segment with the entries of all that `head` lists. No segment there names the
    /// one before it, so each is loaded by itself.
    fn plan(&self, head: &Head) -> Result<Plan> {
        let container = Arc::clone(&self.folder.transaction.container);
        let folder = Arc::new(Folder::new(container, head.clone()));
        let archive =
            Arc::new(ArchiveContext::of_folder(Arc::clone(&self.context), &folder).strict());
        archive.settle_key_state(self.key.clone().map_or(KeyState::Plain, KeyState::Open));
        let (storage, frames) = (
            Storage::of_folder(&folder, &archive),
            FrameReader::new(&archive),
        );
        let mut segments = Vec::new();
        for range in folder.ranges_of(PartKind::Segment) {
            segments.extend(load_segment(&storage, range, &frames)?);
        }
        let last = (segments.len() as u32).checked_sub(1);
        let last = last.ok_or_else(|| Error::invalid("an archive needs a part"))?;
        let mut blocks = Blocks::new(frames.clone(), storage.clone());
        blocks.packs = Packs::load(&storage, &frames)?;
        Plan::new(&Catalog::new(blocks, segments), &[last], None)
    }
}

fn clear(folder: Option<Arc<Transaction>>) {
    if let Some(folder) = folder.filter(|it| it.list_again(&it.head()).is_ok()) {
        folder.clear_strays();
    }
}

/// What a worker needs to know of a [`Job`].
pub struct Ticket {
    /// That of the folder, without any parts.
    pub head: Vec<u8>,
    /// The archive key, and then its stored form.
    pub key: Option<Zeroizing<Vec<u8>>>,
}

fn parse(head: &[u8]) -> Result<Head> {
    Head::parse(head).map_err(|fault| Error::invalid(format_args!("a part's head {fault}")))
}

/// Stores `paths`, without what they hold, in the `folder` of a job. Returns what [`Job::finish`]
/// takes. Every attempt has volumes and keys of its own, so two may run at once.
pub fn write_part(
    folder: &Path,
    ticket: &Ticket,
    paths: &[PathBuf],
    options: &CreateOptions,
) -> Result<(Vec<u8>, Report)> {
    let context = crate::sys::context(&options.settings)?;
    let address = FolderAddress::of_path_or_url(folder);
    let address = address.ok_or_else(|| Error::invalid("a part needs a folder"))?;
    let (container, mut head) = (address.connect(&context)?, parse(&ticket.head)?);
    context.audience.narrow(container.readers());
    let key = ticket.key.as_ref().map(|bytes| {
        let (secret, wrapped) = (bytes.split_first_chunk())
            .ok_or_else(|| Error::invalid("a part's key is cut short"))?;
        Ok::<_, Error>(Arc::new(ArchiveKey::new(
            (*secret).into(),
            wrapped.to_vec(),
        )))
    });
    let key = key.transpose()?;
    let mut options = options.clone().plain(key.is_none()).recursive(false);
    (options.pack_len, options.paths_are_listed) = (Some(head.volume_size), true);
    let plan = SegmentPlan {
        has_packs: true,
        prior: PriorSegments::with_key(key),
        ..SegmentPlan::default()
    };
    let (label, inputs) = (container.label().to_owned(), Inputs::new(paths, &options)?);
    let volumes = VolumeWriter::new(container, &head, &context)?;
    let mut writer = ArchiveWriter::start(volumes, &label, context, &options, plan)?;
    writer.add_inputs(inputs, None)?;
    let (mut volumes, report) = writer.finish()?;
    head.parts = volumes.take_parts()?.0;
    head.parts.sort_by_key(|part| part.kind());
    volumes.wait()?;
    volumes.release(|_| true)?;
    Ok((head.to_bytes(), report))
}
