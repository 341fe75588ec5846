//! Symbols to ranks, ranks to packed indexes, and packed indexes to symbols.
//!
//! One loop serves every width, with its constants looked up. A jump to a loop for each width is
//! mispredicted, which costs as much as a small group's whole work.

use std::arch::x86_64::*;
use std::array::from_fn;

use super::vectors::{append_selected, load, store};
use crate::codec::huffman::kernels::interface::{
    BLOCK, GroupSymbols, MAX_WIDTH, PAIR, READ_MARGIN, SymbolSet, WRITE_MARGIN,
};
use crate::codec::huffman::kernels::shuffles::{Aligned, table};

/// A vector for each width, from 1 up.
type ByWidth = Aligned<[[u8; BLOCK]; MAX_WIDTH]>;

macro_rules! by_width {
    (|$width:ident, $place:ident| $byte:expr) => {
        table!(MAX_WIDTH, BLOCK, |entry, $place| {
            let $width = entry + 1;
            $byte
        })
    };
}

static EIGHT_TO_A_WORD: ByWidth = by_width!(|width, place| place / 8 * width + place % 8);
static INDEX_STARTS: ByWidth = by_width!(|width, place| place % 8 * width);
static REPEAT_GROUP: ByWidth = by_width!(|width, place| place % (1 << width));
static CLOSE_GAPS: ByWidth = by_width!(|width, place| place / width % 8 * 8 + place % width);
static ALPHABET: Aligned<[[u8; BLOCK]; 4]> = table!(4, BLOCK, |word, place| 64 * word + place);

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
pub fn list_symbols(set: &SymbolSet, out: &mut [u8; 256]) {
    let mut next = out.as_mut_ptr();
    for (&members, symbols) in set.iter().zip(&ALPHABET.0) {
        // SAFETY: at most three earlier steps have listed at most 64 symbols each.
        next = unsafe { append_selected(next, members, load(symbols)) };
    }
}

#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn translate(symbols: &[u8], ranks: &[u8; 256], rows: u16, out: &mut [u8]) {
    let [a, b, c, d] = from_fn(|quarter| load(&ranks.as_chunks().0[quarter]));
    let out = out[..symbols.len()].as_chunks_mut().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks().0) {
        let symbols = load(symbols);
        let mut ranks = _mm512_permutex2var_epi8(a, symbols, b);
        if rows > 0xff {
            let high = _mm512_permutex2var_epi8(c, symbols, d);
            ranks = _mm512_mask_blend_epi8(_mm512_movepi8_mask(symbols), ranks, high);
        }
        store(out, ranks);
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn unpack(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    let eight_to_a_word = load(&EIGHT_TO_A_WORD.0[width - 1]);
    let starts = load(&INDEX_STARTS.0[width - 1]);
    assert!(bits.len() >= out.len() / 8 * width + READ_MARGIN);
    let [low, high] = from_fn(|half| load(&symbols.as_chunks().0[half]));
    // With the symbols repeated to fill the table, the bits above an index need no clearing.
    let low = _mm512_permutexvar_epi8(load(&REPEAT_GROUP.0[width - 1]), low);
    let mut bits = bits.as_ptr();
    for pair in out.as_chunks_mut::<PAIR>().0 {
        for out in pair.as_chunks_mut().0 {
            // SAFETY: the load starts at this block's `8 * width` bytes, and a margin follows.
            let bytes = unsafe { _mm512_loadu_si512(bits.cast()) };
            bits = bits.wrapping_add(8 * width);
            let words = _mm512_permutexvar_epi8(eight_to_a_word, bytes);
            let indexes = _mm512_multishift_epi64_epi8(starts, words);
            match width {
                ..=6 => store(out, _mm512_permutexvar_epi8(indexes, low)),
                _ => store(out, _mm512_permutex2var_epi8(low, indexes, high)),
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
pub fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
    let close_gaps = load(&CLOSE_GAPS.0[width - 1]);
    assert!(bits.len() >= ranks.len() / 8 * width + WRITE_MARGIN);
    for (step, ranks) in ranks.as_chunks().0.iter().enumerate() {
        let indexes = _mm512_sub_epi8(load(ranks), _mm512_set1_epi8(first as i8));
        let indexes = _mm512_and_si512(indexes, _mm512_set1_epi8(((1u8 << width) - 1) as i8));
        let twos = _mm512_maddubs_epi16(_mm512_set1_epi16(1 | 1 << (8 + width)), indexes);
        let fours = _mm512_madd_epi16(twos, _mm512_set1_epi32(1 | 1 << (16 + 2 * width)));
        // Raise the first four to meet the second four in the middle, then lower all eight.
        let gap = _mm512_set1_epi64(32 - 4 * width as i64);
        let eights = _mm512_srlv_epi64(_mm512_sllv_epi32(fours, gap), gap);
        let packed = _mm512_permutexvar_epi8(close_gaps, eights);
        // SAFETY: the store starts at this step's `8 * width` bytes, and a margin follows.
        unsafe { _mm512_storeu_si512(bits.as_mut_ptr().add(8 * width * step).cast(), packed) };
    }
}
