//! Opening an archive file in order to change it, which one process may do at a time.
//!
//! An appended segment is marked as pending until it is on the disk. So a torn end, which is nobody's
//! data, can be told from a segment that was whole once and has been cut since.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::change::Change;
use crate::format::header::{COMPLETE, MARK_AT};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, Result};
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::scan::Pending;
use crate::read::unlock::unlock;
use crate::runtime::context::Context;
use crate::store::archive_context::ArchiveContext;
use crate::store::input::Input;
use crate::store::lock::lock_for_change;
use crate::store::storage::Storage;
use crate::sys::devices::check_output;
use crate::sys::status::Status;
use crate::sys::writeback::sync;
use crate::sys::{self, Syscall};

/// An archive file that no other append or prune can change while this is open.
pub struct Locked {
    pub file: Arc<File>,
    pub archive: Arc<ArchiveContext>,
    change: Change,
}

impl Locked {
    /// Waits for any other process that is changing the archive.
    pub fn open(path: &Path, context: &Arc<Context>, change: Change) -> Result<Self> {
        let archive = Arc::new(ArchiveContext::of_path(Arc::clone(context), path));
        let file =
            open_and_lock(path, &archive).map_err(|cause| change.failure(&archive, cause))?;
        Ok(Self {
            file: Arc::new(file),
            archive,
            change,
        })
    }

    pub fn path(&self) -> &Path {
        self.archive.path().expect("it was opened by its path")
    }

    /// Fails if the file has lost its name since it was locked. A program that replaces or removes
    /// it takes no lock.
    pub fn confirm_name(&self) -> Result<()> {
        let own = Status::of(&self.file).map_err(|cause| self.failure(cause))?;
        if Status::of_path(self.path()).is_ok_and(|it| it.stamp.identity == own.stamp.identity) {
            return Ok(());
        }
        Err(self.failure(io::Error::other(
            "it was replaced, moved or removed meanwhile",
        )))
    }

    pub fn failure(&self, cause: impl Into<io::Error>) -> Error {
        self.change.failure(&self.archive, cause)
    }

    /// Makes the pending segment at `start` count. All of it must have been synced.
    pub fn mark_complete(&self, start: u64) -> Syscall<()> {
        sys::write_at(&self.file, &[COMPLETE], start + MARK_AT as u64)?;
        sync(&self.file)
    }

    /// The catalog, whose segments are sound as far as it shows, and the segments that appends have not finished.
    pub fn read(&self) -> Result<(Catalog, Vec<Pending>)> {
        let storage = Storage::new(Arc::clone(&self.file), &self.archive)?;
        unlock(Input::of_storage(&storage, 0))?;
        let frames = FrameReader::new(&self.archive);
        let loaded = Catalog::load_with_pending(&storage, &frames)?;
        self.change.refuse_damage(&self.archive).map(|()| loaded)
    }

    /// Finishes or clears what an earlier append left, and returns the catalog.
    pub fn settle(&self) -> Result<Catalog> {
        let (file, archive) = (&self.file, &self.archive);
        loop {
            let (catalog, pending) = self.read()?;
            let done = match pending.iter().find(|it| it.is_whole || it.is_last) {
                None => return Ok(catalog),
                Some(whole) if whole.is_whole => {
                    let marked = sync(file).and_then(|()| self.mark_complete(whole.start));
                    marked.map_err(|cause| self.failure(cause))?;
                    "completed an append that was interrupted at its very end"
                }
                Some(torn) => {
                    let cleared = file.set_len(torn.start).and_then(|()| file.sync_all());
                    cleared.map_err(|cause| self.failure(cause))?;
                    "cleared what an interrupted append had left"
                }
            };
            archive
                .context
                .notice(format_args!("{}: {done}", archive.label));
        }
    }
}

fn open_and_lock(path: &Path, archive: &ArchiveContext) -> io::Result<File> {
    check_output(path)?;
    loop {
        let status = Status::of_path(path)?;
        if !status.is(EntryKind::File) {
            return Err(io::Error::other(format!(
                "it is {}, not a file",
                status.noun()
            )));
        }
        let file = File::options().read(true).write(true).open(path)?;
        lock_for_change(&file, &archive.label, &archive.context)?;
        // The archive may have been replaced during the wait, as by a prune.
        if Status::of(&file)?.stamp.identity == Status::of_path(path)?.stamp.identity {
            return Ok(file);
        }
    }
}
