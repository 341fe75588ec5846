//! Restores a block from its method and coded bytes.

use super::columnar::ColumnarDecoder;
use super::error::BlockError;
use super::method::Method;
use super::whole::WholeDecoder;
use crate::codec::cpu::Backend;

/// Decodes blocks of any method, keeping its buffers from one to the next.
pub struct Decoder {
    whole: WholeDecoder,
    columnar: ColumnarDecoder,
}

impl Decoder {
    /// A decoder that runs on `backend`.
    pub fn new(backend: Backend) -> Self {
        Self {
            whole: WholeDecoder::new(backend),
            columnar: ColumnarDecoder::new(backend),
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
        match method {
            Method::Columns => self
                .columnar
                .decode_prefix(&mut self.whole, coded, out, wanted),
            _ => self.whole.decode_prefix(method, coded, out, wanted),
        }
    }
}
