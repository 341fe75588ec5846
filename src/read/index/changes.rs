//! Two states of an archive, side by side.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};

use super::catalog::Catalog;
use super::history::View;
use super::merge::Merged;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;

/// The entries of one path in one state. There is seldom more than one.
type Versions = SmallVec<[Entry; 1]>;

/// For each path, its entries in the old state and in the new.
pub struct Changes {
    /// The old and the new view, each with its next entry.
    sides: [(Merged, Option<Entry>); 2],
    old_segments: u32,
}

impl Changes {
    /// Compares what lies within `subtrees`.
    pub fn new(catalog: &Catalog, subtrees: &[Vec<u8>], [old, new]: [View; 2]) -> Result<Self> {
        let side = |view| -> Result<_> {
            let mut merged = Merged::new(catalog, view, Wanted::subtrees(subtrees.to_vec()))?;
            let first = merged.next_entry()?;
            Ok((merged, first))
        };
        Ok(Self {
            sides: [side(old)?, side(new)?],
            old_segments: old.segments(),
        })
    }

    /// One of the two may be empty. Each has the whole entry first, if there is one.
    pub fn next_path(&mut self) -> Result<Option<[Versions; 2]>> {
        let order = match &self.sides {
            [(_, None), (_, None)] => return Ok(None),
            [(_, Some(_)), (_, None)] => Ordering::Less,
            [(_, None), (_, Some(_))] => Ordering::Greater,
            [(_, Some(old)), (_, Some(new))] => name::compare(&old.path, &new.path),
        };
        let mut pair = [Versions::new(), Versions::new()];
        for (side, has_path) in [order.is_le(), order.is_ge()].into_iter().enumerate() {
            let ((merged, next), entries) = (&mut self.sides[side], &mut pair[side]);
            while let Some(entry) =
                next.take_if(|entry| entries.first().map_or(has_path, |it| it.path == entry.path))
            {
                *next = merged.next_entry()?;
                entries.push(entry);
            }
        }
        Ok(Some(pair))
    }

    /// The entries of one segment that would turn the old state into the new, which must be later.
    pub fn into_segment(mut self) -> impl Iterator<Item = Result<Entry>> {
        let old_segments = self.old_segments;
        let pairs = std::iter::from_fn(move || self.next_path().transpose());
        pairs.flat_map(move |pair| match pair {
            Err(error) => smallvec![Err(error)],
            Ok([old, new]) => {
                let has_whole = |entries: &[Entry]| entries.iter().any(Entry::is_whole);
                let gone = (old.first().filter(|it| !it.path.is_empty()))
                    .filter(|_| new.is_empty() || has_whole(&old) && !has_whole(&new))
                    .map(|gone| Entry::new(gone.path.clone(), EntryKind::Deleted, 0));
                let added = new
                    .into_iter()
                    .filter(|entry| entry.segment >= old_segments);
                gone.into_iter()
                    .chain(added)
                    .map(Ok)
                    .collect::<SmallVec<[_; 1]>>()
            }
        })
    }
}
