//! Parsers: each cuts a block into sequences, trading time for size in its own way.
//!
//! `quick`, `greedy` and `lazy` find matches for `draft` to turn into sequences, with `sparse`
//! standing in for them at times. `optimal` chooses among the matches of `tree` by `prices`.

mod barren;
mod candidate;
mod draft;
mod greedy;
mod lazy;
mod optimal;
mod prices;
mod quick;
mod rows;
mod sparse;
mod table;
mod tree;

use super::simd::{Isa, dispatch};
use super::window::Window;
use super::writer::Writer;
use draft::Drafter;
use greedy::Greedy;
use lazy::Lazy;
use optimal::MOST_WAYS;
use quick::Quick;
use sparse::OrSparse;

/// How hard to look for matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// The first match that a hash table offers.
    Quick,
    /// The matches that a hash table offers at about every third position, less the redundant.
    Greedy,
    /// Up to `depth` candidates a position, from `2^row_bits` rows. A match waits for a better one
    /// up to `patience` positions later.
    Lazy {
        row_bits: u32,
        depth: usize,
        patience: usize,
    },
    /// The cheapest path through the matches of a tree searched to `depth`. A match of `enough`
    /// bytes is taken without a second thought. A broad search follows several paths at once.
    Optimal {
        depth: usize,
        enough: usize,
        is_broad: bool,
    },
}

impl Strategy {
    /// Whether this is the slowest parser, which knows the price of every symbol.
    pub fn is_priced(self) -> bool {
        matches!(self, Self::Optimal { .. })
    }

    /// An upper bound on the bytes of tables that this strategy needs for a block.
    pub fn memory(self, block_len: usize) -> usize {
        2 * table::MEMORY
            + match self {
                Self::Quick => 0,
                Self::Greedy => size_of::<greedy::Matches>(),
                Self::Lazy { row_bits, .. } => rows::memory(block_len, row_bits),
                Self::Optimal { .. } => {
                    tree::memory(block_len) + optimal::MEMORY + size_of::<greedy::Matches>()
                }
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
    matches: Option<Box<greedy::Matches>>,
    rows: rows::Storage,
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
            rows,
            tree,
            optimal,
        } = self;
        match strategy {
            Strategy::Quick => drafted(isa, Quick::new(window, table), window, spare, writer),
            Strategy::Greedy => {
                let matches = matches.get_or_insert_with(greedy::Matches::new);
                drafted(
                    isa,
                    Greedy::new(window, table, matches),
                    window,
                    spare,
                    writer,
                );
            }
            Strategy::Lazy {
                row_bits,
                depth,
                patience,
            } => {
                let lazy = Lazy::new(window, rows, table, row_bits, depth, patience);
                drafted(isa, lazy, window, spare, writer);
            }
            Strategy::Optimal {
                depth,
                enough,
                is_broad,
            } => {
                let tree = tree::Tree::new(window, tree, table, depth, enough);
                if is_broad {
                    dispatch!(isa, |simd| optimal::parse::<MOST_WAYS>(
                        simd, tree, optimal, writer
                    ));
                } else {
                    dispatch!(isa, |simd| optimal::parse::<1>(simd, tree, optimal, writer));
                }
            }
        }
    }
}

fn drafted(
    isa: Isa,
    usual: impl Drafter,
    window: Window,
    spare: &mut Vec<u32>,
    writer: &mut Writer,
) {
    let drafter = OrSparse::new(usual, window, spare);
    dispatch!(isa, |simd| draft::parse(simd, drafter, window, writer));
}
