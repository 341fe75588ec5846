//! The entries that count and are selected.

use std::sync::Arc;

use super::catalog::Catalog;
use super::merge::Merged;
use super::wanted::Wanted;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::select::{Matcher, Selection};
use crate::store::origin::Origin;

pub struct Selected {
    origin: Arc<Origin>,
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
            origin: Arc::clone(catalog.origin()),
            merged: Merged::new(catalog, segments, Wanted::subtrees(matcher.subtrees()))?,
            matcher,
        })
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.next_with_patterns(&mut Vec::new())
    }

    /// Also puts in `patterns` the numbers of the included patterns that take the entry.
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
        self.matcher
            .finish(&self.origin.label)
            .map_err(|error| self.origin.locate(error))
    }
}
