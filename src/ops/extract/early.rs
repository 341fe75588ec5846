//! Writing files as a pipe brings them, where that can be taken back.
//!
//! Only free names are taken. Content that cannot be written so, and may be needed, is kept: as the
//! block that it came in, or in the temporary file that it has gone to already.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use foldhash::HashSet;

use super::draft::Draft;
use super::files::Local;
use super::head_start::Attempt;
use super::place::{ExtractTarget, Placement, Refusal};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::read::content::scatter::{Content, FileInPieces, Sink, WrittenParts, over_limit};
use crate::read::forward::keep_frame;
use crate::read::scan::Frame;
use crate::runtime::locks::lock;
use crate::store::spool::Spool;
use crate::sys::SysError;
use crate::sys::status::Status;

/// How far the blocks that are kept may go past the size limit, for content that is replaced later.
const SPARE_ROOM: u64 = 64 << 20;

pub struct EarlySink {
    target: Arc<ExtractTarget>,
    spool: Arc<Spool>,
    /// The content that has been written or has asked to be, for the size limit.
    asked_for: AtomicU64,
    /// The first entry that there was no room for.
    past_limit: Mutex<Option<Entry>>,
    /// What has come of each attempt, with its number.
    pub attempts: Mutex<Vec<(usize, Attempt)>>,
}

/// The plan to write an entry at once. Without one, its content is only kept.
#[derive(Clone, Copy)]
pub struct EarlyWrite {
    pub placement: Placement,
    /// The number of the attempt.
    pub number: usize,
    /// Where in the archive the block is that it starts in.
    pub position: u64,
}

#[derive(Default)]
pub struct EarlyDraft {
    draft: Draft,
    /// The positions of the pieces that did not go to it.
    unwritten: Mutex<HashSet<u64>>,
}

#[derive(Default)]
pub struct EarlyLocal {
    inner: Local,
    keeps_block: bool,
    attempts: Vec<(usize, Attempt)>,
}

