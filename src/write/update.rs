//! Comparing a walk with what an archive already holds. Both come in the same order.

use std::collections::HashSet;

use super::inputs::Inputs;
use super::options::CreateOptions;
use super::reuse::Reuse;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::read::index::merge::Merged;
use crate::runtime::monitor::FileChanges;
use crate::sys::status::Status;
use crate::sys::walk::{Finding, Node, Visit};

pub struct Baseline {
    entries: Merged,
    next: Option<Entry>,
    pub(super) reuse: Reuse,
    pub(super) purpose: Purpose,
    /// For an update: the paths within which what has gone is recorded.
    watched: HashSet<Vec<u8>>,
    /// For an update: the last path whose contents the walk does not show. They have not gone for that.
    unseen: Option<Vec<u8>>,
    pub(super) changes: FileChanges,
}

/// What the new segment is to say, given its baseline.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "backup"), allow(dead_code))]
pub enum Purpose {
    /// What is new or has changed, and what has gone from within the watched paths.
    Update,
    /// All that makes this run's listing differ from the baseline.
    Delta,
    /// This run's whole listing, in which unchanged files borrow their content.
    FullListing,
}

impl Baseline {
    pub fn new(mut entries: Merged, reuse: Reuse, purpose: Purpose) -> Result<Self> {
        Ok(Self {
            next: entries.next_entry()?,
            entries,
            reuse,
            purpose,
            watched: HashSet::new(),
            unseen: None,
            changes: FileChanges::default(),
        })
    }

    /// Has an update record what has gone from within `inputs`.
    pub fn watch(&mut self, inputs: &Inputs) {
        self.watched = inputs.stored_paths().collect();
    }

    /// Takes every visit, once the entries before it have been passed.
    pub(super) fn see(&mut self, visit: &Visit) {
        let hides_contents = match &visit.finding {
            Finding::Node(node) => node.status.is(EntryKind::Directory) && !node.entered,
            _ => true,
        };
        if hides_contents && !self.is_unseen(&visit.path) {
            self.unseen = Some(visit.path.clone());
        }
    }

    fn is_unseen(&self, path: &[u8]) -> bool {
        (self.unseen.as_ref()).is_some_and(|unseen| name::is_within(path, unseen))
    }

    fn take_if(&mut self, is_due: impl Fn(&[u8]) -> bool) -> Result<Option<Entry>> {
        let taken = self.next.take_if(|next| is_due(&next.path));
        if taken.is_some() {
            self.next = self.entries.next_entry()?;
        }
        Ok(taken)
    }

    /// The next path, of those before `limit`, that needs an entry to say that it has gone.
    pub(super) fn next_gone(&mut self, limit: Option<&[u8]>) -> Result<Option<Vec<u8>>> {
        let is_due = |path: &[u8]| limit.is_none_or(|limit| name::compare(path, limit).is_lt());
        while let Some(Entry { path, kind, .. }) = self.take_if(is_due)? {
            self.changes.deleted += u64::from(kind == EntryKind::File);
            let is_recorded = match self.purpose {
                Purpose::Update => self.is_watched(&path) && !self.is_unseen(&path),
                Purpose::Delta => true,
                Purpose::FullListing => false,
            };
            if is_recorded && !path.is_empty() {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    fn is_watched(&self, path: &[u8]) -> bool {
        let mut tops = name::ancestors(path).chain([path, b""]);
        tops.any(|top| self.watched.contains(top))
    }

    /// The latest entry at `path`, which then does not count as gone.
    pub(super) fn take(&mut self, path: &[u8]) -> Result<Option<Entry>> {
        let mut latest = None;
        while let Some(entry) = self.take_if(|next| next == path)? {
            latest = Some(entry);
        }
        Ok(latest)
    }

    /// The archive's entry for `node`, if that is still a true copy and can be relied on.
    pub(super) fn unchanged_entry(
        &mut self,
        path: &[u8],
        node: &Node,
        options: &CreateOptions,
    ) -> Result<Option<Entry>> {
        let stored = self.take(path)?;
        let was_file = stored.as_ref().is_some_and(|it| it.kind == EntryKind::File);
        let unchanged = stored.filter(|entry| is_unchanged(entry, node, options));
        if !node.status.is(EntryKind::File) {
            self.changes.deleted += u64::from(was_file);
        } else if !was_file {
            self.changes.new += 1;
        } else if unchanged.is_none() {
            self.changes.changed += 1;
        }
        Ok(unchanged.filter(|entry| self.reuse.allows(entry)))
    }
}

fn is_unchanged(entry: &Entry, node: &Node, options: &CreateOptions) -> bool {
    let Status { mode, stamp, .. } = node.status;
    // Moving a directory changes no time of what it holds, so only inode numbers tell those files
    // from the ones that had their paths.
    entry.inode != 0
        && entry.inode == stamp.identity.1
        && (entry.modified, entry.changed) == (stamp.modified, stamp.changed.into())
        && entry.is_whole()
        && node.trouble.is_none()
        && node.status.is(entry.kind)
        && entry.mode == options.stored_mode(entry.kind, mode)
        && (entry.kind != EntryKind::File || entry.size == stamp.size)
}
