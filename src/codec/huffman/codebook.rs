//! A tree as the encoder needs it, and what a chunk would cost under it.

use super::histogram::Counts;
use super::kernels::GroupSymbols;
use super::tree::{MAX_NODES, Node, Tree};

/// The encoder replaces symbols by their ranks from left to right in the tree, so that one
/// comparison tells which child of a node a symbol goes to.
pub(super) struct Codebook {
    pub lengths: [u8; 256],
    pub tree: Tree,
    pub ranks: [u8; 256],
    /// The lowest rank below each node.
    pub first_ranks: [u8; MAX_NODES],
    /// The highest rank below each node.
    last_ranks: [u8; MAX_NODES],
    /// The symbol of each rank, with room to copy the widest group to any of them.
    symbols: [u8; 256 + size_of::<GroupSymbols>()],
    /// Bit `r` is set if any symbol from `16 * r` to `16 * r + 15` has a code.
    pub rows: u16,
}

/// How one chunk's symbols spread over a tree.
pub(super) struct Layout {
    /// The symbols that pass through each node.
    pub counts: [u32; MAX_NODES],
    pub payload_size: usize,
}

// No loop here runs over one group's symbols, since the end of each would be mispredicted.
impl Codebook {
    #[inline(always)]
    pub fn new(lengths: [u8; 256], rows: u16, tree: Tree) -> Self {
        let mut symbols = [0; _];
        let (mut first_ranks, mut last_ranks) = ([0; MAX_NODES], [0; MAX_NODES]);
        let mut ranked = 0;
        for (index, &node) in tree.nodes().iter().enumerate() {
            if let Node::Group { first, width } = node {
                let group = tree.symbols_from(first);
                symbols[ranked..][..group.len()].copy_from_slice(group);
                first_ranks[index] = ranked as u8;
                ranked += 1 << width;
                last_ranks[index] = (ranked - 1) as u8;
            }
        }
        for (index, &node) in tree.nodes().iter().enumerate().rev() {
            if let Node::Inner { left } = node {
                first_ranks[index] = first_ranks[usize::from(left)];
                last_ranks[index] = last_ranks[usize::from(left) + 1];
            }
        }
        let mut ranks = [0; 256];
        for (rank, &symbol) in symbols[..ranked].iter().enumerate() {
            ranks[usize::from(symbol)] = rank as u8;
        }
        Self {
            lengths,
            tree,
            ranks,
            first_ranks,
            last_ranks,
            symbols,
            rows,
        }
    }

    /// Whether every symbol that occurs has a code.
    #[inline(always)]
    pub fn covers(&self, counts: &Counts) -> bool {
        let symbols = self.lengths.iter().zip(counts);
        symbols.fold(true, |all, (&length, &count)| {
            all & ((length != 0) | (count == 0))
        })
    }

    #[inline(always)]
    pub fn layout(&self, symbol_counts: &Counts) -> Layout {
        let ranked = &self.symbols[..=usize::from(self.last_ranks[Tree::ROOT])];
        let mut below_rank = [0; 256 + 1];
        let mut total = 0;
        for (below, &symbol) in below_rank[1..].iter_mut().zip(ranked) {
            total += symbol_counts[usize::from(symbol)];
            *below = total;
        }
        let mut counts = [0; MAX_NODES];
        let mut payload_size = 0;
        for (index, &node) in self.tree.nodes().iter().enumerate() {
            let (first, last) = (self.first_ranks[index], self.last_ranks[index]);
            counts[index] = below_rank[usize::from(last) + 1] - below_rank[usize::from(first)];
            payload_size += (counts[index] as usize * node.bits_per_symbol()).div_ceil(8);
        }
        Layout {
            counts,
            payload_size,
        }
    }
}

/// The bytes that the codes take before any node is padded.
#[inline(always)]
pub(super) fn payload_floor(lengths: &[u8; 256], counts: &Counts) -> usize {
    let bits = lengths
        .iter()
        .zip(counts)
        .map(|(&length, count)| u32::from(length) * count);
    bits.sum::<u32>().div_ceil(8) as usize
}
