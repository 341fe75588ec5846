//! The kernels in safe Rust, eight symbols at a time.

mod groups;
mod merge;
mod routes;
mod sets;
mod split;
mod words;

pub use merge::count_ones;
pub use sets::{deposit_bits, extract_bits, list_symbols};

use groups::{pack, unpack};
use merge::{merge, merge_with_symbol};
use split::{select, split_off_right};

use super::interface::{GroupSymbols, Kernels, Lookahead, SymbolSet, with_width};
use crate::codec::huffman::histogram::{Counts, histogram};

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Kernels for Portable {
    fn count_ones(self, bytes: &[u8], len: usize) -> usize {
        count_ones(&bytes[..len])
    }

    fn merge(self, bitmap: &[u8], left: &[u8], right: &[u8], out: &mut [u8], ahead: Lookahead) {
        merge(bitmap, left, right, out, ahead);
    }

    fn merge_with_symbol(
        self,
        bitmap: &[u8],
        symbol: u8,
        right: &[u8],
        out: &mut [u8],
        ahead: Lookahead,
    ) {
        merge_with_symbol(bitmap, symbol, right, out, ahead);
    }

    fn unpack(self, bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
        with_width!(width, unpack(bits, symbols, out));
    }

    fn histogram(self, input: &[u8], _scratch: &mut [u8]) -> Counts {
        histogram(input)
    }

    fn translate(self, symbols: &[u8], ranks: &[u8; 256], _rows: u16, out: &mut [u8]) {
        for (rank, &symbol) in out[..symbols.len()].iter_mut().zip(symbols) {
            *rank = ranks[usize::from(symbol)];
        }
    }

    fn split(
        self,
        ranks: &[u8],
        pivot: u8,
        bitmap: &mut [u8],
        children: &mut [u8],
        right_at: usize,
        _ahead: Lookahead,
    ) {
        split_off_right(ranks, pivot, bitmap, &mut children[right_at..]);
        select(ranks, bitmap.iter().map(|bits| !bits), children);
    }

    fn split_off_right(self, ranks: &[u8], pivot: u8, bitmap: &mut [u8], right: &mut [u8]) {
        split_off_right(ranks, pivot, bitmap, right);
    }

    fn pack(self, ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
        with_width!(width, pack(ranks, first, bits));
    }

    fn extract_bits(self, set: &SymbolSet, members: &SymbolSet) -> [u64; 4] {
        extract_bits(set, members)
    }

    fn deposit_bits(self, bits: &[u64; 4], members: &SymbolSet) -> SymbolSet {
        deposit_bits(bits, members)
    }

    fn list_symbols(self, set: &SymbolSet, out: &mut [u8; 256]) {
        list_symbols(set, out);
    }
}
