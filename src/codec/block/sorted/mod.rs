//! The sorted method: the Burrows-Wheeler transform of a block, as runs of equal bytes.
//!
//! Sorting brings together the bytes that come before like text. `model` turns each run into a
//! rank and a length, and chooses the Huffman stream for each by what came just before. Coding runs
//! rather than bytes follows Ilya Grebnov's bsc. `groups` lets like streams share a table, and
//! `invert` undoes the transform.

mod decoder;
mod encoder;
mod groups;
mod invert;
mod model;

pub use decoder::{SortedDecoder, decoder_memory};
pub use encoder::{SortedEncoder, encoder_memory};

/// A block is restored in up to this many segments at once, which hides the memory's delay.
const MOST_SEGMENTS: usize = 256;

/// Added to the first segment's start if the streams are coded in groups.
const IS_GROUPED: u32 = 1 << 31;

/// The length of a block's segments.
fn segment_len(block_len: usize) -> usize {
    block_len
        .div_ceil(MOST_SEGMENTS)
        .next_power_of_two()
        .max(16 << 10)
}
