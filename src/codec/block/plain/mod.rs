//! The methods that code bytes in their own order: stored, Huffman, and LZ with or without filters.

mod decoder;
mod encoder;

pub use decoder::PlainDecoder;
pub use encoder::PlainEncoder;
