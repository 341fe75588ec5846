//! The Huffman coder, usable on its own.
//!
//! ```
//! use hufpack::huffman;
//!
//! let text = "abracadabra ".repeat(100);
//! let coded = huffman::encode(text.as_bytes());
//! assert!(coded.len() < text.len() / 3);
//! assert_eq!(huffman::decode(&coded, text.len())?, text.as_bytes());
//! # Ok::<(), huffman::HuffmanError>(())
//! ```
//!
//! The codes are ordinary Huffman codes, but their bits are stored by tree node rather than by
//! symbol, an idea from M. Żukowski's PivCo-Huffman. Each inner node has a bitmap with one bit
//! for every symbol that passes through it. Decoding merges the two children's symbols under that
//! bitmap, a vector at a time, so no symbol waits for the one before. `docs/format-huffman.md`
//! specifies the bytes.

mod boundaries;
mod chunk;
mod code;
mod codebook;
pub(crate) mod decoder;
pub(crate) mod encoder;
mod error;
mod histogram;
mod kernels;
mod lengths;
mod memory;
mod table;
#[cfg(test)]
mod tests;
mod tree;

pub use code::{Code, Codeword, Merge, Subtree};
pub use error::HuffmanError;
pub use lengths::MAX_CODE_LENGTH;

pub(crate) use chunk::MAX_CHUNK;
pub(crate) use decoder::Decoder;
pub(crate) use encoder::Encoder;
pub(crate) use histogram::histogram;
pub(crate) use lengths::code_lengths;

use crate::codec::cpu::Backend;

/// Codes `input`. The result holds neither the input's length nor a checksum.
///
/// Every processor gives the same bytes. Incompressible input grows by one byte for each 64 KiB
/// or part of it.
pub fn encode(input: &[u8]) -> Vec<u8> {
    let mut coded = Vec::new();
    Encoder::new(backend()).encode(input, &mut coded);
    coded
}

/// Restores the `len` bytes that [`encode`] turned into `coded`.
///
/// # Errors
///
/// Fails if `coded` is not exactly one well-formed stream of `len` bytes. Damage that leaves it
/// well formed gives wrong bytes, so keep a checksum beside data that can be damaged.
pub fn decode(coded: &[u8], len: usize) -> Result<Vec<u8>, HuffmanError> {
    // Every chunk takes at least two bytes, so a false `len` is refused before it is allocated.
    if len.div_ceil(MAX_CHUNK) > coded.len() / 2 {
        return Err(HuffmanError::Truncated);
    }
    let mut decoded = vec![0; len];
    match coded.len() - Decoder::new(backend()).decode(coded, &mut decoded)? {
        0 => Ok(decoded),
        count => Err(HuffmanError::TrailingBytes { count }),
    }
}

/// The backend cannot change the result, so a bad `HUFPACK_BACKEND` is no reason to fail here.
fn backend() -> Backend {
    Backend::detect().unwrap_or_else(|_| Backend::fastest())
}
