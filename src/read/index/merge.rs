//! Which entries count: those of a view's layers in order of path, less those that were replaced or
//! removed. This is the only place that knows the rules between layers.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use super::catalog::Catalog;
use super::gaps::GapWatch;
use super::history::View;
use super::layer::Layer;
use super::wanted::Wanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::runtime::budget::Charge;

/// For each path: its latest whole entry, then any later one that is not whole.
pub struct Merged {
    wanted: Arc<Wanted>,
    /// Each layer has an entry ready.
    layers: BinaryHeap<Layer>,
    has_several_layers: bool,
    /// The paths above the present one below which a layer hides the lower ones, with that layer.
    cuts: Vec<(Vec<u8>, u32)>,
    /// Entries that wait to see whether a higher layer has something below one of them.
    held: Vec<Candidate>,
    held_weight: usize,
    charge: Charge,
    /// The indices of the held entries that are not directories, and yet are at or above the
    /// present path.
    leaves_above: Vec<usize>,
    /// The entries with the present path.
    group: Vec<Candidate>,
    ready: VecDeque<Entry>,
    /// Nothing below this is given out any more.
    skipped: Option<Vec<u8>>,
    gaps: Option<GapWatch>,
}

/// An entry, with what is known of its layer.
struct Candidate {
    entry: Entry,
    layer: u32,
    is_standalone: bool,
}

impl Candidate {
    /// Whether it says what was at its path, so that lower layers have no say there.
    fn is_decisive(&self) -> bool {
        self.is_standalone || self.entry.is_whole()
    }

    /// Whether it also hides what lower layers have below its path.
    fn cuts(&self) -> bool {
        self.is_standalone || self.entry.is_whole() && self.entry.kind != EntryKind::Directory
    }
}

impl Merged {
    /// The wanted entries of `view`.
    pub fn new(catalog: &Catalog, view: View, mut wanted: Wanted) -> Result<Self> {
        let numbers = catalog.history.layers(view);
        let has_several_layers = numbers.len() > 1;
        // A higher layer can put a file where a directory above a subtree was.
        wanted.with_ancestors = has_several_layers;
        let runs = numbers.iter().flat_map(|&it| catalog.history.chain(it));
        let (wanted, runs) = (Arc::new(wanted), runs.count() as u32);
        let mut layers = BinaryHeap::new();
        for number in numbers {
            let layer = Layer::new(catalog, number, &wanted, runs)?;
            if !layer.ready().is_empty() {
                layers.push(layer);
            }
        }
        Ok(Self {
            wanted,
            layers,
            has_several_layers,
            cuts: Vec::new(),
            held: Vec::new(),
            held_weight: 0,
            charge: catalog.archive().charge("the entries"),
            leaves_above: Vec::new(),
            group: Vec::new(),
            ready: VecDeque::new(),
            skipped: None,
            gaps: None,
        })
    }

    /// Like `new`, for entries that reach a user, who is warned if they may be outdated.
    pub fn for_reader(catalog: &Catalog, view: View, wanted: Wanted) -> Result<Self> {
        Ok(Self {
            gaps: GapWatch::new(catalog, view, wanted.is_everything()),
            ..Self::new(catalog, view, wanted)?
        })
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        loop {
            let next = match self.ready.pop_front() {
                None => self.next_unrivalled()?,
                ready => ready,
            };
            if let Some(entry) = next {
                let is_skipped =
                    (self.skipped.as_ref()).is_some_and(|path| name::is_below(&entry.path, path));
                if is_skipped || !self.wanted.is_in_subtree(&entry.path) {
                    continue;
                }
                if let Some(gaps) = &self.gaps {
                    gaps.see(&entry);
                }
                return Ok(Some(entry));
            }
            if let Some(stream) = self.gather()? {
                self.ready.push_back(stream);
                continue;
            }
            if self.group.is_empty() && self.held.is_empty() {
                return Ok(None);
            }
            self.resolve();
            self.charge.set(2 * self.held_weight as u64)?;
        }
    }

