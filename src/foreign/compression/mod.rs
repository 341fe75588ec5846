//! The compression around a tar file and inside a zip file. Other crates do the coding.

mod decode;
pub mod deflate;
mod encode;
mod lz4;
mod lzma;
mod peekable;
mod xz;

pub use decode::{Decompressor, OtherData};
pub use encode::{Codec, Compressor};
