//! What each level means.

use super::method::Method;
use super::{columnar, sorted};
use crate::codec::lz::{Density, Search, Strategy};

const MIB: usize = 1 << 20;

/// The parser of a level; none for levels 0 and 1. Levels above 9 are level 9.
pub(super) fn strategy(level: u8) -> Option<Strategy> {
    Some(match level {
        0 | 1 => return None,
        2 => Strategy::Quick,
        3 => Strategy::Greedy,
        4 => Strategy::Keyed(Search {
            density: Density::Third,
            keys: &[(5, 17), (9, 18)],
            is_broad: false,
        }),
        5 => Strategy::Keyed(Search {
            density: Density::Half,
            keys: &[(4, 15), (7, 18), (14, 18)],
            is_broad: false,
        }),
        6 => Strategy::Keyed(Search {
            density: Density::Half,
            keys: &[(4, 16), (6, 19), (9, 19), (18, 19)],
            is_broad: false,
        }),
        7 => Strategy::Keyed(Search {
            density: Density::All,
            keys: &[(4, 16), (6, 19), (8, 20), (12, 20), (16, 20), (32, 19)],
            is_broad: true,
        }),
        8 => Strategy::Priced {
            keys: &[
                (3, 15),
                (4, 17),
                (5, 19),
                (7, 21),
                (9, 21),
                (12, 21),
                (16, 20),
                (24, 19),
                (40, 19),
            ],
            enough: 128,
        },
        9.. => Strategy::Optimal {
            depth: 48,
            enough: 256,
        },
    })
}

/// Whether the level with this parser tries block sorting too.
pub(super) fn sorts(parser: Strategy) -> bool {
    strategy(9) == Some(parser)
}

/// How hard a level works on tables.
#[derive(Clone, Copy)]
pub(super) struct ColumnEffort {
    /// The parser for text, and for the other streams.
    pub strategy: Strategy,
    /// The bytes in each of the pieces that a grammar is learnt from.
    pub piece: usize,
    /// The values from which a column's form is chosen.
    pub sample: usize,
    /// A column is spelt as numbers, which is slow, only if that saves a bit in this many values.
    pub thrift: u64,
    /// The most keys that a column takes, and the values on which each is tried.
    pub keys: usize,
    pub key_sample: usize,
    /// How many other forms of a column are coded too, in case the estimate is wrong.
    pub rivals: usize,
    /// A region is split if its sample as columns has less than this share of its size as it is.
    /// The sample is coded without keys.
    pub promising_percent: usize,
    /// Matches are not tried if every table has less than this share of its forecast for them.
    pub sure_percent: usize,
}

impl ColumnEffort {
    /// The effort of level 3, and of the trial of a sample at any level.
    pub const TRIAL: Self = Self {
        strategy: Strategy::Greedy,
        piece: 3 << 10,
        sample: 512,
        thrift: 3,
        keys: 0,
        key_sample: 0,
        rivals: 0,
        promising_percent: 95,
        sure_percent: 80,
    };
}

/// The effort of a level; none below level 3.
pub(super) fn column_effort(level: u8) -> Option<ColumnEffort> {
    let (keys, key_sample, rivals, sure_percent) = match level {
        ..=2 => return None,
        3 => return Some(ColumnEffort::TRIAL),
        4 => (0, 0, 0, 75),
        5 => (1, 4 << 10, 0, 70),
        6 => (1, 16 << 10, 1, 70),
        7 | 8 => (2, 32 << 10, 1, 60),
        9.. => (2, 64 << 10, 3, 60),
    };
    Some(ColumnEffort {
        strategy: strategy(level)?,
        piece: (2 << 10) * usize::from(level.min(9)),
        sample: 4 << 10,
        thrift: 32,
        keys,
        key_sample,
        rivals,
        promising_percent: if keys == 0 { 105 } else { 120 },
        sure_percent,
    })
}

/// The block size that suits `level`.
pub fn default_size(level: u8) -> usize {
    match level {
        0..=3 => 4 * MIB,
        4..=6 => 8 * MIB,
        7..=8 => 16 * MIB,
        9.. => 64 * MIB,
    }
}

/// An upper bound on the memory of one [`Encoder`](super::Encoder), apart from its input and output.
pub fn encoder_memory(level: u8, block_size: usize) -> usize {
    /// The Huffman coders and one section's streams.
    const STREAMS: usize = 2 * MIB;
    let columns = column_effort(level).map_or(0, |_| columnar::memory(block_size));
    match strategy(level) {
        None => STREAMS,
        Some(strategy) => {
            let slow_methods = if sorts(strategy) {
                // Reading back takes the place of the tree.
                sorted::encoder_memory(block_size)
            } else if strategy.is_slow() {
                STREAMS + 2 * block_size
            } else {
                0
            };
            // One run of literals can be nearly the whole block, and so can the planes of numbers.
            STREAMS + 2 * block_size + strategy.memory(block_size) + columns + slow_methods
        }
    }
}

/// An upper bound on the memory that decoding a block takes for the while, apart from its input, its
/// output, and the buffers that a [`Decoder`](super::Decoder) keeps.
pub fn decoder_memory(method: Method, len: usize) -> usize {
    match method {
        // The bytes outside the tables may be sorted.
        Method::Sorted | Method::Columns => sorted::decoder_memory(len),
        _ => 0,
    }
}
