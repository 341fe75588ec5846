//! Encoding an inner node.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, store_lanes, store_words};
use crate::codec::huffman::kernels::shuffles::{ONES_IN_NIBBLE, SPLIT_FIRST, SPLIT_SECOND};
use crate::codec::huffman::kernels::{BLOCK, WRITE_MARGIN};

/// The bytes whose shuffles are located at a time.
const BATCH: usize = 32 * BLOCK;

/// How far beyond the end of a child its memory is fetched.
const PREFETCH_DISTANCE: usize = 256;

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn split<const LEFT: bool>(
    ranks: &[u8],
    pivot: u8,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
) {
    let pivot = _mm256_set1_epi8(pivot as i8);
    let words = bitmap[..ranks.len() / 8].as_chunks_mut::<8>().0;
    for (block, word) in ranks.as_chunks::<BLOCK>().0.iter().zip(words) {
        for (ranks, bits) in block.as_chunks().0.iter().zip(word.as_chunks_mut().0) {
            let ranks = load(ranks);
            let at_least = _mm256_cmpeq_epi8(_mm256_max_epu8(ranks, pivot), ranks);
            *bits = _mm256_movemask_epi8(at_least).to_le_bytes();
        }
    }
    partition::<LEFT>(ranks, bitmap, children, right_at);
}

/// Splits `bytes` under `bitmap`, which has a margin. Keeps the left child only if `LEFT`, and
/// returns the length of the right one.
///
/// The order of the loop is tuned. A word is fetched a block early, so that the stores know their
/// addresses in good time. And each child's stores come together, which measures faster.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn partition<const LEFT: bool>(
    bytes: &[u8],
    bitmap: &[u8],
    children: &mut [u8],
    right_at: usize,
) -> usize {
    assert!(children[right_at..].len() >= bytes.len());
    let reverse = load_in_both_lanes(&[15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0]);
    let mut left = children.as_mut_ptr();
    let mut right = left.wrapping_add(right_at);
    let mut shuffles = Shuffles {
        first: [0; _],
        second: [0; _],
    };
    for (batch, bytes) in bytes.chunks(BATCH).enumerate() {
        let bitmap = &bitmap[batch * BATCH / 8..][..bytes.len() / 8 + WRITE_MARGIN];
        shuffles.locate(bitmap);
        let (blocks, words) = (bytes.as_chunks::<BLOCK>().0, bitmap.as_chunks().0);
        let mut upcoming = words[0];
        for ((block, &next), index) in blocks.iter().zip(&words[1..]).zip(0..BATCH / BLOCK) {
            let word = u64::from_le_bytes(std::mem::replace(&mut upcoming, next));
            let ones_in = |bits: u32| (word << (64 - bits)).count_ones() as usize;
            let halves = block.as_chunks().0;
            let low = _mm256_shuffle_epi8(load(&halves[0]), shuffles.get(4 * index));
            let high = _mm256_shuffle_epi8(load(&halves[1]), shuffles.get(4 * index + 2));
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

/// For each lane of a batch, where the two parts of its shuffle start in their tables.
///
/// Working these out in vectors keeps most of the scalar arithmetic out of the partition.
struct Shuffles {
    first: [u16; BATCH / 16],
    second: [u16; BATCH / 16],
}

impl Shuffles {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn locate(&mut self, bitmap: &[u8]) {
        let (first, second) = (self.first.as_chunks_mut().0, self.second.as_chunks_mut().0);
        for ((bits, first), second) in bitmap.as_chunks().0.iter().zip(first).zip(second) {
            let words = load(bits);
            let ones_in = |nibbles| {
                let nibbles = _mm256_and_si256(nibbles, _mm256_set1_epi16(15));
                _mm256_shuffle_epi8(load_in_both_lanes(&ONES_IN_NIBBLE), nibbles)
            };
            let low_ones = _mm256_add_epi16(ones_in(words), ones_in(_mm256_srli_epi16::<4>(words)));
            let slide = _mm256_sub_epi16(_mm256_set1_epi16(8), low_ones);
            let times = |low: i16, high: i16| {
                _mm256_maddubs_epi16(words, _mm256_set1_epi16(high << 8 | low))
            };
            store_words(first, times(16, 0));
            store_words(second, _mm256_add_epi16(times(0, 32), slide));
        }
    }

    /// The shuffles for `lane` and the one after it.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn get(&self, lane: usize) -> __m256i {
        let part = |table: &[u8], starts: &[u16]| {
            let start = |lane: usize| table.as_ptr().wrapping_add(starts[lane].into());
            // SAFETY: a start is that of one of the table's 256 entries. In the second table, whose
            // entries have 32 bytes, it may slide by up to 8.
            unsafe { load_lanes(start(lane), start(lane + 1)) }
        };
        _mm256_or_si256(
            part(SPLIT_FIRST.0.as_flattened(), &self.first),
            part(SPLIT_SECOND.0.as_flattened(), &self.second),
        )
    }
}
