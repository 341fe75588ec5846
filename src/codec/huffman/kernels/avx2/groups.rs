//! Symbols to ranks, ranks to packed indexes, and packed indexes to symbols.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, store, store_lanes};
use crate::codec::huffman::kernels::{BLOCK, GroupSymbols, READ_MARGIN, WRITE_MARGIN, with_width};

#[inline]
#[target_feature(enable = "avx2")]
pub fn translate(symbols: &[u8], ranks: &[u8; 256], bound: usize, out: &mut [u8]) {
    match bound {
        ..=32 => translate_rows::<2>(symbols, ranks, out),
        33..=64 => translate_rows::<4>(symbols, ranks, out),
        65..=128 => translate_rows::<8>(symbols, ranks, out),
        _ => translate_rows::<16>(symbols, ranks, out),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn unpack(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    with_width!(width, unpack_fixed(bits, symbols, out));
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
    with_width!(width, pack_fixed(ranks, first, bits));
}

/// A table of up to 128 bytes, as rows of 16 that one shuffle each can index.
///
/// An index less `16 * row` is negative, and shuffles to zero, for every row past its own. So each
/// row is stored XORed with the one before, and the XOR of all the shuffles is the entry.
struct Lookup {
    rows: [__m256i; 8],
    row_count: usize,
}

impl Lookup {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(table: &[u8], row_count: usize) -> Self {
        let mut rows = [_mm256_setzero_si256(); 8];
        let mut before = _mm256_setzero_si256();
        for (row, bytes) in rows.iter_mut().zip(&table.as_chunks().0[..row_count]) {
            let bytes = load_in_both_lanes(bytes);
            *row = _mm256_xor_si256(bytes, before);
            before = bytes;
        }
        Self { rows, row_count }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn get(&self, mut indexes: __m256i) -> __m256i {
        let mut entries = _mm256_setzero_si256();
        for &row in &self.rows[..self.row_count] {
            entries = _mm256_xor_si256(entries, _mm256_shuffle_epi8(row, indexes));
            indexes = _mm256_sub_epi8(indexes, _mm256_set1_epi8(16));
        }
        entries
    }
}

#[target_feature(enable = "avx2")]
fn translate_rows<const ROWS: usize>(symbols: &[u8], ranks: &[u8; 256], out: &mut [u8]) {
    let low = Lookup::new(&ranks[..128], ROWS.min(8));
    let high = Lookup::new(&ranks[128..], ROWS.saturating_sub(8));
    let out = out[..symbols.len()].as_chunks_mut().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks().0) {
        let symbols = load(symbols);
        if ROWS <= 8 {
            store(out, low.get(symbols));
        } else {
            let indexes = _mm256_and_si256(symbols, _mm256_set1_epi8(0x7f));
            store(
                out,
                _mm256_blendv_epi8(low.get(indexes), high.get(indexes), symbols),
            );
        }
    }
}

/// For the indexes at the even (`parity` 0) or odd places of 32: the shuffle that brings the two
/// bytes around each into a 16-bit word, and the factors that then move it to the word's top.
const fn index_gather(width: usize, parity: usize) -> [[u8; 32]; 2] {
    let (mut shuffle, mut factors) = ([0; 32], [0; 32]);
    let mut word = 0;
    while word < 16 {
        // Narrow indexes all fit in one lane's bytes, which both lanes then share.
        let place = if width <= 4 { 2 * word } else { 2 * word % 16 } + parity;
        let bit = place * width;
        shuffle[2 * word] = (bit / 8) as u8;
        shuffle[2 * word + 1] = (bit / 8 + 1) as u8 % 16;
        [factors[2 * word], factors[2 * word + 1]] = (1u16 << (16 - width - bit % 8)).to_le_bytes();
        word += 1;
    }
    [shuffle, factors]
}

#[target_feature(enable = "avx2")]
fn unpack_fixed<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    assert!(bits.len() >= out.len() / 8 * WIDTH + READ_MARGIN);
    let lookup = Lookup::new(symbols, (1usize << WIDTH).div_ceil(16));
    let gather = |bytes, [shuffle, factors]: &[[u8; 32]; 2]| {
        _mm256_mullo_epi16(_mm256_shuffle_epi8(bytes, load(shuffle)), load(factors))
    };
    let mut bits = bits.as_ptr();
    for out in out.as_chunks_mut::<BLOCK>().0 {
        for out in out.as_chunks_mut().0 {
            // SAFETY: the loads start within this step's `4 * WIDTH` bytes, and a margin follows.
            let bytes =
                unsafe { load_lanes(bits, bits.add(if WIDTH <= 4 { 0 } else { 2 * WIDTH })) };
            bits = bits.wrapping_add(4 * WIDTH);
            let even = gather(bytes, &const { index_gather(WIDTH, 0) });
            let odd = gather(bytes, &const { index_gather(WIDTH, 1) });
            let even = _mm256_srl_epi16(even, _mm_cvtsi32_si128(16 - WIDTH as i32));
            let odd = _mm256_srl_epi16(odd, _mm_cvtsi32_si128(8 - WIDTH as i32));
            let odd = _mm256_and_si256(odd, _mm256_set1_epi16(!0xff));
            store(out, lookup.get(_mm256_or_si256(even, odd)));
        }
    }
}

#[target_feature(enable = "avx2")]
fn pack_fixed<const WIDTH: usize>(ranks: &[u8], first: u8, bits: &mut [u8]) {
    assert!(bits.len() >= ranks.len() / 8 * WIDTH + WRITE_MARGIN);
    let close_gap = load_in_both_lanes(&std::array::from_fn(|byte| {
        if byte < WIDTH {
            byte as u8
        } else {
            (8 + byte - WIDTH) as u8
        }
    }));
    let mut bits = bits.as_mut_ptr();
    for ranks in ranks.as_chunks().0 {
        let indexes = _mm256_sub_epi8(load(ranks), _mm256_set1_epi8(first as i8));
        let indexes = _mm256_and_si256(indexes, _mm256_set1_epi8(((1u8 << WIDTH) - 1) as i8));
        let twos = _mm256_maddubs_epi16(_mm256_set1_epi16(1 | 1 << (8 + WIDTH)), indexes);
        let fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(1 | 1 << (16 + 2 * WIDTH)));
        // Raise the first four to meet the second four in the middle, then lower all eight.
        let gap = 32 - 4 * WIDTH as i64;
        let joined = _mm256_sllv_epi32(fours, _mm256_set1_epi64x(gap));
        let eights = _mm256_srl_epi64(joined, _mm_cvtsi64_si128(gap));
        // SAFETY: the stores start within this step's `4 * WIDTH` bytes, and a margin follows.
        unsafe {
            store_lanes(
                bits,
                bits.add(2 * WIDTH),
                _mm256_shuffle_epi8(eights, close_gap),
            )
        };
        bits = bits.wrapping_add(4 * WIDTH);
    }
}
