//! The tree that a table stands for.
//!
//! Any tree with the right depths codes to the same number of bits, so this one is shaped for
//! speed. The symbols of each length are cut into groups whose sizes are powers of two. A group is
//! a complete subtree, and one table look-up decodes it where it would take a merge per level.

use std::ops::Range;

use super::kernels::{GroupSymbols, Kernels};
use super::lengths::MAX_CODE_LENGTH;
use super::table::Table;

/// A length has one group for each set bit of its number of symbols. Four bits take 15 symbols and
/// a fifth takes 16 more, so 256 symbols of 15 lengths make at most 15 * 4 + 1 groups.
pub(super) const MAX_GROUPS: usize = 64;
pub(super) const MAX_NODES: usize = 2 * MAX_GROUPS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Node {
    /// Its children are the nodes at `left` and `left + 1`.
    Inner { left: u8 },
    /// The `1 << width` symbols from `first` on. With no width, it is always a left child.
    Group { first: u8, width: u8 },
}

impl Node {
    /// What the payload holds for each symbol that passes through this node.
    pub fn bits_per_symbol(self) -> usize {
        match self {
            Self::Inner { .. } => 1,
            Self::Group { width, .. } => usize::from(width),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Tree {
    /// Level by level from the root. In each level the groups come first, narrowest first, so
    /// the groups appear here in their order from left to right.
    nodes: [Node; MAX_NODES],
    node_count: usize,
    /// Where in `nodes` each level starts, and the last one ends.
    level_starts: [u8; MAX_CODE_LENGTH + 2],
    level_count: usize,
    /// By length and then by value, with room for a kernel's whole table to start at any of them.
    symbols: [u8; 2 * 256],
}

impl Tree {
    pub const ROOT: usize = 0;

    #[inline(always)]
    pub fn new(table: &Table, kernels: impl Kernels) -> Self {
        let mut tree = Self {
            nodes: [Node::Inner { left: 0 }; MAX_NODES],
            node_count: 0,
            level_starts: [0; _],
            level_count: 0,
            symbols: [0; _],
        };
        let mut first_of_length = [0; MAX_CODE_LENGTH + 1];
        // Bit `8 * depth + width` stands for the group of that width at that depth.
        let mut groups = 0u128;
        let mut listed = 0;
        for length in (1..=MAX_CODE_LENGTH).filter(|&length| table.count(length) > 0) {
            first_of_length[length] = listed;
            let room = tree.symbols[listed..]
                .first_chunk_mut()
                .expect("there are 256 symbols");
            kernels.list_symbols(table.symbols(length), room);
            listed += table.count(length);
            groups |= groups_of_length(length, table.count(length));
        }

        let mut level_end = 1;
        let mut next_child = 1;
        for (depth, mut widths) in groups.to_le_bytes().into_iter().enumerate() {
            while widths != 0 {
                let width = widths.trailing_zeros() as usize;
                widths &= widths - 1;
                let length = depth + width;
                let in_wider_groups = table.count(length) & (!1 << width);
                let first = (first_of_length[length] + in_wider_groups) as u8;
                tree.push(Node::Group {
                    first,
                    width: width as u8,
                });
            }
            while tree.node_count < level_end {
                tree.push(Node::Inner {
                    left: next_child as u8,
                });
                next_child += 2;
            }
            tree.level_count += 1;
            tree.level_starts[tree.level_count] = level_end as u8;
            if next_child == level_end {
                break;
            }
            level_end = next_child;
        }
        tree
    }

    fn push(&mut self, node: Node) {
        self.nodes[self.node_count] = node;
        self.node_count += 1;
    }

    /// Every node comes before its children.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes[..self.node_count]
    }

    /// The indexes of the nodes at each depth, from the root's down.
    pub fn levels(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let starts = &self.level_starts[..=self.level_count];
        starts
            .windows(2)
            .map(|level| usize::from(level[0])..usize::from(level[1]))
    }

    /// The symbol of the node at `index`, if it is a group of one.
    pub fn lone_symbol(&self, index: usize) -> Option<u8> {
        match self.nodes[index] {
            Node::Group { first, width: 0 } => Some(self.symbols[usize::from(first)]),
            _ => None,
        }
    }

    /// The symbols of the group that starts at `first`, and whatever follows them.
    pub fn symbols_from(&self, first: u8) -> &GroupSymbols {
        self.symbols[usize::from(first)..]
            .first_chunk()
            .expect("the symbols are padded by a whole table")
    }
}

/// Sets bit `8 * (length - width) + width` for each bit `width` that is set in `count`.
fn groups_of_length(length: usize, count: usize) -> u128 {
    // Copy the count into every byte, and keep bit `width` of byte `7 - width`.
    let diagonal = (count as u64 * 0x0101_0101_0101_0101) & 0x0102_0408_1020_4080;
    match length.checked_sub(7) {
        Some(up) => u128::from(diagonal) << (8 * up),
        None => u128::from(diagonal) >> (8 * (7 - length)),
    }
}
