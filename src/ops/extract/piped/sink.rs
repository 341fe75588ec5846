//! What workers do with the files of a pipe: stage them, or else keep the blocks that they came in.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use foldhash::HashSet;

use super::ledger::Outcome;
use super::stage::StageName;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::ops::extract::draft::Draft;
use crate::ops::extract::files::Local;
use crate::ops::extract::place::{ExtractTarget, Placement, Refusal};
use crate::read::content::scatter::{Content, FileInPieces, Sink, WrittenParts, over_limit};
use crate::read::forward::keep_frame;
use crate::read::scan::Frame;
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::store::spool::Spool;
use crate::sys::attributes::Subject;
use crate::sys::handle::{AsHandle, Handle};
use crate::sys::restore::initial_mode;
use crate::sys::root::{Entered, RootCursor};
use crate::sys::staged::Staged;
use crate::sys::{SysError, files, writeback};

/// How far the blocks that are kept may go past the size limit, for content that is replaced later.
const SPARE_ROOM: u64 = 64 << 20;

pub struct StageSink {
    target: Arc<ExtractTarget>,
    stage_name: StageName,
    spool: Arc<Spool>,
    /// The bytes counted towards the size limit so far, including those refused for passing it.
    asked_for: AtomicU64,
    /// The first entry that passed the size limit.
    past_limit: Mutex<Option<Entry>>,
    /// What has come of each entry, with its number in the ledger.
    pub outcomes: Mutex<Vec<(usize, Outcome)>>,
}

/// Where to stage a file. The blocks of a file that has no plan go to the spool instead.
#[derive(Clone, Copy)]
pub struct StagePlan {
    pub placement: Placement,
    /// The length of the path of the directory that holds its stage.
    pub directory_len: usize,
    /// The file's number in the ledger.
    pub number: usize,
    /// The position in the archive of the file's first block.
    pub position: u64,
    /// Whether the file's name is taken. The file is then left unfinished, for the ordinary extraction to put in place.
    pub replaces: bool,
}

#[derive(Default)]
pub struct StageDraft {
    draft: Draft,
    /// The positions of the pieces that did not go to the draft.
    unwritten: Mutex<HashSet<u64>>,
}

#[derive(Default)]
pub struct StageLocal {
    inner: Local,
    keeps_block: bool,
    outcomes: Vec<(usize, Outcome)>,
}

impl StageSink {
    pub fn new(target: &Arc<ExtractTarget>, stage_name: StageName, spool: &Arc<Spool>) -> Self {
        Self {
            target: Arc::clone(target),
            stage_name,
            spool: Arc::clone(spool),
            asked_for: AtomicU64::new(0),
            past_limit: Mutex::default(),
            outcomes: Mutex::default(),
        }
    }

    /// Fails if `len` more bytes of `entry` would pass the size limit.
    fn take_room(&self, entry: &Entry, len: u64) -> Result<(), Refusal> {
        let add = |total: u64| Some(total.saturating_add(len));
        let (Ok(before) | Err(before)) = self.asked_for.fetch_update(Relaxed, Relaxed, add);
        if before.saturating_add(len) <= self.target.options.max_size {
            return Ok(());
        }
        lock(&self.past_limit).get_or_insert_with(|| entry.metadata());
        Err(SysError::FileTooLarge.into())
    }

    /// Has the block of an entry that is not staged go to the spool. `take_room` never counts such an entry,
    /// so the size limit is checked against the spool's size.
    fn keep_unplanned(&self, local: &mut StageLocal, entry: &Entry) {
        local.keeps_block = true;
        if self.spool.bytes_kept() > self.target.options.max_size {
            lock(&self.past_limit).get_or_insert_with(|| entry.metadata());
        }
    }

    /// Fails if `refusal` is fatal. Any other refusal recurs in the ordinary extraction, which reports
    /// it, unless a later segment replaces the entry.
    fn check(&self, entry: &Entry, plan: StagePlan, refusal: Refusal) -> Result<Refusal> {
        if !refusal.is_fatal() {
            return Ok(refusal);
        }
        self.target
            .report(entry, plan.placement.path(entry), refusal)?;
        Ok(Refusal::Quiet)
    }