    /// The later entry, which is not whole, that `last` stands in for. `last` was given out last.
    #[inline]
    pub fn marked_successor(&self, last: &Entry) -> Option<&Entry> {
        let is_successor = |next: &&Entry| next.path == last.path && last.kind != EntryKind::Stream;
        self.ready.front().filter(is_successor)
    }

    /// Passes over the rest of what lies below `path`, which is at or above the last entry.
    pub fn skip_below(&mut self, path: &[u8]) -> Result<()> {
        self.skipped = Some(path.to_vec());
        while let Some(mut layer) =
            (self.layers.peek_mut()).filter(|layer| name::is_below(&layer.ready()[0].path, path))
        {
            let skipped = layer.skip_below(path);
            if layer.ready().is_empty() {
                PeekMut::pop(layer);
            }
            skipped?;
        }
        Ok(())
    }

    /// The next entry, where it is plain that no other has a bearing on it.
    #[inline]
    fn next_unrivalled(&mut self) -> Result<Option<Entry>> {
        let is_alone = !self.has_several_layers && self.held.is_empty() && self.group.is_empty();
        let Some(mut layer) = self.layers.peek_mut().filter(|_| is_alone) else {
            return Ok(None);
        };
        if layer.is_standalone() {
            return take_next(layer).map(Some);
        }
        let (entry, next) = (&layer.ready()[0], layer.ready().get(1));
        let is_plain =
            entry.kind != EntryKind::Deleted && next.is_some_and(|next| next.path != entry.path);
        Ok(if is_plain { layer.pop() } else { None })
    }

    /// Fills `group` with the entries of the next path, oldest first. A stream, which nothing
    /// replaces, is returned as soon as it is met; the next call goes on with the same group.
    fn gather(&mut self) -> Result<Option<Entry>> {
        while let Some(layer) = self.layers.peek_mut() {
            if (self.group.first()).is_some_and(|it| it.entry.path != layer.ready()[0].path) {
                break;
            }
            let candidate = Candidate {
                layer: layer.number,
                is_standalone: layer.is_standalone(),
                entry: take_next(layer)?,
            };
            if candidate.entry.kind == EntryKind::Stream && candidate.entry.path.is_empty() {
                return Ok(Some(candidate.entry));
            }
            push_replacing(&mut self.group, candidate);
        }
        Ok(None)
    }

    /// Cuts `group` down to what counts, and makes ready what has been held.
    fn resolve(&mut self) {
        if self.group.is_empty() {
            return self.release();
        }
        if self.has_several_layers {
            self.remove_what_became_a_directory();
            self.apply_cuts();
        }
        let decisive = self.group.iter().rposition(Candidate::is_decisive);
        let decisive = decisive.filter(|&index| self.group[index].entry.is_whole());
        let (mut indices, last) = (0.., self.group.len().checked_sub(1));
        self.group.retain(|it| {
            let index = indices.next();
            it.entry.kind != EntryKind::Deleted && (index == decisive || index == last)
        });
        if self.leaves_above.is_empty() {
            self.release();
        }
        for candidate in self.group.drain(..) {
            if self.has_several_layers && candidate.entry.kind != EntryKind::Directory {
                self.leaves_above.push(self.held.len());
            }
            self.held_weight += candidate.entry.weight();
            self.held.push(candidate);
        }
        if !self.has_several_layers {
            self.release();
        }
    }

    fn release(&mut self) {
        self.leaves_above.clear();
        self.held_weight = 0;
        let held = self.held.drain(..).map(|it| it.entry);
        self.ready
            .extend(held.filter(|entry| entry.kind != EntryKind::Deleted));
    }

    /// A decisive entry does this even if a higher layer removes it in turn.
    fn remove_what_became_a_directory(&mut self) {
        let Some(path) = self.group.first().map(|it| &it.entry.path) else {
            return;
        };
        let is_passed = |leaf: &mut usize| !name::is_below(path, &self.held[*leaf].entry.path);
        while self.leaves_above.pop_if(is_passed).is_some() {}
        let is_present = |it: &&Candidate| it.is_decisive() && it.entry.kind != EntryKind::Deleted;
        if let Some(newest) = self.group.iter().rfind(is_present) {
            self.leaves_above.retain(|&leaf| {
                let leaf = &mut self.held[leaf];
                if leaf.layer < newest.layer {
                    leaf.entry.kind = EntryKind::Deleted;
                }
                leaf.entry.kind != EntryKind::Deleted
            });
        }
    }

