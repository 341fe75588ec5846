//! Decoding blocks, and delivering what is in them.

pub mod blocks;
pub mod ordered;
pub mod scatter;
