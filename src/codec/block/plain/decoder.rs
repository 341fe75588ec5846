//! Restores bytes that were coded by a plain method.

use crate::codec::block::branches::{self, PAGE, PageFilter};
use crate::codec::block::error::BlockError;
use crate::codec::block::method::Method;
use crate::codec::cpu::Backend;
use crate::codec::lz::Literals;
use crate::codec::lz::simd::Isa;
use crate::codec::{huffman, lz};

/// Keeps its buffers from one call to the next.
pub struct PlainDecoder {
    isa: Isa,
    huffman: huffman::Decoder,
    lz: lz::Decoder,
}

impl PlainDecoder {
    /// A decoder that runs on `backend`.
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            huffman: huffman::Decoder::new(backend),
            lz: lz::Decoder::new(backend),
        }
    }

    /// Fills at least `out[..wanted]`. If that is all of `out`, all of `coded` must be used up.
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
            Method::Lz => self.lz.decode(Literals::Plain, coded, out, wanted)?.len(),
            Method::DifferenceLz => self
                .decode_filtered(Literals::Mixed, coded, out, wanted)?
                .len(),
            Method::FilteredLz => self
                .decode_filtered(Literals::Plain, coded, out, wanted)?
                .len(),
            Method::Planes | Method::Columns | Method::Sorted => {
                return Err(BlockError::Nested(method.name()));
            }
        };
        if wanted == out.len() && left_over > 0 {
            return Err(BlockError::TrailingBytes(left_over));
        }
        Ok(())
    }

    fn decode_filtered<'a>(
        &mut self,
        literals: Literals,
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
        let rest = self
            .lz
            .decode(literals, &coded[consumed..], out, whole_pages)?;
        branches::undo(self.isa, &filters, &mut out[..whole_pages]);
        Ok(rest)
    }
}
