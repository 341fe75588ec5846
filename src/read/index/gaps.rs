//! Telling a reader that a view builds on entries that are lost.

use std::sync::Arc;

use foldhash::HashMap;

use super::catalog::Catalog;
use super::history::View;
use super::run::Run;
use crate::format::header::SegmentHeader;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::select::Selection;
use crate::store::archive_context::ArchiveContext;

/// Warns of a gap in a view's last layer at once. Of one in a lower layer, it warns when an entry of
/// that layer shows, or at once if that is a series' snapshot and all of the view is read.
pub struct GapWatch {
    archive: Arc<ArchiveContext>,
    /// Maps each segment whose entries may be outdated to the layer with the gap.
    affected: HashMap<u32, u32>,
}

impl GapWatch {
    /// `None` if `view` has no gap.
    pub fn new(catalog: &Catalog, view: View, reads_all: bool) -> Option<Self> {
        let history = &catalog.history;
        let layers = history.layers(view);
        let affected = affected_segments(catalog, view, |layer| history.has_gap(layer));
        let archive = Arc::clone(catalog.archive());
        // A cumulative layer also shows in what it removes from the snapshots beneath it.
        let over_snapshots = layers.iter().skip_while(|&&it| !history.is_standalone(it));
        let cumulative = over_snapshots.filter(|&&it| !history.is_standalone(it));
        // Such a snapshot may have lost every entry that would have shown.
        let is_incomplete =
            |&&it: &&u32| reads_all && history.is_standalone(it) && history.has_gap(it);
        let incomplete = layers.iter().filter(is_incomplete);
        for layer in cumulative.chain(incomplete).chain(layers.last()) {
            if let Some(&gap) = affected.get(layer) {
                archive.report_gap(gap);
            }
        }
        (!affected.is_empty()).then_some(Self { archive, affected })
    }

    pub fn see(&self, entry: &Entry) {
        if let Some(&gap) = self.affected.get(&entry.segment) {
            self.archive.report_gap(gap);
        }
    }
}

/// Maps each segment of `view` whose entries may be outdated to one that `has_gap` or follows a loss.
/// Cumulative segments build on each other, so a gap in one affects them all.
pub fn affected_segments(
    catalog: &Catalog,
    view: View,
    has_gap: impl Fn(u32) -> bool,
) -> HashMap<u32, u32> {
    let history = &catalog.history;
    let layers = history.layers(view).into_iter();
    let (standalone, cumulative): (Vec<u32>, Vec<u32>) =
        layers.partition(|&it| history.is_standalone(it));
    let last_loss = last_loss(catalog, view.segments(), &has_gap);
    let mut affected = HashMap::default();
    for layer in standalone {
        let own = has_gap(layer).then_some(layer);
        if let Some(gap) = own.or(last_loss.filter(|&loss| layer < loss)) {
            affected.extend(history.chain(layer).map(|segment| (segment, gap)));
        }
    }
    if let Some(&gap) = cumulative.iter().find(|&&layer| has_gap(layer)) {
        affected.extend(cumulative.iter().map(|&segment| (segment, gap)));
    }
    affected
}

/// The last of the first `count` segments at which a snapshot of any series may have been lost.
fn last_loss(catalog: &Catalog, count: u32, has_gap: impl Fn(u32) -> bool) -> Option<u32> {
    let history = &catalog.history;
    (0..count).rfind(|&it| history.follows_loss(it) || !history.is_standalone(it) && has_gap(it))
}

impl Catalog {
    /// Where a later snapshot may have been lost, if `selection` asks for the latest of one series.
    pub fn loss_after_series(&self, selection: &Selection) -> Result<Option<u32>> {
        let (View::Snapshot(latest), None) = (self.view(selection)?, self.as_of(selection)) else {
            return Ok(None);
        };
        let count = self.segments.len() as u32;
        let loss = last_loss(self, count, |it| self.history.has_gap(it));
        Ok(loss.filter(|&loss| latest < loss))
    }

    /// Whether damage may have cost a segment both copies of some of its entries. Any damage to its
    /// pages must have been found.
    pub fn may_lack_entries(&self, number: u32) -> Result<bool> {
        let segment = &self.segments[number as usize];
        // Damage is known by where it starts, which may be before the header that it took.
        let lacks_header =
            segment.header == SegmentHeader::most_general() && self.archive().damage_count() > 0;
        if !lacks_header && !self.archive().has_damage_in(&segment.range) {
            return Ok(false);
        }
        let (mut run, mut found) = (Run::of_segment(self, number), 0);
        while run.next_entry()?.is_some() {
            found += 1;
        }
        let has_stored_index = segment.directory.is_some() && segment.rebuilt_pages.get().is_none();
        Ok(!has_stored_index && segment.note.entries != Some(found))
    }
}
