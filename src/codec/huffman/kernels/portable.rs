//! The kernels in safe Rust, eight symbols at a time.

use super::routes::{ROUTES, Route, blend};
use super::{GroupSymbols, Kernels, SymbolSet, with_width};
use crate::codec::huffman::histogram::{Counts, histogram};

const TOP_BITS: u64 = u64::from_le_bytes([0x80; 8]);

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Kernels for Portable {
    fn merge(self, bitmap: &[u8], left: &[u8], right: &[u8], out: &mut [u8]) {
        merge(
            bitmap,
            |taken, route| route.spread(word_at(left, taken)),
            right,
            out,
        );
    }

    fn merge_with_symbol(self, bitmap: &[u8], symbol: u8, right: &[u8], out: &mut [u8]) {
        merge(bitmap, |_, _| u64::from_le_bytes([symbol; 8]), right, out);
    }

    fn unpack(self, bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
        with_width!(width, unpack(bits, symbols, out));
    }

    fn histogram(self, input: &[u8], _scratch: &mut [u8]) -> Counts {
        histogram(input)
    }

    fn translate(self, symbols: &[u8], ranks: &[u8; 256], _bound: usize, out: &mut [u8]) {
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
    ) {
        self.split_off_right(ranks, pivot, bitmap, &mut children[right_at..]);
        select(ranks, bitmap.iter().map(|bits| !bits), children);
    }

    fn split_off_right(self, ranks: &[u8], pivot: u8, bitmap: &mut [u8], right: &mut [u8]) {
        let bitmap = &mut bitmap[..ranks.len() / 8];
        let pivots = u64::from_le_bytes([pivot; 8]);
        for (bits, &ranks) in bitmap.iter_mut().zip(ranks.as_chunks().0) {
            let ranks = u64::from_le_bytes(ranks);
            // A byte's top bit says how the low seven compare, and no borrow leaves the byte. The
            // real top bits overrule that where they differ.
            let low_bits = (ranks | TOP_BITS) - (pivots & !TOP_BITS);
            let flags = blend(low_bits, ranks, ranks ^ pivots) & TOP_BITS;
            // The product has the top bit of byte `i` at bit `56 + i`.
            *bits = (flags.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u8;
        }
        select(ranks, bitmap.iter().copied(), right);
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

pub fn extract_bits(set: &SymbolSet, members: &SymbolSet) -> [u64; 4] {
    std::array::from_fn(|word| {
        places(members[word])
            .enumerate()
            .fold(0, |bits, (index, place)| {
                bits | (set[word] >> place & 1) << index
            })
    })
}

pub fn deposit_bits(bits: &[u64; 4], members: &SymbolSet) -> SymbolSet {
    std::array::from_fn(|word| {
        places(members[word])
            .enumerate()
            .fold(0, |set, (index, place)| {
                set | (bits[word] >> index & 1) << place
            })
    })
}

pub fn list_symbols(set: &SymbolSet, out: &mut [u8; 256]) {
    let mut listed = 0;
    for (word, &members) in set.iter().enumerate() {
        for place in places(members) {
            out[listed] = (word * 64) as u8 + place as u8;
            listed += 1;
        }
    }
}

/// The places of the ones in `word`, lowest first.
fn places(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let place = (word != 0).then(|| word.trailing_zeros());
        word &= word.wrapping_sub(1);
        place
    })
}

#[inline]
fn word_at(bytes: &[u8], start: usize) -> u64 {
    u64::from_le_bytes(
        bytes[start..start + 8]
            .try_into()
            .expect("the range has eight bytes"),
    )
}

/// `left` gets the number of bytes taken from it so far, and the route of the next ones.
fn merge(bitmap: &[u8], left: impl Fn(usize, &Route) -> u64, right: &[u8], out: &mut [u8]) {
    let bitmap = &bitmap[..out.len() / 8];
    let (mut zeros, mut ones) = (0, 0);
    for (out, &bits) in out.as_chunks_mut().0.iter_mut().zip(bitmap) {
        let route = &ROUTES[usize::from(bits)];
        let from_left = left(zeros, &ROUTES[usize::from(!bits)]);
        *out = blend(from_left, route.spread(word_at(right, ones)), route.places).to_le_bytes();
        zeros += 8 - route.ones;
        ones += route.ones;
    }
}

/// Copies to `out` the ranks that have a 1 in `bitmap`.
fn select(ranks: &[u8], bitmap: impl Iterator<Item = u8>, out: &mut [u8]) {
    let mut selected = 0;
    for (&ranks, bits) in ranks.as_chunks().0.iter().zip(bitmap) {
        let route = &ROUTES[usize::from(bits)];
        let gathered = route.gather(u64::from_le_bytes(ranks));
        out[selected..selected + 8].copy_from_slice(&gathered.to_le_bytes());
        selected += route.ones;
    }
}

fn unpack<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    for (step, out) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let indexes = word_at(bits, step * WIDTH);
        for (place, out) in out.iter_mut().enumerate() {
            *out = symbols[(indexes >> (place * WIDTH)) as usize % (1 << WIDTH)];
        }
    }
}

fn pack<const WIDTH: usize>(ranks: &[u8], first: u8, bits: &mut [u8]) {
    let firsts = u64::from_le_bytes([first; 8]);
    for (step, &ranks) in ranks.as_chunks().0.iter().enumerate() {
        // Only the low seven bits of each difference matter.
        let mut indexes = (u64::from_le_bytes(ranks) | TOP_BITS) - (firsts & !TOP_BITS);
        // Three times over, the upper half of each lane slides down to meet the lower half's bits.
        for (fields, lanes) in [
            (1, 0x0001_0001_0001_0001),
            (2, 0x0000_0001_0000_0001),
            (4, 1),
        ] {
            let low = lanes * ((1 << (fields * WIDTH)) - 1);
            indexes = indexes & low | (indexes & low << (8 * fields)) >> (fields * (8 - WIDTH));
        }
        bits[step * WIDTH..][..8].copy_from_slice(&indexes.to_le_bytes());
    }
}
