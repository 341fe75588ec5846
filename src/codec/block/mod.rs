//! Bytes to a coded block and back. `docs/format-blocks.md` specifies the result.
//!
//! `plain` has the methods that code bytes in their own order. `planar` sorts a block's bytes into
//! several streams, and codes each by a plain method. `sorted` is block sorting. `whole` chooses
//! among all of those, and `columnar` takes the tables out of a block before that.

mod best;
mod branches;
mod columnar;
mod decoder;
mod encoder;
mod entropy;
mod error;
mod level;
mod method;
mod plain;
mod planar;
mod sorted;
#[cfg(test)]
pub mod tests;
mod whole;

pub use decoder::Decoder;
pub use encoder::Encoder;
pub use error::BlockError;
pub use level::{decoder_memory, default_size, encoder_memory};
pub use method::Method;
