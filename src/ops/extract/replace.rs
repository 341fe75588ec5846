//! Replacing small files: not at all where they are right already, and otherwise in groups.
//!
//! A new file must be on the disk before it takes another's place, and waiting for one after another would
//! take many times as long as writing them. So a group is sent on its way, and then waited for.

use super::options::Existing;
use super::place::{ExtractTarget, Placement};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::ops::diff::has_attributes;
use crate::runtime::io_threads::{Calls, is_helper_thread};
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::handle::{AsHandle, Handle};
use crate::sys::root::{Entered, RootCursor};
use crate::sys::source::SourceFile;
use crate::sys::staged::Staged;
use crate::sys::status::Status;
use crate::sys::{self, Syscall, files, writeback};

const MOST_FILES: usize = 64;
const MOST_BYTES: u64 = 4 << 20;

/// Whether the file `name`, which has `status`, is in every way what extracting `entry` with `content`
/// would put in its place.
pub fn is_as_extracted(
    target: &ExtractTarget,
    directory: &Entered,
    status: &Status,
    entry: &Entry,
    name: &[u8],
    content: &[u8],
) -> bool {
    let has_content_and_attributes = || -> Syscall<bool> {
        let open = || SourceFile::open(directory.handle(), name, Symlinks::Refuse);
        let file = target.context.io.timed(Calls::Change, open)?;
        let mut found = vec![0; content.len() + 1];
        let len = file.read_all(&mut found, false)?;
        Ok(found[..len] == *content && has_attributes(Subject::Open(file.as_handle()), entry)?)
    };
    entry.is_whole()
        && status.is(EntryKind::File)
        && !status.has_other_names
        && status.stamp.size == content.len() as u64
        && target
            .restorer
            .would_leave_as_it_is(entry, status, directory)
        && has_content_and_attributes() == Ok(true)
}

/// The files that one job has staged to take the places of others.
#[derive(Default)]
pub struct Replacements {
    /// How many may wait, once that has been worked out.
    room: Option<usize>,
    waiting: Vec<Replacement>,
}

pub struct Replacement {
    pub staged: Staged,
    pub file: Handle,
    pub entry: Entry,
    pub placement: Placement,
}

impl Replacements {
    /// Whether `entry`, which is staged in `directory`, is to wait for others.
    pub fn takes(&mut self, target: &ExtractTarget, directory: &Entered, entry: &Entry) -> bool {
        target.options.existing == Existing::Overwrite
            && entry.is_whole()
            // Helpers wait side by side anyway, and would together keep too many files open.
            && !is_helper_thread()
            && !target.context.io.is_spreading(Calls::Change)
            && *self.room.get_or_insert_with(|| room(target, directory)) > 1
    }

    pub fn push(&mut self, replacement: Replacement) {
        writeback::begin(&replacement.file);
        self.waiting.push(replacement);
    }

    pub fn are_due(&self) -> bool {
        let bytes: u64 = self.waiting.iter().map(|it| it.entry.size).sum();
        !self.waiting.is_empty() && (Some(self.waiting.len()) == self.room || bytes >= MOST_BYTES)
    }

    /// Syncs and closes them, and gives each its name.
    pub fn publish(&mut self, target: &ExtractTarget, cursor: &mut RootCursor) -> Result<()> {
        let waiting = std::mem::take(self).waiting;
        // A rename between two syncs would give the file system's journal more to write.
        let synced: Vec<_> = waiting.iter().map(|it| writeback::sync(&it.file)).collect();
        for (file, synced) in waiting.into_iter().zip(synced) {
            let (entry, placement) = (&file.entry, file.placement);
            let path = placement.path(entry);
            let closed = synced.and(writeback::close(file.file));
            let outcome = match closed.and_then(|()| target.enter(cursor, path)) {
                Ok((directory, _)) => target.publish(file.staged, directory, path),
                Err(cause) => Err(cause.into()),
            };
            target.conclude(entry, placement, outcome)?;
        }
        Ok(())
    }
}

/// Files that wait are open, and are on the disk twice. That must not be what fills it.
fn room(target: &ExtractTarget, directory: &Entered) -> usize {
    let workers = target.context.threads;
    let groups = 4 * workers as u64;
    let has_space = files::has_room(
        directory.handle(),
        groups * MOST_FILES as u64,
        groups * MOST_BYTES,
    );
    if has_space {
        sys::spare_files(workers).min(MOST_FILES)
    } else {
        0
    }
}
