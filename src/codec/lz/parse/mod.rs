//! Parsers: each cuts a block into sequences, trading time for size in its own way.
//!
//! `anchored` finds matches for `draft` to turn into sequences, with `sparse` standing in for it at
//! times. `optimal` chooses among the matches of `hashed` or of `tree` by `prices`. Both kinds of
//! parser ask `key_tables`.

mod anchored;
mod draft;
mod hashed;
mod key_tables;
mod optimal;
mod prices;
mod sparse;
mod table;
mod tree;

use super::simd::{Isa, dispatch};
use super::window::Window;
use super::writer::Writer;
use crate::runtime::buffer::Buffer;
use anchored::{Adaptive, Anchored, Effort, Keyed, Matches};
pub use anchored::{Density, Search};
use hashed::Hashed;
use key_tables::Keys;
use optimal::MOST_WAYS;
use sparse::OrSparse;

/// How hard to look for matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// The matches that a hash table offers at about every sixth position, less the redundant.
    Quick,
    /// The same at about every third position.
    Greedy,
    /// The cheapest path, by rough prices, through the matches that several hash tables offer.
    Keyed(Search),
    /// The cheapest path, by exact prices, through what such tables offer at every position. A match of
    /// `enough` bytes is taken without a second thought.
    Priced { keys: Keys, enough: usize },
    /// The same along several paths at once, through the matches of a tree searched to `depth`.
    Optimal { depth: usize, enough: usize },
}

impl Strategy {
    /// Whether this parser puts size far before speed.
    pub fn is_slow(self) -> bool {
        self.is_priced() || matches!(self, Self::Keyed(Search { is_broad: true, .. }))
    }

    /// Whether this is one of the slowest parsers, which know the price of every symbol.
    pub(super) fn is_priced(self) -> bool {
        matches!(self, Self::Priced { .. } | Self::Optimal { .. })
    }

    /// An upper bound on the bytes of tables that this strategy needs for a block.
    pub fn memory(self, block_len: usize) -> usize {
        2 * table::MEMORY
            + size_of::<Matches>()
            + match self {
                Self::Quick | Self::Greedy => 0,
                Self::Keyed(search) => key_tables::memory(search.keys, block_len),
                Self::Priced { keys, .. } => key_tables::memory(keys, block_len) + optimal::MEMORY,
                Self::Optimal { .. } => tree::memory(block_len) + optimal::MEMORY,
            }
    }
}

/// The memory of every strategy. Each part is allocated when first used, and every parse starts
/// by clearing what it will read, so that no block depends on an earlier one.
#[derive(Default)]
pub struct Parser {
    table: Vec<u32>,
    /// The sparse parser's table.
    spare: Vec<u32>,
    matches: Option<Box<Matches>>,
    key_tables: Buffer,
    tree: tree::Storage,
    optimal: optimal::Storage,
}

impl Parser {
    pub fn free_tree(&mut self) {
        self.tree = tree::Storage::default();
    }

    pub fn parse(&mut self, isa: Isa, strategy: Strategy, window: Window, writer: &mut Writer) {
        let Self {
            table,
            spare,
            matches,
            key_tables,
            tree,
            optimal,
        } = self;
        let (len, matches) = (
            window.bytes().len(),
            matches.get_or_insert_with(Matches::new),
        );
        let sparse_step = if strategy == Strategy::Quick { 16 } else { 4 };
        match strategy {
            Strategy::Quick | Strategy::Greedy => {
                let effort = if strategy == Strategy::Quick {
                    Effort::QUICK
                } else {
                    Effort::GREEDY
                };
                let usual = Anchored::new(window, Adaptive::new(effort, table, len), matches);
                let drafter = OrSparse::new(usual, window, spare, sparse_step);
                dispatch!(isa, |simd| draft::parse(simd, drafter, window, writer));
            }
            Strategy::Keyed(search) => {
                let usual = Anchored::new(
                    window,
                    Keyed::new(search, key_tables, window.bytes()),
                    matches,
                );
                let drafter = OrSparse::new(usual, window, spare, sparse_step);
                dispatch!(isa, |simd| draft::parse(simd, drafter, window, writer));
            }
            Strategy::Priced { keys, enough } => {
                let source = Hashed::new(window, keys, key_tables, enough);
                dispatch!(isa, |simd| optimal::parse::<1>(
                    simd, source, optimal, writer
                ));
            }
            Strategy::Optimal { depth, enough } => {
                let source = tree::Tree::new(window, tree, table, depth, enough);
                dispatch!(isa, |simd| optimal::parse::<MOST_WAYS>(
                    simd, source, optimal, writer
                ));
            }
        }
    }
}
