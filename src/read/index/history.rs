//! How an archive's segments build on each other, and which of them make up a view of it.

use foldhash::HashMap;

use crate::format::note::Note;
use crate::model::time::Timestamp;

/// A state of an archive to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum View {
    /// What the first so many segments give together: the cumulative ones, and the latest snapshot
    /// of each series.
    After(u32),
    /// Like `After`, but with the latest snapshot of each series by time, up to this one. The two
    /// differ only where times are out of order.
    Dated(u32, Timestamp),
    /// The listing of the standalone snapshot in this segment, counted from 0, with nothing else.
    Snapshot(u32),
}

impl View {
    /// How many segments there are up to its last.
    pub fn segments(self) -> u32 {
        match self {
            Self::After(count) | Self::Dated(count, _) => count,
            Self::Snapshot(segment) => segment + 1,
        }
    }
}

/// One segment's place in the history.
#[derive(Clone, Copy, Default)]
struct Link {
    is_standalone: bool,
    /// The snapshot whose listing its entries change.
    parent: Option<u32>,
    /// The next snapshot of its series.
    successor: Option<u32>,
    has_gap: bool,
    /// Whether a segment is missing just before it, of which nothing is known.
    follows_loss: bool,
    time: Option<Timestamp>,
}

/// Segments are counted from 0.
pub struct History(Vec<Link>);

impl History {
    pub fn new<'a>(notes: impl Iterator<Item = &'a Note>) -> Self {
        let mut links = Vec::<Link>::new();
        let (mut by_id, mut latest_of_series) = (HashMap::default(), HashMap::default());
        let (mut last_id, mut follows_nameless) = (None, false);
        for (number, note) in (0..).zip(notes) {
            let snapshot = &note.snapshot;
            let mut link = Link {
                is_standalone: snapshot.is_standalone(),
                has_gap: snapshot.has_gap,
                time: snapshot.time,
                ..Link::default()
            };
            let is_unlinked = note.previous.is_some() && note.previous != last_id;
            if link.is_standalone {
                // A segment that has lost its identity is most likely the one that is named.
                link.follows_loss = is_unlinked && !follows_nameless;
                let predecessor = latest_of_series.insert(&snapshot.series[..], number);
                if let Some(predecessor) = predecessor {
                    links[predecessor as usize].successor = Some(number);
                }
                if let Some(id) = snapshot.parent {
                    // Without the parent, the snapshot before it is the best that is left.
                    let named = by_id.get(&(id, &snapshot.series[..])).copied();
                    link.parent = named.or(predecessor);
                    link.has_gap |= named.is_none_or(|parent| links[parent as usize].has_gap);
                }
                by_id.extend(note.id.map(|id| ((id, &snapshot.series[..]), number)));
            } else {
                link.has_gap |= is_unlinked;
            }
            (last_id, follows_nameless) = (note.id.or(last_id), note.id.is_none());
            links.push(link);
        }
        Self(links)
    }

    pub fn is_standalone(&self, segment: u32) -> bool {
        self.0[segment as usize].is_standalone
    }

    /// Whether the segment builds on entries that are lost, so that it may lack files or have old
    /// versions of them.
    pub fn has_gap(&self, segment: u32) -> bool {
        self.0[segment as usize].has_gap
    }

    pub fn follows_loss(&self, segment: u32) -> bool {
        self.0[segment as usize].follows_loss
    }

    /// `segment`, its parent, and so on back to a full listing. A cumulative segment is alone.
    pub fn chain(&self, segment: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(segment), |&it| self.0[it as usize].parent)
    }

    /// The next snapshot in the series of a standalone one.
    pub fn successor(&self, segment: u32) -> Option<u32> {
        self.0[segment as usize].successor
    }

    /// The cumulative segments and the standalone snapshots that `view` shows, oldest first.
    pub fn layers(&self, view: View) -> Vec<u32> {
        match view {
            View::Snapshot(segment) => vec![segment],
            View::After(count) => {
                let is_shown = |link: &Link| link.successor.is_none_or(|next| next >= count);
                let segments = (0..count).zip(&self.0);
                let shown = segments.filter(|(_, link)| is_shown(link));
                shown.map(|(segment, _)| segment).collect()
            }
            View::Dated(count, time) => {
                let cumulative = (0..count).filter(|&it| !self.is_standalone(it));
                let mut layers = self.latest_by_time(time);
                layers.extend(cumulative);
                layers.sort_unstable();
                layers
            }
        }
    }

    /// The view as of `time`, of which `chosen` is the latest snapshot.
    pub fn view_at(&self, time: Timestamp, chosen: u32) -> View {
        let last = self.latest_by_time(time).into_iter().fold(chosen, u32::max);
        let (dated, plain) = (View::Dated(last + 1, time), View::After(chosen + 1));
        if self.layers(dated) == self.layers(plain) {
            plain
        } else {
            dated
        }
    }

    /// The standalone snapshot of each series that has the latest time up to `time`.
    fn latest_by_time(&self, time: Timestamp) -> Vec<u32> {
        // The best so far of a series waits under the number of its next snapshot.
        let (mut waiting, mut found) = (HashMap::default(), Vec::new());
        for (segment, link) in (0..).zip(&self.0).filter(|(_, it)| it.is_standalone) {
            let own = link.time.filter(|&it| it <= time).map(|it| (it, segment));
            let best = own.max(waiting.remove(&segment).flatten());
            match link.successor {
                Some(next) => _ = waiting.insert(next, best),
                None => found.extend(best.map(|(_, segment)| segment)),
            }
        }
        found
    }

    /// Maps each segment that has entries in `view` to the layer that shows them.
    pub fn layer_by_segment(&self, view: View) -> HashMap<u32, u32> {
        let chains = self.layers(view).into_iter();
        let pairs = chains.flat_map(|layer| self.chain(layer).map(move |it| (it, layer)));
        pairs.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::snapshot::SnapshotInfo;

    fn snapshot(id: u8, series: &str, parent: Option<u8>) -> Note {
        Note {
            id: Some([id; 16]),
            snapshot: SnapshotInfo {
                series: series.into(),
                parent: parent.map(|parent| [parent; 16]),
                ..SnapshotInfo::default()
            },
            ..Note::default()
        }
    }

    #[test]
    fn a_view_has_the_cumulative_segments_and_the_latest_of_each_series() {
        let notes = [
            Note::default(),
            snapshot(1, "a", None),
            snapshot(2, "b", None),
            snapshot(3, "a", Some(1)),
            snapshot(4, "a", None),
        ];
        let history = History::new(notes.iter());
        assert_eq!(history.layers(View::After(3)), [0, 1, 2]);
        assert_eq!(history.layers(View::After(5)), [0, 2, 4]);
        assert!(history.chain(3).eq([3, 1]) && history.chain(4).eq([4]));
        assert!((0..5).all(|segment| !history.has_gap(segment)));
    }

    #[test]
    fn a_lost_parent_leaves_a_gap_until_the_next_full_listing() {
        let notes = [
            snapshot(1, "a", None),
            snapshot(3, "a", Some(2)),
            snapshot(4, "a", Some(3)),
            snapshot(5, "a", None),
            snapshot(6, "b", Some(5)),
        ];
        let history = History::new(notes.iter());
        let gaps = [0, 1, 2, 3, 4].map(|segment| history.has_gap(segment));
        assert_eq!(gaps, [false, true, true, false, true]);
        assert!(history.chain(2).eq([2, 1, 0]) && history.chain(4).eq([4]));
    }
}
