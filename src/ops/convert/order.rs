//! The order in which entries go into a tar or zip file.
//!
//! In the order of paths, files that were stored in another order would decode the same blocks
//! again and again. But GNU tar sets a directory's time as soon as it meets a name outside it, so
//! each directory must stay in one piece. What is free is the order of a directory's children.

use std::ops::Range;

use crate::model::entry::Entry;

/// Below this depth, entries stay in the order of their paths. It bounds the recursion.
const MAX_DEPTH: usize = 64;

/// The indexes of `entries`, which are sorted by path, with siblings ordered by where their
/// content is. `continues` and `goes_on` say whether there are entries before and after these.
pub fn by_block(entries: &[Entry], continues: bool, goes_on: bool) -> Vec<usize> {
    let mut sorter = Sorter {
        entries,
        continues,
        goes_on,
        order: Vec::with_capacity(entries.len()),
    };
    sorter.visit(0..entries.len(), 0, 0);
    sorter.order
}

struct Sorter<'a> {
    entries: &'a [Entry],
    continues: bool,
    goes_on: bool,
    order: Vec<usize>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// The directory itself, and a child that earlier entries may have begun.
    First,
    /// Segment, block and offset.
    Content(Option<(u32, u32, u32)>),
    /// A child that later entries may go on with.
    Last,
}

impl Sorter<'_> {
    /// `tree` is entries whose paths agree in `depth` components, which take `skip` bytes.
    fn visit(&mut self, tree: Range<usize>, skip: usize, depth: usize) {
        if tree.len() == 1 || depth == MAX_DEPTH {
            return self.order.extend(tree);
        }
        let (mut children, mut end) = (Vec::new(), tree.start);
        for child in self.entries[tree].chunk_by(|a, b| component(a, skip) == component(b, skip)) {
            let (name, range) = (component(&child[0], skip), end..end + child.len());
            end = range.end;
            let rank = if name.is_empty() || self.continues && range.start == 0 {
                Rank::First
            } else if self.goes_on && range.end == self.entries.len() {
                Rank::Last
            } else {
                Rank::Content(child.iter().filter_map(place).min())
            };
            children.push((rank, range, skip + name.len() + 1));
        }
        children.sort_by(|a, b| a.0.cmp(&b.0));
        for (_, child, skip) in children {
            self.visit(child, skip, depth + 1);
        }
    }
}

/// Empty if the path ends before it.
fn component(entry: &Entry, skip: usize) -> &[u8] {
    let rest = entry.path.get(skip..).unwrap_or_default();
    &rest[..memchr::memchr(b'/', rest).unwrap_or(rest.len())]
}

fn place(entry: &Entry) -> Option<(u32, u32, u32)> {
    let (_, extent) = entry.data_extents().next()?;
    Some((entry.segment, extent.block, extent.offset))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::entry::Extent;

    #[test]
    fn directories_stay_in_one_piece() {
        let file = |path, block| {
            let (mut entry, offset, len) = (Entry::file(path), 0, 1);
            entry.push_extent(Extent { block, offset, len });
            entry
        };
        let entries = [
            Entry::directory("a"),
            file("a/x", 5),
            file("a/y", 2),
            file("b", 3),
            file("c/x", 1),
            file("c/y", 0),
        ];
        assert_eq!(by_block(&entries, false, false), [5, 4, 0, 2, 1, 3]);
        assert_eq!(by_block(&entries, true, true), [0, 2, 1, 3, 4, 5]);
    }
}
