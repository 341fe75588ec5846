//! Finding the snapshot that a selection asks for.

use super::catalog::Catalog;
use super::history::View;
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{Error, ErrorKind, Result, plural};
use crate::model::name::escape;
use crate::model::select::{AsOf, Selection};

impl Catalog {
    /// The view of all its segments.
    pub fn latest(&self) -> View {
        View::After(self.segments.len() as u32)
    }

    /// The snapshot that `selection` names, or else the one that the catalog is seen as of.
    pub(super) fn as_of<'a>(&'a self, selection: &'a Selection) -> Option<&'a AsOf> {
        (selection.as_of.as_ref()).or_else(|| self.moment.as_ref()?.as_of.as_ref())
    }

    /// How many segments have a bearing on `selection`, if it names one by its number. Any other choice
    /// depends on them all.
    pub fn last_segment(&self, selection: &Selection) -> Option<usize> {
        match self.as_of(selection)? {
            &AsOf::Segment(number) => Some(number as usize),
            _ => None,
        }
    }

    /// Whether the byte at `position` comes after all that has a bearing on `selection`.
    pub fn is_after(&self, position: u64, selection: &Selection) -> bool {
        let storage = &self.blocks.storage;
        // A folder's packs follow its segments, and any of those may need them.
        if storage.folder.is_some() && position >= storage.len {
            return false;
        }
        let last = self
            .last_segment(selection)
            .and_then(|number| self.segments.get(number.checked_sub(1)?));
        last.is_some_and(|last| last.has_trailer && position >= last.range.end)
    }

    /// The series that `selection` names, or else the one that the catalog is seen as.
    fn series<'a>(&'a self, selection: &'a Selection) -> Option<&'a String> {
        (selection.series.as_ref()).or_else(|| self.moment.as_ref()?.series.as_ref())
    }

    /// The view that `selection` selects from. Fails if it asks for a snapshot that there is not.
    pub fn view(&self, selection: &Selection) -> Result<View> {
        let (present, series) = (self.segments.len() as u32, self.series(selection));
        let candidates = self.in_series(selection);
        if let Some(series) = series
            && candidates.clone().next().is_none()
        {
            return Err(self.lacks(format_args!("series {}", escape(series.as_bytes()))));
        }
        let numbers = candidates.clone().map(|(segment, _)| segment);
        let chosen = match self.as_of(selection) {
            None if series.is_none() => return Ok(self.latest()),
            None => numbers.max().expect("the series has a snapshot"),
            Some(&AsOf::Segment(number)) if !(1..=present).contains(&number) => {
                let count = plural(present, "segment");
                let what = format_args!("segment {number}; it has {count}, counted from 1");
                return Err(self.lacks(what));
            }
            Some(&AsOf::Segment(number)) => {
                let last = numbers.filter(|&segment| segment < number).max();
                last.ok_or_else(|| self.lacks("snapshot of that series by then"))?
            }
            Some(AsOf::Label(label)) => {
                let is_it = |it: &SnapshotInfo| !label.is_empty() && it.label == label.as_bytes();
                let found = candidates.filter(|(_, it)| is_it(it)).last();
                let label = escape(label.as_bytes());
                let lack = || self.lacks(format_args!("snapshot with the label {label}"));
                found.ok_or_else(lack)?.0
            }
            // Snapshots can be backdated and clocks set back, so times need not be in order.
            Some(&AsOf::Time(time)) => {
                let dated = candidates.filter_map(|(segment, it)| Some((it.time?, segment)));
                let found = dated.filter(|&(taken, _)| taken <= time).max();
                let lack = || self.lacks("snapshot from that time or before");
                let (_, chosen) = found.ok_or_else(lack)?;
                if series.is_none() {
                    return Ok(self.history.view_at(time, chosen));
                }
                chosen
            }
        };
        Ok(self.view_of(chosen, selection))
    }

    /// The view as of `segment`: of its series alone if `selection` names one.
    pub fn view_of(&self, segment: u32, selection: &Selection) -> View {
        if self.series(selection).is_some() && self.history.is_standalone(segment) {
            View::Snapshot(segment)
        } else {
            View::After(segment + 1)
        }
    }

    /// The segments of the selection's series, or of any, up to the one that it selects from.
    pub fn past(&self, selection: &Selection) -> Result<Vec<u32>> {
        let count = self.view(selection)?.segments();
        let numbers = self.in_series(selection).map(|(segment, _)| segment);
        Ok(numbers.take_while(|&segment| segment < count).collect())
    }

    fn in_series<'a>(
        &'a self,
        selection: &'a Selection,
    ) -> impl Iterator<Item = (u32, &'a SnapshotInfo)> + Clone {
        let all = (0..).zip(self.segments.iter().map(|it| &it.note.snapshot));
        let wanted = self.series(selection);
        all.filter(move |(_, snapshot)| {
            wanted.is_none_or(|name| !name.is_empty() && snapshot.series_name() == name.as_bytes())
        })
    }

    fn lacks(&self, what: impl std::fmt::Display) -> Error {
        let archive = self.archive();
        let message = format_args!("{} has no {what}", archive.label);
        archive.error(ErrorKind::NotFound, message)
    }
}
