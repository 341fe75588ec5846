//! Comparing a walk with what an archive already holds. Both come in the same order.

use std::collections::HashSet;

use super::inputs::Inputs;
use super::options::CreateOptions;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::read::index::merge::Merged;
use crate::sys::status::Status;
use crate::sys::walk::{Finding, Visit};

pub struct Baseline {
    entries: Merged,
    next: Option<Entry>,
    /// The paths within which what has gone is to be recorded.
    watched: HashSet<Vec<u8>>,
    /// For a snapshot, in which what is excluded has gone: the paths that lead to its PATHs. Those
    /// must stay, since a deletion takes with it all that is below.
    needed: Option<HashSet<Vec<u8>>>,
    /// The last path whose contents the walk does not show. They have not gone for that.
    unseen: Option<Vec<u8>>,
    /// The last directory that may have been moved to its path since the archive saw that.
    moved: Option<Vec<u8>>,
}

impl Baseline {
    pub fn new(mut entries: Merged, inputs: &Inputs, record_gone: bool) -> Result<Self> {
        Ok(Self {
            next: entries.next_entry()?,
            entries,
            watched: inputs.stored_paths().filter(|_| record_gone).collect(),
            needed: None,
            unseen: None,
            moved: None,
        })
    }

    /// Has what the walk excludes count as gone.
    pub fn for_snapshot(mut self) -> Self {
        let paths = self.watched.iter();
        let ways = paths.flat_map(|path| name::ancestors(path).chain([&path[..]]));
        self.needed = Some(ways.map(<[u8]>::to_vec).collect());
        self
    }

    /// Whether `visit` is to be treated as if it had not been made.
    pub fn disregards(&self, visit: &Visit) -> bool {
        matches!(visit.finding, Finding::Excluded)
            && (self.needed.as_ref()).is_some_and(|needed| !needed.contains(&visit.path))
    }

    fn take_if(&mut self, is_due: impl Fn(&[u8]) -> bool) -> Result<Option<Entry>> {
        let taken = self.next.take_if(|next| is_due(&next.path));
        if taken.is_some() {
            self.next = self.entries.next_entry()?;
        }
        Ok(taken)
    }

    fn is_unseen(&self, path: &[u8]) -> bool {
        self.unseen
            .as_ref()
            .is_some_and(|unseen| name::is_within(path, unseen))
    }

    /// The next path that has gone, of those before `limit`.
    pub fn next_gone(&mut self, limit: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        let is_due = |path: &[u8]| limit.is_none_or(|limit| name::compare(path, limit).is_lt());
        while let Some(Entry { path, .. }) = self.take_if(is_due)? {
            let is_watched = name::ancestors(&path)
                .chain([&path[..], b""])
                .any(|path| self.watched.contains(path));
            if is_watched && !path.is_empty() && !self.is_unseen(&path) {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// The archive's entry for what `visit` found, if that is still a true copy.
    pub fn unchanged_entry(
        &mut self,
        visit: &Visit,
        options: &CreateOptions,
    ) -> Result<Option<Entry>> {
        let hides_contents = match &visit.finding {
            Finding::Node(node) => node.status.is(EntryKind::Directory) && !node.entered,
            _ => true,
        };
        if hides_contents && !self.is_unseen(&visit.path) {
            self.unseen = Some(visit.path.clone());
        }
        let mut latest = None;
        while let Some(entry) = self.take_if(|path| path == visit.path)? {
            latest = Some(entry);
        }
        let Some((entry, node)) = latest.zip(visit.node()) else {
            return Ok(None);
        };
        let Status { mode, stamp, .. } = node.status;
        // Moving a directory changes no time of what it holds, so only inode numbers tell those
        // files from the ones that had their paths. Where the archive has none, the sign of a move
        // is a directory whose last change was not to its contents.
        let is_in_moved =
            (self.moved.as_ref()).is_some_and(|moved| name::is_below(&visit.path, moved));
        let has_same_times =
            (entry.modified, entry.changed) == (stamp.modified, stamp.changed.into());
        if node.entered && !is_in_moved && !has_same_times && stamp.changed != stamp.modified {
            self.moved = Some(visit.path.clone());
        }
        let is_same_file = match entry.inode {
            0 => !is_in_moved,
            inode => inode == stamp.identity.1,
        };
        let is_unchanged = is_same_file
            && has_same_times
            && entry.is_whole()
            && node.trouble.is_none()
            && node.status.is(entry.kind)
            && entry.mode == options.stored_mode(entry.kind, mode)
            && (entry.kind != EntryKind::File || entry.size == stamp.size);
        Ok(is_unchanged.then_some(entry))
    }
}
