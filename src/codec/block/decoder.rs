//! Restores a block from its method and coded bytes.

use super::Method;
use super::branches::{self, PAGE, PageFilter};
use crate::codec::cpu::Backend;
use crate::codec::huffman::{self, HuffmanError};
use crate::codec::lz::simd::Isa;
use crate::codec::lz::{self, LzError};

/// Why a block cannot be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// A stored block is not as long as its original.
    #[error("a stored block has {coded} bytes instead of {original}")]
    StoredLength {
        /// The number of bytes present.
        coded: usize,
        /// The number of bytes expected.
        original: usize,
    },
    /// The block is complete before its coded bytes end.
    #[error("{0} coded bytes are left over after the block is complete")]
    TrailingBytes(usize),
    /// A page names a filter that does not exist.
    #[error("a page names the unknown filter {0}")]
    UnknownFilter(u8),
    /// The block's Huffman stream, or that of its page filters, is malformed.
    #[error(transparent)]
    Huffman(#[from] HuffmanError),
    /// The block's sections are malformed.
    #[error(transparent)]
    Lz(#[from] LzError),
}

/// Decodes blocks of any method, keeping its buffers from one to the next.
pub struct Decoder {
    isa: Isa,
    huffman: huffman::Decoder,
    lz: lz::Decoder,
}

impl Decoder {
    /// A decoder that runs on `backend`.
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            huffman: huffman::Decoder::new(backend),
            lz: lz::Decoder::new(backend),
        }
    }

    /// Fills `out`, which has the block's original length, using up all of `coded`.
    ///
    /// On success no byte of `out` depends on what it held before. On failure it is meaningless.
    #[cfg(feature = "internals")]
    pub fn decode(
        &mut self,
        method: Method,
        coded: &[u8],
        out: &mut [u8],
    ) -> Result<(), BlockError> {
        self.decode_prefix(method, coded, out, out.len())
    }

    /// Like [`decode`](Self::decode), but only `out[..wanted]` is sure to be filled, and faults
    /// in the coded bytes beyond it may go unnoticed.
    pub fn decode_prefix(
        &mut self,
        method: Method,
        coded: &[u8],
        out: &mut [u8],
        wanted: usize,
    ) -> Result<(), BlockError> {
        let wanted = wanted.min(out.len());
        let left_over = match method {
            Method::Stored if coded.len() != out.len() => {
                return Err(BlockError::StoredLength {
                    coded: coded.len(),
                    original: out.len(),
                });
            }
            Method::Stored => {
                out[..wanted].copy_from_slice(&coded[..wanted]);
                0
            }
            Method::Huffman => coded.len() - self.huffman.decode(coded, out)?,
            Method::Lz => self.lz.decode(coded, out, wanted)?.len(),
            Method::FilteredLz => self.decode_filtered(coded, out, wanted)?.len(),
        };
        if wanted == out.len() && left_over > 0 {
            return Err(BlockError::TrailingBytes(left_over));
        }
        Ok(())
    }

    fn decode_filtered<'a>(
        &mut self,
        coded: &'a [u8],
        out: &mut [u8],
        wanted: usize,
    ) -> Result<&'a [u8], BlockError> {
        let mut ids = vec![0; out.len().div_ceil(PAGE)];
        let consumed = self.huffman.decode(coded, &mut ids)?;
        let filters: Vec<_> = ids
            .into_iter()
            .map(|id| PageFilter::from_id(id).ok_or(BlockError::UnknownFilter(id)))
            .collect::<Result<_, _>>()?;
        let whole_pages = wanted.next_multiple_of(PAGE).min(out.len());
        let rest = self.lz.decode(&coded[consumed..], out, whole_pages)?;
        branches::undo(self.isa, &filters, &mut out[..whole_pages]);
        Ok(rest)
    }
}
