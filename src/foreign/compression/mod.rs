//! The compression around a tar file and inside a zip file. Other crates do the coding.

mod decode;
pub mod deflate;
mod encode;
mod lz4;
mod lzma;
mod peekable;
mod xz;

#[cfg(feature = "zip")]
pub use decode::Decompressor;
pub use decode::{OtherData, decompress};
pub use encode::{Codec, Compressor};
