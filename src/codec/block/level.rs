//! What each level means.

use crate::codec::lz::Strategy;

const MIB: usize = 1 << 20;

/// The parser of a level; none for levels 0 and 1. Levels above 9 are level 9.
pub(super) fn strategy(level: u8) -> Option<Strategy> {
    Some(match level {
        0 | 1 => return None,
        2 => Strategy::Quick,
        3 => Strategy::Greedy,
        4 => Strategy::Lazy {
            row_bits: 14,
            depth: 4,
            patience: 0,
        },
        5 => Strategy::Lazy {
            row_bits: 14,
            depth: 6,
            patience: 1,
        },
        6 => Strategy::Lazy {
            row_bits: 15,
            depth: 10,
            patience: 1,
        },
        7 => Strategy::Optimal {
            depth: 8,
            enough: 48,
        },
        8 => Strategy::Optimal {
            depth: 16,
            enough: 128,
        },
        9.. => Strategy::Optimal {
            depth: 48,
            enough: 256,
        },
    })
}

/// The block size that suits `level`.
pub fn default_size(level: u8) -> usize {
    match level {
        0..=3 => 4 * MIB,
        4..=6 => 8 * MIB,
        7..=8 => 16 * MIB,
        9.. => 32 * MIB,
    }
}

/// An upper bound on the memory of one [`Encoder`](super::Encoder), apart from its input and output.
pub fn encoder_memory(level: u8, block_size: usize) -> usize {
    /// The Huffman coders and one section's streams.
    const STREAMS: usize = 2 * MIB;
    match strategy(level) {
        None => STREAMS,
        // One run of literals can be nearly the whole block, and so can the planes of numbers.
        Some(strategy) => STREAMS + 2 * block_size + strategy.memory(block_size),
    }
}
