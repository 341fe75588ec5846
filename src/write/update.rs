//! Comparing a walk with what an archive already holds. Both come in the same order.

use std::collections::HashSet;

use super::Inputs;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::read::index::merge::Merged;
use crate::sys::walk::{Finding, Visit};

pub struct Baseline {
    entries: Merged,
    next: Option<Entry>,
    /// The paths within which what has gone is to be recorded.
    watched: HashSet<Vec<u8>>,
    /// The last path whose contents the walk does not show. They have not gone for that.
    unseen: Option<Vec<u8>>,
}

impl Baseline {
    pub fn new(mut entries: Merged, inputs: &Inputs, record_gone: bool) -> Result<Self> {
        Ok(Self {
            next: entries.next_entry()?,
            entries,
            watched: inputs
                .stored_paths()
                .filter(|_| record_gone)
                .map(<[u8]>::to_vec)
                .collect(),
            unseen: None,
        })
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

    /// Whether the archive holds what `visit` found, as it is now.
    pub fn has_unchanged(&mut self, visit: &Visit) -> Result<bool> {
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
        Ok(latest.zip(visit.node()).is_some_and(|(entry, node)| {
            let stamp = node.status.stamp;
            entry.is_whole()
                && node.trouble.is_none()
                && node.status.is(entry.kind)
                && (entry.modified, entry.changed) == (stamp.modified, Some(stamp.changed))
                && entry.mode == node.status.mode
                && (entry.kind != EntryKind::File || entry.size == stamp.size)
        }))
    }
}