    fn apply_cuts(&mut self) {
        let Some(path) = self.group.first().map(|it| &it.entry.path) else {
            return;
        };
        let is_passed = |(cut, _): &mut (Vec<u8>, u32)| !name::is_below(path, cut);
        while self.cuts.pop_if(is_passed).is_some() {}
        let lowest = self.cuts.last().map_or(0, |&(_, layer)| layer);
        self.group.retain(|it| it.layer >= lowest);
        let cut = self.group.iter().rfind(|it| it.cuts());
        if let Some(cut) = cut.filter(|it| it.layer > lowest) {
            self.cuts.push((cut.entry.path.clone(), cut.layer));
        }
    }
}

/// Adds `candidate` to the entries of its path. An earlier entry of the same layer, kind and
/// wholeness decides nothing any more, and goes, so that a repeated name takes no more memory.
fn push_replacing(group: &mut Vec<Candidate>, candidate: Candidate) {
    let role = |it: &Candidate| (it.entry.kind, it.entry.is_whole());
    let lower = group.partition_point(|it| it.layer < candidate.layer);
    if let Some(alike) = group[lower..]
        .iter()
        .position(|it| role(it) == role(&candidate))
    {
        group.remove(lower + alike);
    }
    group.push(candidate);
}

/// Takes the next entry of the top layer, which leaves the heap if that was its last.
fn take_next(mut layer: PeekMut<Layer>) -> Result<Entry> {
    let entry = layer.pop().expect("a layer in the heap has an entry ready");
    let filled = layer.fill();
    if layer.ready().is_empty() {
        PeekMut::pop(layer);
    }
    filled.map(|()| entry)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::read::frames::FrameReader;
    use crate::read::samples::{files, listing, segment, storage};

    fn merged(segments: &[Vec<u8>], wanted: Wanted) -> String {
        let storage = storage(&segments.concat());
        listing(
            &Catalog::load(&storage, &FrameReader::new(&storage.archive)).unwrap(),
            wanted,
        )
    }

    #[test]
    fn the_latest_entry_of_each_path_counts_and_they_come_in_order() {
        let segments = [files(1, "d/x d.txt a"), files(2, "d/w a"), files(3, "b a")];
        assert_eq!(
            merged(&segments, Wanted::everything()),
            "a:3 b:3 d/w:2 d/x:1 d.txt:1"
        );
    }

    #[test]
    fn a_later_file_hides_what_was_below_its_path_and_a_later_directory_does_not() {
        let (old, directory) = (files(1, "d/x e"), segment(2, [Entry::directory("d")]));
        let kept = merged(&[old.clone(), directory.clone()], Wanted::everything());
        assert_eq!(kept, "d:2 d/x:1 e:1");
        let segments = [old, files(2, "d"), directory];
        assert_eq!(merged(&segments, Wanted::everything()), "d:3 e:1");
        assert_eq!(
            merged(&segments, Wanted::subtrees(vec![b"d/x".to_vec()])),
            ""
        );
    }

    #[test]
    fn a_later_entry_below_an_earlier_file_takes_its_place() {
        let segments = [files(1, "d e"), files(2, "d/x")];
        assert_eq!(merged(&segments, Wanted::everything()), "d/x:2 e:1");
    }

    #[test]
    fn a_deletion_takes_all_below_it_and_is_no_entry_itself() {
        let deletion = segment(2, [Entry::new(b"d".to_vec(), EntryKind::Deleted, 0)]);
        let segments = [files(1, "d/x d/y e"), deletion, files(3, "d/y")];
        assert_eq!(merged(&segments, Wanted::everything()), "d/y:3 e:1");
    }
}
