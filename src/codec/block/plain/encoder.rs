//! Codes bytes by whichever plain method makes them smallest.

use crate::codec::block::best::Best;
use crate::codec::block::branches::{self, PAGE, PageFilter};
use crate::codec::block::method::Method;
use crate::codec::cpu::Backend;
use crate::codec::huffman::{self, code_lengths, histogram};
use crate::codec::lz::simd::Isa;
use crate::codec::lz::{self, Literals, Strategy};

/// Keeps its tables from one call to the next, and allocates them when first needed.
pub struct PlainEncoder {
    isa: Isa,
    huffman: huffman::Encoder,
    lz: lz::Encoder,
    filters: Vec<PageFilter>,
}

impl PlainEncoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            huffman: huffman::Encoder::new(backend),
            lz: lz::Encoder::new(backend),
            filters: Vec::new(),
        }
    }

    /// Leaves `data` filtered if [`Method::FilteredLz`] wins.
    pub fn try_all(&mut self, strategy: Strategy, data: &mut [u8], best: &mut Best) {
        self.try_lz_with_filters(affordable(strategy, data), data, best);
        self.try_huffman_if_close(data, best);
    }

    /// Like [`try_all`](Self::try_all), for bytes that are known not to be machine code.
    pub fn try_unfiltered(&mut self, strategy: Strategy, data: &[u8], best: &mut Best) {
        self.try_lz(affordable(strategy, data), data, best);
        self.try_huffman_if_close(data, best);
    }

    fn try_huffman_if_close(&mut self, data: &[u8], best: &mut Best) {
        // Huffman codes take a bit a byte at the least.
        if best.len <= data.len() / 8 || best.method == Method::FilteredLz {
            return;
        }
        let estimate = estimate_huffman(data, 8);
        if estimate < nearly_all(data) && best.len >= estimate - estimate / 8 {
            self.try_huffman(data, best);
        }
    }

    pub fn try_lz(&mut self, strategy: Strategy, data: &[u8], best: &mut Best) {
        self.filters.clear();
        self.try_sections(strategy, data, best);
    }

    fn try_lz_with_filters(&mut self, strategy: Strategy, data: &mut [u8], best: &mut Best) {
        if !branches::choose(self.isa, data, &mut self.filters) {
            return self.try_lz(strategy, data, best);
        }
        branches::apply(self.isa, &self.filters, data);
        self.try_sections(strategy, data, best);
        if best.method != Method::FilteredLz {
            self.undo_filters(data);
        }
    }

    /// Restores the `data` that the last attempt has left filtered.
    pub fn undo_filters(&self, data: &mut [u8]) {
        branches::undo(self.isa, &self.filters, data);
    }

    /// `data` has been through `self.filters`, unless there are none.
    fn try_sections(&mut self, strategy: Strategy, data: &[u8], best: &mut Best) {
        // Differences slow the decoder, so they are for the levels that put size first.
        let allowed = if strategy.is_slow() {
            Literals::Mixed
        } else {
            Literals::Plain
        };
        let start = best.out.len();
        let Some(literals) = self.lz.encode(strategy, allowed, data, best.out) else {
            return;
        };
        let method = match literals {
            Literals::Plain if self.filters.is_empty() => return best.consider(Method::Lz),
            Literals::Plain => Method::FilteredLz,
            Literals::Mixed => Method::DifferenceLz,
        };
        let mut ids: Vec<u8> = self.filters.iter().map(|filter| filter.id()).collect();
        ids.resize(data.len().div_ceil(PAGE), PageFilter::None.id());
        let mut coded_ids = Vec::new();
        self.huffman.encode(&ids, &mut coded_ids);
        best.out.splice(start..start, coded_ids);
        best.consider(method);
    }

    pub fn free_tree(&mut self) {
        self.lz.free_tree();
    }

    pub fn try_huffman(&mut self, data: &[u8], best: &mut Best) {
        self.huffman.encode(data, best.out);
        best.consider(Method::Huffman);
    }
}

/// The slow parsers would crawl through compressed data, to find no more than a fast one.
fn affordable(strategy: Strategy, data: &[u8]) -> Strategy {
    if strategy.is_slow() && estimate_huffman(data, 256) >= nearly_all(data) {
        Strategy::Greedy
    } else {
        strategy
    }
}

fn nearly_all(data: &[u8]) -> usize {
    data.len() - data.len() / 128
}

/// The size of `data` under Huffman codes alone, judged from up to `samples` evenly spread parts.
fn estimate_huffman(data: &[u8], samples: usize) -> usize {
    const SAMPLE: usize = 4 << 10;
    let (mut bits, mut sampled) = (0, 0);
    for part in data.chunks(data.len().div_ceil(samples).max(4 * SAMPLE)) {
        let sample = &part[part.len().saturating_sub(SAMPLE) / 2..][..part.len().min(SAMPLE)];
        let counts = histogram(sample);
        let lengths = code_lengths(&counts);
        bits += counts
            .iter()
            .zip(lengths)
            .map(|(&count, length)| u64::from(count) * u64::from(length))
            .sum::<u64>();
        sampled += sample.len() as u64;
    }
    (data.len() as u64 * bits / (8 * sampled).max(1)) as usize
}
