//! Codes small samples for real, to learn what an estimate of entropy cannot: how matches fare.

use super::streams::StreamBuffer;
use super::table::STREAM_HEADER;
use crate::codec::block::best::Best;
use crate::codec::block::method::Method;
use crate::codec::block::plain::PlainEncoder;
use crate::codec::lz::Strategy;
use crate::codec::planes::{self, Kernels, Run, Span};

/// A sample of runs is made of slices this long, so it shows no match from further back.
pub const SLICE: usize = 16 << 10;

/// One long run has a slice for each this many bytes, and several runs have a few more.
const BYTES_FOR_EACH_SLICE: usize = 1 << 20;

/// A plane's sample is this many pieces.
const PIECES: usize = 16;
const PIECE: usize = 1 << 10;

/// The size of some runs if they code as their sample does.
pub struct Forecast {
    pub as_planes: usize,
    pub as_they_are: usize,
}

#[derive(Default)]
pub struct Trial {
    sample: Vec<u8>,
    coded: Vec<u8>,
}

impl Trial {
    /// Codes evenly spread slices of `runs`, which are not empty, both ways, unless no layout
    /// suits any of them.
    pub fn forecast(
        &mut self,
        plain: &mut PlainEncoder,
        strategy: Strategy,
        kernels: Kernels,
        buffer: &mut StreamBuffer,
        block: &[u8],
        runs: &[Run],
    ) -> Option<Forecast> {
        let total = Run::total(runs);
        let mut spans = Vec::new();
        self.sample.clear();
        for slice in slices(runs, total) {
            let in_block = planes::spans(kernels, block, std::slice::from_ref(&slice));
            spans.extend(in_block.into_iter().map(|span| Span {
                start: self.sample.len() + span.start - slice.bytes.start,
                ..span
            }));
            self.sample.extend(&block[slice.bytes]);
        }
        if spans.is_empty() {
            return None;
        }
        let mut as_planes = 0;
        for plane in buffer.split(kernels, &self.sample, &spans) {
            if !plane.is_empty() {
                self.coded.clear();
                let mut best = Best::stored(plane.len(), &mut self.coded);
                plain.try_lz(strategy, plane, &mut best);
                plain.try_huffman(plane, &mut best);
                as_planes += STREAM_HEADER + best.len;
            }
        }
        self.coded.clear();
        let mut best = Best::stored(self.sample.len(), &mut self.coded);
        plain.try_all(strategy, &mut self.sample, &mut best);
        let scaled = |len: usize| (len as u64 * total as u64 / self.sample.len() as u64) as usize;
        Some(Forecast {
            as_planes: scaled(as_planes),
            as_they_are: scaled(best.len),
        })
    }

    /// The slowest method that is worth trying on `plane`, if it has no far repeats.
    pub fn method_for(
        &mut self,
        plain: &mut PlainEncoder,
        strategy: Strategy,
        plane: &[u8],
    ) -> Method {
        if plane.len() <= 2 * PIECES * PIECE {
            return Method::Lz;
        }
        self.sample.clear();
        for part in plane.chunks_exact(plane.len() / PIECES) {
            self.sample
                .extend(&part[(part.len() - PIECE) / 2..][..PIECE]);
        }
        self.coded.clear();
        let len = self.sample.len();
        let mut best = Best::stored(len, &mut self.coded);
        plain.try_huffman(&self.sample, &mut best);
        let unmatched = best.len;
        plain.try_lz(strategy, &self.sample, &mut best);
        // Matches take several times as long to find and to copy, so they must save something.
        if best.len + len / 128 < unmatched || best.len < len / 8 {
            Method::Lz
        } else if unmatched < len - len / 256 {
            Method::Huffman
        } else {
            Method::Stored
        }
    }
}

/// Evenly spread parts of `runs`, which have `total` bytes.
fn slices(runs: &[Run], total: usize) -> Vec<Run> {
    let for_variety = runs.len().min(total / (8 * SLICE)).min(4);
    let period = total.div_ceil(total.div_ceil(BYTES_FOR_EACH_SLICE).max(for_variety));
    let (mut slices, mut next) = (Vec::new(), period / 2);
    for Run { bytes, pattern } in runs {
        let len = bytes.len().min(SLICE);
        while next < bytes.len() {
            let start = bytes.start + next.saturating_sub(len / 2).min(bytes.len() - len);
            slices.push(Run {
                bytes: start..start + len,
                pattern: *pattern,
            });
            next += period;
        }
        next -= bytes.len();
    }
    slices
}
