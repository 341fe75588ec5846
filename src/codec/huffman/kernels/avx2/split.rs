//! Encoding an inner node.
//!
//! Splitting is limited by its loads, so a lane's shuffle comes in two steps that need one between
//! them: each four bytes are split by a look-up in a register, and then the fours are joined.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, store, store_lanes, store_words};
use crate::codec::huffman::kernels::shuffles::{JOIN_FOURS, ONES_IN_NIBBLE, SPLIT_FOUR};
use crate::codec::huffman::kernels::{BLOCK, WRITE_MARGIN};

/// The blocks whose shuffles are located at a time.
const BATCH: usize = 32;

/// How far beyond the end of a child its memory is fetched.
const PREFETCH_DISTANCE: usize = 256;

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn split<const LEFT: bool>(
    ranks: &[u8],
    pivot: u8,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
) {
    let pivot = _mm256_set1_epi8(pivot as i8);
    let at_least = |ranks| _mm256_cmpeq_epi8(_mm256_max_epu8(ranks, pivot), ranks);
    partition::<LEFT>(ranks, at_least, bitmap, children, right_at);
}

/// Sends `bytes` to the right child where `goes_right` sets their top bit, and writes those bits to
/// `bitmap`, which has a margin. Keeps the left child only if `LEFT`, and returns the length of the
/// right one.
///
/// The order of the loop is tuned. A word is fetched a block early, so that the stores know their
/// addresses in good time. And each child's stores come together, which measures faster.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn partition<const LEFT: bool>(
    bytes: &[u8],
    goes_right: impl Fn(__m256i) -> __m256i,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
) -> usize {
    assert!(children[right_at..].len() >= bytes.len());
    let blocks = bytes.as_chunks::<BLOCK>().0;
    let words = bitmap[..bytes.len() / 8 + WRITE_MARGIN]
        .as_chunks_mut::<8>()
        .0;
    let mark = |(block, word): (&[u8; BLOCK], &mut [u8; 8])| {
        for (bytes, bits) in block.as_chunks().0.iter().zip(word.as_chunks_mut().0) {
            *bits = _mm256_movemask_epi8(goes_right(load(bytes))).to_le_bytes();
        }
    };
    blocks.iter().zip(&mut *words).take(BATCH).for_each(mark);
    let reverse = load_in_both_lanes(&[15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0]);
    let mut left = children.as_mut_ptr();
    let mut right = left.wrapping_add(right_at);
    let mut batch = Batch {
        words: [[0; 8]; _],
        joins: [0; _],
    };
    for start in (0..blocks.len()).step_by(BATCH) {
        let end = blocks.len().min(start + BATCH);
        batch.locate(words[start..end.next_multiple_of(4)].as_flattened());
        let mut next_batch = blocks[end..].iter().zip(&mut words[end..]);
        let mut upcoming = batch.words[0];
        for (block, index) in blocks[start..end].iter().zip(0..BATCH) {
            next_batch.next().map(mark);
            let bits = &batch.words[index];
            let word = u64::from_le_bytes(std::mem::replace(&mut upcoming, batch.words[index + 1]));
            let ones_in = |bits: u32| (word << (64 - bits)).count_ones() as usize;
            let half = |half: usize| {
                let fours =
                    split_fours(load(&block.as_chunks().0[half]), &bits.as_chunks().0[half]);
                _mm256_shuffle_epi8(fours, batch.joins(4 * index + 2 * half))
            };
            let (low, high) = (half(0), half(1));
            _mm_prefetch::<_MM_HINT_T0>(right.wrapping_add(PREFETCH_DISTANCE).cast());
            if LEFT {
                _mm_prefetch::<_MM_HINT_T0>(left.wrapping_add(PREFETCH_DISTANCE).cast());
            }
            // SAFETY: before any lane, neither child has received more bytes than `bytes` has
            // given. Each has room for all of them, so 16 more fit.
            unsafe {
                store_lanes(right, right.add(ones_in(16)), low);
                store_lanes(right.add(ones_in(32)), right.add(ones_in(48)), high);
                if LEFT {
                    let after = |bits: u32| left.add(bits as usize - ones_in(bits));
                    store_lanes(left, after(16), _mm256_shuffle_epi8(low, reverse));
                    store_lanes(after(32), after(48), _mm256_shuffle_epi8(high, reverse));
                }
            }
            right = right.wrapping_add(ones_in(64));
            left = left.wrapping_add(BLOCK - ones_in(64));
        }
    }
    right.addr() - children.as_ptr().addr() - right_at
}

/// Applies [`SPLIT_FOUR`] to each four of `bytes`.
#[inline]
#[target_feature(enable = "avx2")]
fn split_fours(bytes: __m256i, bits: &[u8; 4]) -> __m256i {
    let bits = _mm256_set1_epi32(i32::from_le_bytes(*bits));
    let entries = _mm256_srlv_epi32(bits, _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28));
    let table = load(&SPLIT_FOUR.0.as_flattened().as_chunks().0[0]);
    let starts = load_in_both_lanes(&[0, 0, 0, 0, 4, 4, 4, 4, 8, 8, 8, 8, 12, 12, 12, 12]);
    let shuffle = _mm256_add_epi8(_mm256_permutevar8x32_epi32(table, entries), starts);
    _mm256_shuffle_epi8(bytes, shuffle)
}

/// What the partition needs to know of a batch. Working it out in vectors keeps most of the scalar
/// arithmetic out of that loop.
struct Batch {
    /// Each block's bits, and a spare word for the loop to fetch early.
    words: [[u8; 8]; BATCH + 1],
    /// For each lane, where its entry of [`JOIN_FOURS`] starts.
    joins: [u16; 4 * BATCH],
}

impl Batch {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn locate(&mut self, bitmap: &[u8]) {
        let copies = self.words.as_flattened_mut().as_chunks_mut().0;
        let outputs = copies.iter_mut().zip(self.joins.as_chunks_mut().0);
        for (bits, (copy, starts)) in bitmap.as_chunks().0.iter().zip(outputs) {
            let words = load(bits);
            store(copy, words);
            let weighted_ones = |nibbles, low: i16, high: i16| {
                let nibbles = _mm256_and_si256(nibbles, _mm256_set1_epi8(15));
                let ones = _mm256_shuffle_epi8(load_in_both_lanes(&ONES_IN_NIBBLE), nibbles);
                _mm256_maddubs_epi16(ones, _mm256_set1_epi16(high << 8 | low))
            };
            let first_and_third = weighted_ones(words, 1, 25);
            let second = weighted_ones(_mm256_srli_epi16::<4>(words), 5, 0);
            store_words(
                starts,
                _mm256_slli_epi16::<4>(_mm256_add_epi16(first_and_third, second)),
            );
        }
    }

    /// The shuffles for `lane` and the one after it.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn joins(&self, lane: usize) -> __m256i {
        let table = JOIN_FOURS.0.as_flattened().as_ptr();
        let start = |lane: usize| table.wrapping_add(self.joins[lane].into());
        // SAFETY: four bits have at most four ones, so a start is that of one of the 125 entries.
        unsafe { load_lanes(start(lane), start(lane + 1)) }
    }
}
