//! Bytes to coded blocks and back. It does no I/O, and builds for any target.

pub mod block;
mod columns;
pub mod cpu;
pub mod huffman;
pub mod lz;
mod planes;