    /// The directory in the stage that `entry` goes to.
    fn enter<'c>(
        &self,
        cursor: &'c mut RootCursor,
        entry: &Entry,
        plan: StagePlan,
    ) -> Result<&'c Entered, Refusal> {
        let path = (self.stage_name).path_of(plan.placement.path(entry), plan.directory_len);
        // Entering makes what is missing, and must not bring back a stage that a cancellation has removed.
        let _step = self.target.context.step()?;
        Ok(self.target.enter(cursor, &path)?.0)
    }

    /// In a stage, even a file that is not whole yet can have its own name.
    fn create(&self, directory: &Entered, entry: &Entry) -> Result<(Staged, Handle), Refusal> {
        let (name, _step) = (name::split(&entry.path).1, self.target.context.step()?);
        let file = files::create(
            directory.handle(),
            name,
            initial_mode(entry.kind, entry.mode),
        )?;
        Ok((Staged::in_tentative_directory(name), file))
    }

    fn finish_draft(
        &self,
        cursor: &mut RootCursor,
        entry: &Entry,
        plan: StagePlan,
        draft: Draft,
    ) -> Result<(), Refusal> {
        let directory = self.enter(cursor, entry, plan)?;
        let (_, file) = draft.finish(directory, || self.create(directory, entry))?;
        files::set_len(&file, entry.size)?;
        (self.target.restorer).apply(entry, Subject::Open(file.as_handle()));
        Ok(writeback::close(file)?)
    }

    fn note_whole(&self, local: &mut StageLocal, entry: &Entry, plan: StagePlan) {
        self.target.context.announce_entry(entry);
        let outcome = Outcome::file(entry, plan.placement.path(entry), plan.position);
        local.outcomes.push((plan.number, outcome));
    }
}

impl Sink for StageSink {
    type Target = Option<StagePlan>;
    type Open = StageDraft;
    type Local = StageLocal;

    const CALLS: Option<Calls> = Some(Calls::Change);

    fn write(
        &self,
        local: &mut StageLocal,
        file: FileInPieces<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let (entry, StageDraft { draft, unwritten }) = (file.entry, file.open);
        let Some(plan) = *file.target else {
            self.keep_unplanned(local, entry);
            return Ok(());
        };
        let has_room = self.take_room(entry, bytes.len() as u64).is_ok();
        if has_room {
            local.inner.turn_to(draft);
            let written =
                (self.enter(&mut local.inner.cursor, entry, plan)).and_then(|directory| {
                    draft.write(directory, || self.create(directory, entry), position, bytes)
                });
            let Err(refusal) = written else {
                return Ok(());
            };
            let refusal = self.check(entry, plan, refusal)?;
            if draft.is_begun() {
                // What has been written is lost with the draft, so this is the entry's fate.
                draft.refuse(refusal);
                return Ok(());
            }
        }
        lock(unwritten).insert(position);
        local.keeps_block = true;
        Ok(())
    }

    fn close(
        &self,
        local: &mut StageLocal,
        entry: &Entry,
        plan: Option<StagePlan>,
        content: Content<StageDraft>,
    ) -> Result<()> {
        let (Some(plan), Content::Here(bytes), true) = (plan, content, entry.is_whole()) else {
            self.keep_unplanned(local, entry);
            return Ok(());
        };
        let written = self.take_room(entry, entry.size).and_then(|()| {
            let directory = self.enter(&mut local.inner.cursor, entry, plan)?;
            (self.target).write_directly(directory, name::split(&entry.path).1, entry, bytes)
        });
        match written {
            Ok(()) => self.note_whole(local, entry, plan),
            Err(refusal) => {
                self.check(entry, plan, refusal)?;
                local.keeps_block = true;
            }
        }
        Ok(())
    }

    fn close_parts(
        &self,
        local: &mut StageLocal,
        entry: &Entry,
        plan: Option<StagePlan>,
        parts: WrittenParts<StageDraft>,
    ) -> Result<()> {
        let Some(plan) = plan else {
            return Ok(());
        };
        let WrittenParts {
            open: StageDraft { draft, unwritten },
            mut pieces,
        } = parts;
        let unwritten = lock(&unwritten);
        pieces.retain(|piece| !unwritten.contains(&piece.position));
        let holes = entry.size - pieces.iter().map(|piece| piece.extent.len).sum::<u64>();
        let is_complete = entry.is_whole() && unwritten.is_empty();
        if is_complete && !plan.replaces && self.take_room(entry, holes).is_ok() {
            match self.finish_draft(&mut local.inner.cursor, entry, plan, draft.clone()) {
                Ok(()) => {
                    self.note_whole(local, entry, plan);
                    return Ok(());
                }
                Err(refusal) => draft.refuse(self.check(entry, plan, refusal)?),
            }
        }
        if !pieces.is_empty() {
            let parts = Box::new(WrittenParts {
                open: draft,
                pieces,
            });
            let position = plan.position;
            (local.outcomes).push((plan.number, Outcome::Parts { position, parts }));
        }
        Ok(())
    }

    fn end_block(&self, local: &StageLocal, block: &Frame) -> Result<()> {
        if !local.keeps_block {
            return Ok(());
        }
        let limit = self.target.options.max_size;
        if let Some(entry) = &*lock(&self.past_limit)
            && self.spool.bytes_kept() > limit.saturating_add(SPARE_ROOM)
        {
            return Err(over_limit(entry, limit));
        }
        keep_frame(&self.spool, block)
    }

    fn end_job(&self, mut local: StageLocal) -> Result<()> {
        lock(&self.outcomes).append(&mut local.outcomes);
        self.target.end_job(local.inner)
    }
}
