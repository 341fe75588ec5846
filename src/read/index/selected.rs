//! The entries that count and are selected.

use super::catalog::Catalog;
use super::merge::Merged;
use super::run::Run;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::model::select::{Matcher, Selection};

pub struct Selected {
    catalog: Catalog,
    segments: u32,
    pub matcher: Matcher,
    merged: Merged,
}

/// A matcher that takes each pattern that is the path of something in the archive for just that.
pub fn matcher(catalog: &Catalog, selection: &Selection) -> Result<Matcher> {
    let mut matcher = Matcher::new(selection)?;
    let ambiguous: Vec<_> = matcher.ambiguous().map(|(_, path)| path.to_vec()).collect();
    if !ambiguous.is_empty() {
        let mut entries = Merged::new(
            catalog,
            catalog.segments_wanted(selection)?,
            Wanted::subtrees(ambiguous),
        )?;
        while let Some(entry) = entries.next_entry()? {
            let spelling: Vec<_> = matcher.spelling(&entry.path).collect();
            spelling
                .into_iter()
                .for_each(|number| matcher.take_literally(number));
        }
    }
    Ok(matcher)
}

impl Selected {
    pub fn new(catalog: &Catalog, selection: &Selection) -> Result<Self> {
        let (segments, matcher) = (
            catalog.segments_wanted(selection)?,
            matcher(catalog, selection)?,
        );
        Ok(Self {
            catalog: catalog.clone(),
            segments,
            merged: Merged::new(catalog, segments, Wanted::subtrees(matcher.subtrees()))?,
            matcher,
        })
    }

    #[inline]
    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.next_with_patterns(&mut Vec::new())
    }

    /// Also puts in `patterns` the numbers of the included patterns that take the entry.
    #[inline]
    pub fn next_with_patterns(&mut self, patterns: &mut Vec<usize>) -> Result<Option<Entry>> {
        while let Some(entry) = self.merged.next_entry()? {
            patterns.clear();
            if self
                .matcher
                .selects_by(&entry, |number| patterns.push(number))
            {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// Fails if a pattern has matched nothing. Call it after the last entry.
    pub fn finish(&self) -> Result<()> {
        let origin = self.catalog.origin();
        let Err(error) = self.matcher.finish(&origin.label) else {
            return Ok(());
        };
        Err(match self.last_snapshot_with(&self.matcher.unmatched())? {
            None => origin.locate(error),
            Some(last) => {
                let message = format_args!("{error}; snapshot {last} is the last that has a match");
                origin
                    .error(error.kind(), message)
                    .with_remedy(Remedy::ChooseSnapshot)
            }
        })
    }

    /// The last snapshot, counted from 1, that had what `gone` selects.
    fn last_snapshot_with(&self, gone: &Selection) -> Result<Option<u32>> {
        let mut matcher = Matcher::new(gone)?;
        let wanted = Wanted::subtrees(matcher.subtrees()).into();
        for segment in (0..self.segments).rev().filter(|_| self.segments > 1) {
            let mut run = Run::new(&self.catalog, segment, &wanted, 1);
            while let Some(entry) = run.next_entry()? {
                if matcher.selects(&entry) {
                    let last = segment + u32::from(entry.kind != EntryKind::Deleted);
                    return Ok((last > 0).then_some(last));
                }
            }
        }
        Ok(None)
    }
}