impl EarlySink {
    pub fn new(target: &Arc<ExtractTarget>, spool: &Arc<Spool>) -> Self {
        Self {
            target: Arc::clone(target),
            spool: Arc::clone(spool),
            asked_for: AtomicU64::new(0),
            past_limit: Mutex::default(),
            attempts: Mutex::default(),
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

    /// Content that has no plan takes no room, so only the size of all that is kept can bound it.
    fn keep_unplanned(&self, local: &mut EarlyLocal, entry: &Entry) {
        local.keeps_block = true;
        if self.spool.bytes_kept() > self.target.options.max_size {
            lock(&self.past_limit).get_or_insert_with(|| entry.metadata());
        }
    }

    /// Keeps the block, unless `refusal` is final: a name of the user's that is not to be replaced.
    fn put_off(
        &self,
        local: &mut EarlyLocal,
        entry: &Entry,
        path: &[u8],
        refusal: Refusal,
    ) -> Result<()> {
        if refusal.is_fatal() {
            return self.target.report(entry, path, refusal);
        }
        let is_final = matches!(refusal, Refusal::Exists | Refusal::Quiet)
            && entry.link == 0
            && !self.target.options.keep_broken
            && !self.target.root.has_made(path);
        local.keeps_block |= !is_final;
        Ok(())
    }

    fn place_small_file(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        bytes: &[u8],
    ) -> Result<(), Refusal> {
        self.take_room(entry, entry.size)?;
        let (directory, name) = self.target.enter(&mut local.cursor, path)?;
        match self.target.write_directly(directory, name, entry, bytes) {
            Err(taken @ Refusal::System(SysError::AlreadyExists)) => {
                self.target.check_name(directory, path).and(Err(taken))
            }
            written => written,
        }
    }

    /// `None` if the name is taken. A draft that fails to get its name is gone, so no directory of an
    /// entry that may not count must come between the look and the rename.
    fn place_if_free(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        draft: &Draft,
    ) -> Option<Result<(), Refusal>> {
        let (target, cursor) = (&self.target, &mut local.cursor);
        target.root.reserving(path, || {
            let (directory, name) = target.enter(cursor, path).ok()?;
            let is_free = matches!(
                Status::at(directory.handle(), name),
                Err(SysError::NotFound)
            );
            is_free.then(|| target.place_draft(cursor, entry, path, draft.clone()))
        })
    }

    fn note_written(&self, local: &mut EarlyLocal, entry: &Entry, plan: EarlyWrite) {
        self.target.context.announce_entry(entry);
        local
            .attempts
            .push((plan.number, Attempt::written(entry, plan.position)));
    }
}

impl Sink for EarlySink {
    type Target = Option<EarlyWrite>;
    type Open = EarlyDraft;
    type Local = EarlyLocal;

    fn write(
        &self,
        local: &mut EarlyLocal,
        file: FileInPieces<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let (entry, EarlyDraft { draft, unwritten }) = (file.entry, file.open);
        let Some(plan) = file.target else {
            self.keep_unplanned(local, entry);
            return Ok(());
        };
        let path = plan.placement.path(entry);
        let refusal = match self.take_room(entry, bytes.len() as u64) {
            Err(refusal) => refusal,
            Ok(()) => match self
                .target
                .write_piece(&mut local.inner, draft, path, position, bytes)
            {
                Ok(()) => return Ok(()),
                // What has been written is lost with it, so this is the entry's fate.
                Err(refusal) if draft.is_begun() && !refusal.is_fatal() => {
                    draft.refuse(refusal);
                    return Ok(());
                }
                Err(refusal) => refusal,
            },
        };
        lock(unwritten).insert(position);
        self.put_off(local, entry, path, refusal)
    }

    fn close(
        &self,
        local: &mut EarlyLocal,
        entry: &Entry,
        plan: Option<EarlyWrite>,
        content: Content<EarlyDraft>,
    ) -> Result<()> {
        let (Some(plan), Content::Here(bytes), true) = (plan, content, entry.is_whole()) else {
            self.keep_unplanned(local, entry);
            return Ok(());
        };
        let path = plan.placement.path(entry);
        match self.place_small_file(&mut local.inner, entry, path, bytes) {
            Ok(()) => self.note_written(local, entry, plan),
            Err(refusal) => self.put_off(local, entry, path, refusal)?,
        }
        Ok(())
    }

    fn close_parts(
        &self,
        local: &mut EarlyLocal,
        entry: &Entry,
        plan: Option<EarlyWrite>,
        parts: WrittenParts<EarlyDraft>,
    ) -> Result<()> {
        let Some(plan) = plan else {
            return Ok(());
        };
        let WrittenParts {
            open: EarlyDraft { draft, unwritten },
            mut pieces,
        } = parts;
        let (path, unwritten) = (plan.placement.path(entry), lock(&unwritten));
        pieces.retain(|piece| !unwritten.contains(&piece.position));
        let holes = entry.size - pieces.iter().map(|piece| piece.extent.len).sum::<u64>();
        if entry.is_whole()
            && unwritten.is_empty()
            && self.take_room(entry, holes).is_ok()
            && let Some(placed) = self.place_if_free(&mut local.inner, entry, path, &draft)
        {
            match placed {
                Ok(()) => {
                    self.note_written(local, entry, plan);
                    return Ok(());
                }
                Err(refusal) if refusal.is_fatal() => {
                    return self.target.report(entry, path, refusal);
                }
                Err(refusal) => draft.refuse(refusal),
            }
        }
        if !pieces.is_empty() {
            let (position, parts) = (
                plan.position,
                Box::new(WrittenParts {
                    open: draft,
                    pieces,
                }),
            );
            local
                .attempts
                .push((plan.number, Attempt::Parked { position, parts }));
        }
        Ok(())
    }

    fn end_block(&self, local: &EarlyLocal, block: &Frame) -> Result<()> {
        if !local.keeps_block {
            return Ok(());
        }
        let limit = self.target.options.max_size;
        match &*lock(&self.past_limit) {
            Some(entry) if self.spool.bytes_kept() > limit.saturating_add(SPARE_ROOM) => {
                return Err(over_limit(entry, limit));
            }
            _ => {}
        }
        keep_frame(&self.spool, block)
    }

    fn end_job(&self, mut local: EarlyLocal) -> Result<()> {
        lock(&self.attempts).append(&mut local.attempts);
        self.target.end_job(local.inner)
    }
}
