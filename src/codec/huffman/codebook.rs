//! A tree as the encoder needs it, and what a chunk would cost under it.

use super::histogram::Counts;
use super::tree::{MAX_NODES, Node, Tree};

/// The encoder replaces symbols by their ranks from left to right in the tree, so that one
/// comparison tells which child of a node a symbol goes to.
pub(super) struct Codebook {
    pub lengths: [u8; 256],
    pub tree: Tree,
    pub ranks: [u8; 256],
    /// The lowest rank below each node.
    pub first_ranks: [u8; MAX_NODES],
    /// One more than the highest symbol with a code.
    pub symbol_bound: usize,
}

/// How one chunk's symbols spread over a tree.
pub(super) struct Layout {
    /// The symbols that pass through each node.
    pub counts: [u32; MAX_NODES],
    pub payload_size: usize,
}

impl Codebook {
    pub fn new(lengths: [u8; 256], tree: Tree) -> Self {
        let mut ranks = [0; 256];
        let mut first_ranks = [0; MAX_NODES];
        let mut next_rank = 0u8;
        let mut symbol_bound = 0;
        for (index, &node) in tree.nodes().iter().enumerate() {
            if let Node::Group { first, width } = node {
                first_ranks[index] = next_rank;
                let symbols = &tree.symbols_from(first)[..1 << width];
                for &symbol in symbols {
                    ranks[usize::from(symbol)] = next_rank;
                    next_rank = next_rank.wrapping_add(1);
                }
                symbol_bound = symbol_bound.max(usize::from(symbols[symbols.len() - 1]) + 1);
            }
        }
        for (index, &node) in tree.nodes().iter().enumerate().rev() {
            if let Node::Inner { left } = node {
                first_ranks[index] = first_ranks[usize::from(left)];
            }
        }
        Self {
            lengths,
            tree,
            ranks,
            first_ranks,
            symbol_bound,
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

    pub fn layout(&self, symbol_counts: &Counts) -> Layout {
        let mut counts = [0; MAX_NODES];
        let mut payload_size = 0;
        for (index, &node) in self.tree.nodes().iter().enumerate().rev() {
            counts[index] = match node {
                Node::Inner { left } => counts[usize::from(left)] + counts[usize::from(left) + 1],
                Node::Group { first, width } => {
                    let symbols = self.tree.symbols_from(first)[..1 << width].iter();
                    symbols
                        .map(|&symbol| symbol_counts[usize::from(symbol)])
                        .sum()
                }
            };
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
