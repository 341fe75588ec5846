//! Two states of an archive, side by side.

use super::catalog::Catalog;
use super::merge::Merged;
use super::selected::matcher;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::{Matcher, Selection};

/// For each selected path, its entries in the old state and in the new.
pub struct Changes {
    pub matcher: Matcher,
    /// Each with its next entry.
    sides: [(Merged, Option<Entry>); 2],
    old_segments: u32,
}

impl Changes {
    /// `segments` says how many count for each state.
    pub fn new(catalog: &Catalog, selection: &Selection, segments: [u32; 2]) -> Result<Self> {
        let matcher = matcher(catalog, selection)?;
        let side = |segments| -> Result<_> {
            let mut merged = Merged::new(catalog, segments, Wanted::subtrees(matcher.subtrees()))?;
            let first = merged.next_entry()?;
            Ok((merged, first))
        };
        let sides = [side(segments[0])?, side(segments[1])?];
        Ok(Self {
            matcher,
            sides,
            old_segments: segments[0],
        })
    }

    /// One of the two may be empty. Each has the whole entry first, if there is one.
    pub fn next_path(&mut self) -> Result<Option<[Vec<Entry>; 2]>> {
        loop {
            let next = self
                .sides
                .iter()
                .filter_map(|(_, next)| Some(&next.as_ref()?.path));
            let Some(path) = next.min_by(|a, b| name::compare(a, b)).cloned() else {
                return Ok(None);
            };
            let mut pair = [Vec::new(), Vec::new()];
            for ((merged, next), entries) in self.sides.iter_mut().zip(&mut pair) {
                while let Some(entry) = next.take_if(|entry| entry.path == path) {
                    *next = merged.next_entry()?;
                    entries.extend(self.matcher.selects(&entry).then_some(entry));
                }
            }
            if pair.iter().any(|entries| !entries.is_empty()) {
                return Ok(Some(pair));
            }
        }
    }

    /// The entries of one segment that would turn the old state into the new, which must be later.
    pub fn into_segment(mut self) -> impl Iterator<Item = Result<Entry>> {
        let old_segments = self.old_segments;
        let pairs = std::iter::from_fn(move || self.next_path().transpose());
        pairs.flat_map(move |pair| match pair {
            Err(error) => vec![Err(error)],
            Ok([old, new]) => {
                let has_whole = |entries: &[Entry]| entries.iter().any(Entry::is_whole);
                let gone = (old.first().filter(|it| !it.path.is_empty()))
                    .filter(|_| new.is_empty() || has_whole(&old) && !has_whole(&new))
                    .map(|gone| Entry::new(gone.path.clone(), EntryKind::Deleted, 0));
                let added = new
                    .into_iter()
                    .filter(|entry| entry.segment >= old_segments);
                gone.into_iter().chain(added).map(Ok).collect()
            }
        })
    }
}
