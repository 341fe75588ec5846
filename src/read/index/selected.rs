//! The entries that count and are selected.

use std::sync::Arc;

use super::catalog::Catalog;
use super::merge::Merged;
use super::run::Run;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::model::select::{Matcher, Selection};
use crate::runtime::monitor::WarningKind;

pub struct Selected {
    catalog: Catalog,
    selection: Selection,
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
            catalog.view(selection)?,
            Wanted::subtrees(ambiguous),
        )?;
        while let Some(entry) = entries.next_entry()? {
            take_literally_if_spelt(&mut matcher, &entry);
        }
    }
    Ok(matcher)
}

/// Like [`matcher`], for the entries of every segment up to the selection's. It passes those that
/// are selected to `take`, segment by segment, and fails if a pattern matches none.
pub fn history_matcher(
    catalog: &Catalog,
    selection: &Selection,
    mut take: impl FnMut(Entry),
) -> Result<Matcher> {
    let (mut matcher, segments) = (Matcher::new(selection)?, catalog.past(selection)?);
    let read = |subtrees: Vec<Vec<u8>>, take: &mut dyn FnMut(Entry)| -> Result<()> {
        let wanted = Arc::new(Wanted::subtrees(subtrees));
        for &segment in &segments {
            let mut run = Run::new(catalog, segment, &wanted, 1);
            while let Some(entry) = run.next_entry()? {
                take(entry);
            }
        }
        Ok(())
    };
    let ambiguous: Vec<_> = matcher.ambiguous().map(|(_, path)| path.to_vec()).collect();
    if !ambiguous.is_empty() {
        read(ambiguous, &mut |it| {
            take_literally_if_spelt(&mut matcher, &it)
        })?;
    }
    read(matcher.subtrees(), &mut |entry| {
        if matcher.selects(&entry) {
            take(entry);
        }
    })?;
    matcher.finish(&catalog.archive().label)?;
    Ok(matcher)
}

fn take_literally_if_spelt(matcher: &mut Matcher, entry: &Entry) {
    for number in Vec::from_iter(matcher.spelling(&entry.path)) {
        matcher.take_literally(number);
    }
}

impl Selected {
    pub fn new(catalog: &Catalog, selection: &Selection) -> Result<Self> {
        let (view, matcher) = (catalog.view(selection)?, matcher(catalog, selection)?);
        if let Some(loss) = catalog.loss_after_series(selection)? {
            catalog.archive().report_gap(loss);
        }
        Ok(Self {
            catalog: catalog.clone(),
            selection: selection.clone(),
            merged: Merged::for_reader(catalog, view, Wanted::subtrees(matcher.subtrees()))?,
            matcher,
        })
    }

    /// Says so if `last`, which was given out last, is an earlier version of a file whose latest is
    /// not whole.
    #[inline]
    pub fn mention_stand_in(&self, last: &Entry) {
        if self.merged.marked_successor(last).is_some() {
            self.catalog.archive().mention_stand_in(last);
        }
    }

    /// Whether `entry` is a marked file for which `previous_file`, a whole version, has stood in.
    /// If so, this warns, and the caller is to pass over `entry`.
    pub fn warn_if_stood_in_for(&self, entry: &Entry, previous_file: Option<&Entry>) -> bool {
        let has_whole_version =
            entry.kind == EntryKind::File && previous_file.is_some_and(|it| it.path == entry.path);
        let Some(complaint) = entry.status.complaint().filter(|_| has_whole_version) else {
            return false;
        };
        let message = format_args!("the latest version of {} {complaint}", entry.label());
        let context = &self.catalog.archive().context;
        context.warn(WarningKind::Lost, Some(&entry.path), message);
        true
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
        let archive = self.catalog.archive();
        let Err(error) = self.matcher.finish(&archive.label) else {
            return Ok(());
        };
        Err(match self.last_snapshot_with(&self.matcher.unmatched())? {
            None => archive.locate(error),
            Some(last) => {
                let message = format_args!("{error}; snapshot {last} is the last that has a match");
                archive
                    .error(error.kind(), message)
                    .with_remedy(Remedy::ChooseSnapshot)
            }
        })
    }

    /// The last snapshot, counted from 1, that had what `gone` selects.
    fn last_snapshot_with(&self, gone: &Selection) -> Result<Option<u32>> {
        let (mut matcher, history) = (Matcher::new(gone)?, &self.catalog.history);
        let wanted = Wanted::subtrees(matcher.subtrees()).into();
        let segments = self.catalog.past(&self.selection)?;
        for &segment in segments.iter().rev().filter(|_| segments.len() > 1) {
            let mut run = Run::new(&self.catalog, segment, &wanted, 1);
            while let Some(entry) = run.next_entry()? {
                if !matcher.selects(&entry) {
                    continue;
                } else if entry.kind == EntryKind::Deleted {
                    let before = history.chain(segment).nth(1).or(segment.checked_sub(1));
                    return Ok(before.map(|before| before + 1));
                }
                // The path stayed in the series until a full listing came.
                let builds_on = |&parent: &u32| {
                    let next = history.successor(parent)?;
                    (history.chain(next).nth(1) == Some(parent)).then_some(next)
                };
                let heirs = std::iter::successors(Some(segment), builds_on);
                let last = heirs.take_while(|heir| segments.contains(heir)).last();
                return Ok(last.map(|last| last + 1));
            }
        }
        Ok(None)
    }
}
