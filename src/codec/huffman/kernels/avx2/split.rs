//! Encoding an inner node.
//!
//! A table of shuffles for all 16 bits of a lane would not fit in the cache, so a lane is split in
//! two steps: each four bytes by a look-up in a register, and then the fours are joined.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, store_lanes};
use crate::codec::huffman::kernels::interface::BLOCK;
use crate::codec::huffman::kernels::shuffles::{JOIN_FOURS, JOIN_STARTS, SPLIT_FOUR};
use crate::codec::huffman::memory::{Lookahead, fetch_beyond};

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn split<const LEFT: bool>(
    ranks: &[u8],
    pivot: u8,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
    mut ahead: Lookahead,
) {
    assert!(children[right_at..].len() >= ranks.len());
    let blocks = ranks.as_chunks::<BLOCK>().0;
    let words = &mut bitmap.as_chunks_mut::<8>().0[..blocks.len()];
    let Some(last) = blocks.len().checked_sub(1) else {
        return;
    };
    let pivot = _mm256_set1_epi8(pivot as i8);
    let mark = |block: &[u8; BLOCK], word: &mut [u8; 8]| {
        for (bytes, bits) in block.as_chunks().0.iter().zip(word.as_chunks_mut().0) {
            let at_least = _mm256_cmpeq_epi8(_mm256_max_epu8(load(bytes), pivot), load(bytes));
            *bits = _mm256_movemask_epi8(at_least).to_le_bytes();
        }
    };
    let start = children.as_mut_ptr();
    let mut ends = [start, start.wrapping_add(right_at)];
    // A block is marked a step early, which halves the chain of results that each step waits for.
    mark(&blocks[0], &mut words[0]);
    // SAFETY: before any block, neither child has received more bytes than `ranks` has given. Each
    // has room for all of them, so a block more fits.
    unsafe {
        for index in 0..last {
            if LEFT {
                ahead.fetch(BLOCK / 4);
            }
            mark(&blocks[index + 1], &mut words[index + 1]);
            ends = append_block::<LEFT>(&blocks[index], &words[index], ends);
        }
        append_block::<LEFT>(&blocks[last], &words[last], ends);
    }
}

/// Copies to `out` the `bytes` that have a one in `bitmap`, and returns their number.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn select(bytes: &[u8], bitmap: &[u8], out: &mut [u8]) -> usize {
    let start = out[..bytes.len()].as_mut_ptr();
    let mut ends = [start; 2];
    for (block, word) in bytes.as_chunks().0.iter().zip(bitmap.as_chunks().0) {
        // SAFETY: before any block, `out` has received no more bytes than `bytes` has given. It has
        // room for all of them, so a block more fits.
        ends = unsafe { append_block::<false>(block, word, ends) };
    }
    ends[1].addr() - start.addr()
}

/// Appends each byte of `block` to the child that its bit names, and returns the children's ends.
///
/// # Safety
///
/// There must be a block of writable bytes at `right`, and also at `left` if `LEFT`.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
unsafe fn append_block<const LEFT: bool>(
    block: &[u8; BLOCK],
    word: &[u8; 8],
    [mut left, mut right]: [*mut u8; 2],
) -> [*mut u8; 2] {
    let bits = |lane: usize| lane_bits(&word.as_chunks().0[lane]);
    let bits = [bits(0), bits(1), bits(2), bits(3)];
    let ones = |lane: usize| bits[lane].count_ones() as usize;
    let half = |half: usize| {
        let fours = split_fours(load(&block.as_chunks().0[half]), &word.as_chunks().0[half]);
        _mm256_shuffle_epi8(fours, joins(bits[2 * half], bits[2 * half + 1]))
    };
    let halves = [half(0), half(1)];
    // Each child's stores come together, which measures faster.
    fetch_beyond(right);
    for (half, lanes) in halves.into_iter().enumerate() {
        let middle = right.wrapping_add(ones(2 * half));
        // SAFETY: each of the at most three lanes before has moved the end by at most 16 bytes.
        unsafe { store_lanes(right, middle, lanes) };
        right = middle.wrapping_add(ones(2 * half + 1));
    }
    if LEFT {
        let reverse = load_in_both_lanes(&[15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0]);
        fetch_beyond(left);
        // A lane's zeros are 16 less its ones. The sixteens are constant parts of the addresses.
        for (half, lanes) in halves.into_iter().enumerate() {
            let middle = left.wrapping_sub(ones(2 * half));
            let (low, high) = (
                left.wrapping_add(32 * half),
                middle.wrapping_add(32 * half + 16),
            );
            // SAFETY: as for the right child.
            unsafe { store_lanes(low, high, _mm256_shuffle_epi8(lanes, reverse)) };
            left = middle.wrapping_sub(ones(2 * half + 1));
        }
    }
    [left.wrapping_add(BLOCK), right]
}

/// Reads with a load of its own. Otherwise the compiler cuts the bits out of a wider load, in more
/// instructions.
#[inline(always)]
fn lane_bits(bits: &[u8; 2]) -> usize {
    #[repr(C, packed)]
    struct Unaligned(u16);
    // SAFETY: the two types have the same size and alignment, and any bytes are a `u16`.
    usize::from(unsafe { bits.as_ptr().cast::<Unaligned>().read_volatile() }.0)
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

/// The entries of [`JOIN_FOURS`] for two lanes' bits.
#[inline]
#[target_feature(enable = "avx2")]
fn joins(low: usize, high: usize) -> __m256i {
    let table = JOIN_FOURS.0.as_flattened().as_ptr();
    let entry = |bits: usize| table.wrapping_add(8 * usize::from(JOIN_STARTS[bits % 4096]));
    // SAFETY: every one of `JOIN_STARTS` is that of an entry.
    unsafe { load_lanes(entry(low), entry(high)) }
}
