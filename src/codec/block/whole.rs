//! Every method but columns. These code a whole block, or the bytes that its tables leave.

use super::best::Best;
use super::error::BlockError;
use super::level;
use super::method::Method;
use super::plain::{PlainDecoder, PlainEncoder};
use super::planar::{PlanarDecoder, PlanarEncoder};
use super::sorted::{SortedDecoder, SortedEncoder};
use crate::codec::cpu::Backend;
use crate::codec::lz::Strategy;
use crate::runtime::buffer::Buffer;

pub struct WholeEncoder {
    pub plain: PlainEncoder,
    planar: PlanarEncoder,
    sorted: SortedEncoder,
    backend: Backend,
}

impl WholeEncoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            plain: PlainEncoder::new(backend),
            planar: PlanarEncoder::new(backend),
            sorted: SortedEncoder::new(backend),
            backend,
        }
    }

    /// Leaves `data` filtered if [`Method::FilteredLz`] wins.
    pub fn try_all(&mut self, strategy: Strategy, data: &mut [u8], best: &mut Best) {
        self.try_unchecked(strategy, data, best);
        // Beside a slow parser's time, it costs little to read back what only those parsers' levels
        // write: sorted blocks and differences, which may also be among planes.
        let is_checked = strategy.is_slow()
            && matches!(
                best.method,
                Method::Sorted | Method::DifferenceLz | Method::Planes
            );
        if is_checked {
            let is_exact = self.gives_back(best.method, best.coded(), data);
            debug_assert!(
                is_exact,
                "a {} block does not come back",
                best.method.name()
            );
            if !is_exact {
                best.store(data.len());
                self.plain.try_all(Strategy::Greedy, data, best);
            }
        }
    }

    pub(super) fn gives_back(&mut self, method: Method, coded: &[u8], original: &[u8]) -> bool {
        // The tree's memory is more than the reading takes.
        self.plain.free_tree();
        let mut buffer = Buffer::new(original.len());
        let out = &mut buffer[..original.len()];
        let read =
            WholeDecoder::new(self.backend).decode_prefix(method, coded, out, original.len());
        read.is_ok() && out == original
    }

    fn try_unchecked(&mut self, strategy: Strategy, data: &mut [u8], best: &mut Best) {
        let is_settled = self
            .planar
            .try_planes(&mut self.plain, strategy, data, best);
        if is_settled {
            return;
        }
        if level::sorts(strategy) {
            self.sorted.try_all(&mut self.plain, strategy, data, best);
        } else {
            self.plain.try_all(strategy, data, best);
        }
    }
}

pub struct WholeDecoder {
    pub plain: PlainDecoder,
    planar: PlanarDecoder,
    sorted: SortedDecoder,
}

impl WholeDecoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            plain: PlainDecoder::new(backend),
            planar: PlanarDecoder::new(backend),
            sorted: SortedDecoder::new(backend),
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
        match method {
            Method::Planes => self
                .planar
                .decode_prefix(&mut self.plain, coded, out, wanted),
            Method::Sorted => self.sorted.decode(coded, out),
            _ => self.plain.decode_prefix(method, coded, out, wanted),
        }
    }
}
