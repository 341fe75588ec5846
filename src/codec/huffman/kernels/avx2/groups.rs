//! Symbols to ranks, ranks to packed indexes, and packed indexes to symbols.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, opaque, store, store_lanes};
use crate::codec::huffman::kernels::interface::{
    BLOCK, GroupSymbols, MAX_WIDTH, PAIR, READ_MARGIN, WRITE_MARGIN,
};
use crate::codec::huffman::kernels::shuffles::{Aligned, table};

#[inline]
#[target_feature(enable = "avx2")]
pub fn translate(symbols: &[u8], ranks: &[u8; 256], rows: u16, out: &mut [u8]) {
    match (u8::try_from(rows), rows.count_ones()) {
        (Ok(rows), ..=2) => translate_low::<2>(symbols, ranks, rows, out),
        (Ok(rows), 3..=4) => translate_low::<4>(symbols, ranks, rows, out),
        (Ok(rows), 5..=6) => translate_low::<6>(symbols, ranks, rows, out),
        (Ok(rows), 7) => translate_low::<7>(symbols, ranks, rows, out),
        (Ok(rows), _) => translate_low::<8>(symbols, ranks, rows, out),
        _ => translate_all(symbols, ranks, out),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn unpack(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    match width {
        1..=4 => unpack_narrow(bits, width, symbols, out),
        5 => unpack_wide::<5>(bits, symbols, out),
        6 => unpack_wide::<6>(bits, symbols, out),
        7 => unpack_wide::<7>(bits, symbols, out),
        _ => panic!("no group has indexes of {width} bits"),
    }
}

/// A table of up to 128 bytes, as rows of 16 that one shuffle each can index.
///
/// An index less a row's start is negative, and shuffles to zero, for every row past its own. So
/// each row is stored XORed with the one before, and the XOR of all the shuffles is the entry.
struct Lookup {
    rows: [__m256i; 8],
    starts: [__m256i; 8],
    row_count: usize,
}

impl Lookup {
    /// Holds only the rows that have a bit in `wanted`, which must be at most `row_count`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(table: &[u8; 128], mut wanted: u8, row_count: usize) -> Self {
        let zero = _mm256_setzero_si256();
        let (mut rows, mut starts, mut before) = ([zero; 8], [zero; 8], zero);
        for (row, start) in rows.iter_mut().zip(&mut starts).take(row_count) {
            let number = (wanted | 0x80).trailing_zeros() as usize;
            wanted &= wanted.wrapping_sub(1);
            let bytes = load_in_both_lanes(&table.as_chunks().0[number]);
            *row = _mm256_xor_si256(bytes, before);
            *start = _mm256_set1_epi8(16 * number as i8);
            before = bytes;
        }
        Self {
            rows,
            starts,
            row_count,
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn get(&self, indexes: __m256i) -> __m256i {
        let mut entries = _mm256_shuffle_epi8(self.rows[0], indexes);
        for row in 1..self.row_count {
            let indexes = _mm256_sub_epi8(indexes, self.starts[row]);
            entries = _mm256_xor_si256(entries, _mm256_shuffle_epi8(self.rows[row], indexes));
        }
        entries
    }
}

#[target_feature(enable = "avx2")]
fn translate_low<const ROWS: usize>(symbols: &[u8], ranks: &[u8; 256], rows: u8, out: &mut [u8]) {
    let lookup = Lookup::new(&ranks.as_chunks().0[0], rows, ROWS);
    let out = out[..symbols.len()].as_chunks_mut().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks().0) {
        store(out, lookup.get(load(symbols)));
    }
}

/// The 16 rows do not fit in the registers, so each is loaded once for a whole block.
#[target_feature(enable = "avx2")]
fn translate_all(symbols: &[u8], ranks: &[u8; 256], out: &mut [u8]) {
    let halves = [0, 1].map(|half| Lookup::new(&ranks.as_chunks().0[half], u8::MAX, 8));
    // Left in the open, the step becomes seven constants that are loaded for every block.
    let step = opaque(_mm256_set1_epi8(16));
    let out = out[..symbols.len()].as_chunks_mut::<BLOCK>().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks::<BLOCK>().0) {
        let symbols = [0, 1].map(|vector| load(&symbols.as_chunks().0[vector]));
        let mut indexes = symbols.map(|symbols| _mm256_and_si256(symbols, _mm256_set1_epi8(0x7f)));
        let mut entries = [[_mm256_setzero_si256(); 2]; 2];
        for row in 0..8 {
            for (entries, indexes) in entries.iter_mut().zip(&mut indexes) {
                for (entries, half) in entries.iter_mut().zip(&halves) {
                    *entries =
                        _mm256_xor_si256(*entries, _mm256_shuffle_epi8(half.rows[row], *indexes));
                }
                *indexes = _mm256_sub_epi8(*indexes, step);
            }
        }
        for ((out, [low, high]), symbols) in
            out.as_chunks_mut().0.iter_mut().zip(entries).zip(symbols)
        {
            store(out, _mm256_blendv_epi8(low, high, symbols));
        }
    }
}

/// For 16 fields of `width` bits: the shuffle that brings the two bytes around each into a 16-bit
/// word, and the factors that then move it to the word's top. Each lane's eight fields are `stride`
/// bits apart, and start at its entry of `firsts`.
const fn field_gather(width: usize, stride: usize, firsts: [usize; 2]) -> [[u8; 32]; 2] {
    let (mut shuffle, mut factors) = ([0; 32], [0; 32]);
    let mut word = 0;
    while word < 16 {
        let bit = firsts[word / 8] + word % 8 * stride;
        shuffle[2 * word] = (bit / 8) as u8;
        shuffle[2 * word + 1] = (bit / 8 + 1) as u8 % 16;
        [factors[2 * word], factors[2 * word + 1]] = (1u16 << (16 - width - bit % 8)).to_le_bytes();
        word += 1;
    }
    [shuffle, factors]
}

#[inline]
#[target_feature(enable = "avx2")]
fn gather_fields(bytes: __m256i, [shuffle, factors]: &[[u8; 32]; 2]) -> __m256i {
    _mm256_mullo_epi16(_mm256_shuffle_epi8(bytes, load(shuffle)), load(factors))
}

/// One loop serves the widths up to 4, since a jump to a loop for each is mispredicted.
#[inline]
#[target_feature(enable = "avx2")]
fn unpack_narrow(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    /// Two neighbouring indexes are one field, and both lanes hold the same bytes.
    const fn pairs(width: usize) -> [[u8; 32]; 2] {
        field_gather(2 * width, 2 * width, [0, 16 * width])
    }
    static PAIRS: Aligned<[[[u8; 32]; 2]; 4]> = Aligned([pairs(1), pairs(2), pairs(3), pairs(4)]);
    let gather = &PAIRS.0[width - 1];
    assert!(bits.len() >= out.len() / 8 * width + READ_MARGIN);
    let symbols = load_in_both_lanes(&symbols.as_chunks().0[0]);
    // One shift brings a pair's first index to the bottom of the low byte, and the other brings its
    // second to the bottom of the high byte.
    // A shift that the compiler knows to be alike in all lanes becomes a slower instruction.
    let to_low = opaque(_mm256_set1_epi32(16 - 2 * width as i32));
    let to_high = opaque(_mm256_set1_epi32(8 - width as i32));
    let low_index = _mm256_set1_epi16((1 << width) - 1);
    let high_index = _mm256_slli_epi16::<8>(low_index);
    let mut bits = bits.as_ptr();
    for pair in out.as_chunks_mut::<PAIR>().0 {
        for out in pair.as_chunks_mut().0 {
            // SAFETY: the load starts at this step's `4 * width` bytes, and a margin follows.
            let pairs = gather_fields(unsafe { load_lanes(bits, bits) }, gather);
            bits = bits.wrapping_add(4 * width);
            let low = _mm256_and_si256(_mm256_srlv_epi32(pairs, to_low), low_index);
            let high = _mm256_and_si256(_mm256_srlv_epi32(pairs, to_high), high_index);
            store(
                out,
                _mm256_shuffle_epi8(symbols, _mm256_or_si256(low, high)),
            );
        }
    }
}

#[target_feature(enable = "avx2")]
fn unpack_wide<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    assert!(bits.len() >= out.len() / 8 * WIDTH + READ_MARGIN);
    let lookup = Lookup::new(symbols, u8::MAX, (1 << WIDTH) / 16);
    let mut bits = bits.as_ptr();
    for out in out.as_chunks_mut::<BLOCK>().0 {
        for out in out.as_chunks_mut().0 {
            // SAFETY: the loads start within this step's `4 * WIDTH` bytes, and a margin follows.
            let bytes = unsafe { load_lanes(bits, bits.add(2 * WIDTH)) };
            bits = bits.wrapping_add(4 * WIDTH);
            let even = gather_fields(bytes, &const { field_gather(WIDTH, 2 * WIDTH, [0; 2]) });
            let odd = gather_fields(bytes, &const { field_gather(WIDTH, 2 * WIDTH, [WIDTH; 2]) });
            let even = _mm256_srl_epi16(even, _mm_cvtsi32_si128(16 - WIDTH as i32));
            let odd = _mm256_srl_epi16(odd, _mm_cvtsi32_si128(8 - WIDTH as i32));
            let odd = _mm256_and_si256(odd, _mm256_set1_epi16(!0xff));
            store(out, lookup.get(_mm256_or_si256(even, odd)));
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
    assert!(bits.len() >= ranks.len() / 8 * width + WRITE_MARGIN);
    static CLOSE_GAP: Aligned<[[u8; 16]; MAX_WIDTH]> =
        table!(MAX_WIDTH, 16, |entry, place| if place <= entry {
            place
        } else {
            7 + place - entry
        });
    let close_gap = load_in_both_lanes(&CLOSE_GAP.0[width - 1]);
    let mut bits = bits.as_mut_ptr();
    for block in ranks.as_chunks::<BLOCK>().0 {
        for ranks in block.as_chunks().0 {
            let indexes = _mm256_sub_epi8(load(ranks), _mm256_set1_epi8(first as i8));
            let indexes = _mm256_and_si256(indexes, _mm256_set1_epi8(((1u8 << width) - 1) as i8));
            let twos = _mm256_maddubs_epi16(_mm256_set1_epi16(1 | 1 << (8 + width)), indexes);
            let fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(1 | 1 << (16 + 2 * width)));
            // Raise the first four to meet the second four in the middle, then lower all eight.
            let gap = 32 - 4 * width as i64;
            let joined = _mm256_sllv_epi32(fours, _mm256_set1_epi64x(gap));
            let eights = _mm256_srlv_epi64(joined, _mm256_set1_epi64x(gap));
            // SAFETY: the stores start within this step's `4 * width` bytes, and a margin follows.
            unsafe {
                store_lanes(
                    bits,
                    bits.add(2 * width),
                    _mm256_shuffle_epi8(eights, close_gap),
                )
            };
            bits = bits.wrapping_add(4 * width);
        }
    }
}
