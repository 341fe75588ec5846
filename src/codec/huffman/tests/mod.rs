//! The coder's tests, and the inputs that they share.

mod codes;
mod damage;
mod kernels;
mod reference;
mod streams;

use std::io::Write;
use std::sync::Once;

use proptest::test_runner::{Config, RngSeed};

use crate::codec::cpu::Backend;

/// Every backend that can run here. The list goes past the test harness's capture, so that a log
/// shows which vector code a passing run covered.
pub(super) fn backends() -> Vec<Backend> {
    static REPORT: Once = Once::new();
    let backends = Backend::available();
    REPORT.call_once(|| {
        let names: Vec<_> = backends.iter().map(|backend| backend.name()).collect();
        let line = format!("Huffman backends under test: {}\n", names.join(", "));
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    });
    backends
}

/// The same `cases` on every run.
pub(super) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1952),
        failure_persistence: None,
        ..Config::default()
    }
}

/// SplitMix64: bulk test data that is the same everywhere and for ever.
pub(super) struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.next() % bound as u64) as usize
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.next() as u8).collect()
    }

    /// Bytes from an alphabet of `symbols` values: uniform at `skew` 0, and ever more lopsided.
    pub fn skewed(&mut self, len: usize, symbols: usize, skew: u32) -> Vec<u8> {
        let first = self.below(257 - symbols);
        let mut alphabet: Vec<u8> = (first..first + symbols)
            .map(|symbol| symbol as u8)
            .collect();
        for last in 1..symbols {
            alphabet.swap(last, self.below(last + 1));
        }
        let mut draw = || (0..=skew).fold(symbols - 1, |highest, _| self.below(highest + 1));
        (0..len).map(|_| alphabet[draw()]).collect()
    }
}
