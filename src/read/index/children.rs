//! What one directory holds, without what lies deeper.

use super::catalog::Catalog;
use super::history::View;
use super::merge::Merged;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::select::Selection;

pub struct Children {
    merged: Merged,
    /// Where the children's names start in their paths.
    name_start: usize,
    first: Option<Entry>,
}

impl Children {
    /// Also returns the kind of what is at `path`, if anything is.
    pub fn new(catalog: &Catalog, path: &[u8]) -> Result<(Self, Option<EntryKind>)> {
        Self::as_of(catalog, catalog.view(&Selection::new())?, path)
    }

    /// The same, in `view`.
    pub fn as_of(catalog: &Catalog, view: View, path: &[u8]) -> Result<(Self, Option<EntryKind>)> {
        let mut merged = Merged::for_reader(catalog, view, Wanted::top_of(path))?;
        let (mut first, mut kind) = (merged.next_entry()?, None);
        while let Some(own) = first.take_if(|entry| entry.path == path) {
            (first, kind) = (merged.next_entry()?, kind.or(Some(own.kind)));
        }
        // Even an archive that has no entry for a directory has it, if it has anything in it.
        if first.is_some() || path.is_empty() {
            kind = Some(EntryKind::Directory);
        }
        let name_start = path.len() + usize::from(!path.is_empty());
        Ok((
            Self {
                merged,
                name_start,
                first,
            },
            kind,
        ))
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        let Some(mut entry) = self
            .first
            .take()
            .map_or_else(|| self.merged.next_entry(), |first| Ok(Some(first)))?
        else {
            return Ok(None);
        };
        // A stranger's path may start with a slash, and the empty name would hold everything.
        let from = self.name_start.max(1);
        if let Some(len) = memchr::memchr(b'/', &entry.path[from..]) {
            let path = entry.path[..from + len].to_vec();
            entry = Entry {
                segment: entry.segment,
                ..Entry::new(path, EntryKind::Directory, 0o755)
            };
        }
        self.merged.skip_below(&entry.path)?;
        Ok(Some(entry))
    }
}
