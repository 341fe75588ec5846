//! Codes a block by whichever method makes it smallest.

use super::branches::{self, PageFilter};
use super::{Method, level};
use crate::codec::cpu::Backend;
use crate::codec::huffman::{self, code_lengths, histogram};
use crate::codec::lz::simd::Isa;
use crate::codec::lz::{self, Strategy};

/// Codes blocks at one level. What it writes depends only on the block and the level.
pub struct Encoder {
    level: u8,
    isa: Isa,
    huffman: huffman::Encoder,
    lz: lz::Encoder,
    filters: Vec<PageFilter>,
}

impl Encoder {
    /// An encoder for a level from 0 to 9. Tables are allocated when first needed.
    pub fn new(backend: Backend, level: u8) -> Self {
        Self {
            level,
            isa: Isa::new(backend),
            huffman: huffman::Encoder::new(backend),
            lz: lz::Encoder::new(backend),
            filters: Vec::new(),
        }
    }

    /// Appends the coded form of `data`, at most 64 MiB, to `out`. It is shorter than `data`.
    ///
    /// For [`Method::Stored`] nothing is appended and `data` is unchanged. For
    /// [`Method::FilteredLz`], `data` is left filtered. While two methods are compared, `out` may
    /// briefly grow by about twice the length of `data`.
    pub fn encode(&mut self, data: &mut [u8], out: &mut Vec<u8>) -> Method {
        let mut best = Best {
            method: Method::Stored,
            len: data.len(),
            start: out.len(),
            out,
        };
        match level::strategy(self.level) {
            Some(strategy) => self.try_all(strategy, data, &mut best),
            None if self.level == 1 => self.try_huffman(data, &mut best),
            None => {}
        }
        best.method
    }

    fn try_all(&mut self, mut strategy: Strategy, data: &mut [u8], best: &mut Best) {
        let nearly_all = data.len() - data.len() / 128;
        // The slow parsers would crawl through compressed data, to find no more than a fast one.
        if matches!(strategy, Strategy::Optimal { .. }) && estimate_huffman(data, 256) >= nearly_all
        {
            strategy = Strategy::Greedy;
        }
        self.try_lz(strategy, data, best);

        // Huffman codes take a bit a byte at the least.
        if best.len <= data.len() / 8 || best.method == Method::FilteredLz {
            return;
        }
        let estimate = estimate_huffman(data, 8);
        if estimate >= nearly_all || best.len < estimate - estimate / 8 {
            return;
        }
        self.try_huffman(data, best);
    }

    fn try_lz(&mut self, strategy: Strategy, data: &mut [u8], best: &mut Best) {
        if !branches::choose(self.isa, data, &mut self.filters) {
            if self.lz.encode(strategy, data, best.out) {
                best.consider(Method::Lz);
            }
            return;
        }
        branches::apply(self.isa, &self.filters, data);
        let ids: Vec<u8> = self.filters.iter().map(|filter| filter.id()).collect();
        self.huffman.encode(&ids, best.out);
        if self.lz.encode(strategy, data, best.out) {
            best.consider(Method::FilteredLz);
        }
        if best.method != Method::FilteredLz {
            best.out.truncate(best.start);
            branches::undo(self.isa, &self.filters, data);
        }
    }

    fn try_huffman(&mut self, data: &[u8], best: &mut Best) {
        self.huffman.encode(data, best.out);
        best.consider(Method::Huffman);
    }
}

/// The smallest coding so far. Its bytes, unless it is `Stored`, are at `out[start..]`.
struct Best<'a> {
    method: Method,
    len: usize,
    out: &'a mut Vec<u8>,
    start: usize,
}

impl Best<'_> {
    /// Keeps either the best so far or the rival that was just appended after it.
    fn consider(&mut self, rival: Method) {
        let rival_start = self.start
            + if self.method == Method::Stored {
                0
            } else {
                self.len
            };
        let rival_len = self.out.len() - rival_start;
        if rival_len < self.len {
            self.out.drain(self.start..rival_start);
            (self.method, self.len) = (rival, rival_len);
        } else {
            self.out.truncate(rival_start);
        }
    }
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
