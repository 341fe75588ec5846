//! Symbols to ranks, ranks to packed indexes, and packed indexes to symbols.

use std::arch::x86_64::*;
use std::array::from_fn;

use super::vectors::{load, store};
use crate::codec::huffman::kernels::{BLOCK, GroupSymbols, READ_MARGIN, WRITE_MARGIN, with_width};

#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn translate(symbols: &[u8], ranks: &[u8; 256], bound: usize, out: &mut [u8]) {
    let [a, b, c, d] = from_fn(|quarter| load(&ranks.as_chunks().0[quarter]));
    let out = out[..symbols.len()].as_chunks_mut().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks().0) {
        let symbols = load(symbols);
        let mut ranks = _mm512_permutex2var_epi8(a, symbols, b);
        if bound > 128 {
            let high = _mm512_permutex2var_epi8(c, symbols, d);
            ranks = _mm512_mask_blend_epi8(_mm512_movepi8_mask(symbols), ranks, high);
        }
        store(out, ranks);
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn unpack(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    with_width!(width, unpack_fixed(bits, symbols, out));
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
    with_width!(width, pack_fixed(ranks, first, bits));
}

/// A constant vector, from an expression for the byte at each `$place`.
macro_rules! constant {
    (|$place:ident| $byte:expr) => {
        load(
            &const {
                let mut bytes = [0; BLOCK];
                let mut $place = 0;
                while $place < BLOCK {
                    bytes[$place] = $byte as u8;
                    $place += 1;
                }
                bytes
            },
        )
    };
}

#[target_feature(enable = "avx512bw,avx512vbmi")]
fn unpack_fixed<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    assert!(bits.len() >= out.len() / 8 * WIDTH + READ_MARGIN);
    let eight_to_a_word = constant!(|place| place / 8 * WIDTH + place % 8);
    let shifts = constant!(|place| place % 8 * WIDTH);
    let [low, high] = from_fn(|half| load(&symbols.as_chunks().0[half]));
    // With the symbols repeated to fill the table, the bits above an index need no clearing.
    let low = _mm512_permutexvar_epi8(constant!(|place| place % (1 << WIDTH)), low);
    for (step, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
        // SAFETY: the load starts at this step's `8 * WIDTH` bytes, and a margin follows.
        let bytes = unsafe { _mm512_loadu_si512(bits.as_ptr().add(8 * WIDTH * step).cast()) };
        let words = _mm512_permutexvar_epi8(eight_to_a_word, bytes);
        let indexes = _mm512_multishift_epi64_epi8(shifts, words);
        match WIDTH {
            ..=6 => store(out, _mm512_permutexvar_epi8(indexes, low)),
            _ => store(out, _mm512_permutex2var_epi8(low, indexes, high)),
        }
    }
}

#[target_feature(enable = "avx512bw,avx512vbmi")]
fn pack_fixed<const WIDTH: usize>(ranks: &[u8], first: u8, bits: &mut [u8]) {
    assert!(bits.len() >= ranks.len() / 8 * WIDTH + WRITE_MARGIN);
    let close_gaps = constant!(|place| place / WIDTH * 8 + place % WIDTH);
    for (step, ranks) in ranks.as_chunks().0.iter().enumerate() {
        let indexes = _mm512_sub_epi8(load(ranks), _mm512_set1_epi8(first as i8));
        let indexes = _mm512_and_si512(indexes, _mm512_set1_epi8(((1u8 << WIDTH) - 1) as i8));
        let twos = _mm512_maddubs_epi16(_mm512_set1_epi16(1 | 1 << (8 + WIDTH)), indexes);
        let fours = _mm512_madd_epi16(twos, _mm512_set1_epi32(1 | 1 << (16 + 2 * WIDTH)));
        // Raise the first four to meet the second four in the middle, then lower all eight.
        let gap = _mm512_set1_epi64(32 - 4 * WIDTH as i64);
        let eights = _mm512_srlv_epi64(_mm512_sllv_epi32(fours, gap), gap);
        let packed = _mm512_permutexvar_epi8(close_gaps, eights);
        // SAFETY: the store starts at this step's `8 * WIDTH` bytes, and a margin follows.
        unsafe { _mm512_storeu_si512(bits.as_mut_ptr().add(8 * WIDTH * step).cast(), packed) };
    }
}
