//! Decoding and encoding an inner node.

use std::arch::asm;
use std::arch::x86_64::*;

use super::vectors::{append_selected, load, load_partial, store};
use crate::codec::huffman::kernels::interface::{BLOCK, PAIR};
use crate::codec::huffman::memory::{Lookahead, fetch_beyond};

#[inline]
#[target_feature(enable = "avx512bw,avx512vpopcntdq,bmi2")]
pub fn count_ones(bytes: &[u8], len: usize) -> usize {
    // One loop and no remainder loops: most nodes are short, and each loop's end is mispredicted.
    let mut bytes = &bytes[..len];
    let mut sums = _mm512_setzero_si512();
    let mut add = |vector| sums = _mm512_add_epi64(sums, _mm512_popcnt_epi64(vector));
    while let Some((pair, rest)) = bytes.split_first_chunk::<PAIR>() {
        add(load(&pair.as_chunks().0[0]));
        add(load(&pair.as_chunks().0[1]));
        bytes = rest;
    }
    add(load_partial(bytes));
    add(load_partial(&bytes[bytes.len().min(BLOCK)..]));
    _mm512_reduce_add_epi64(sums) as usize
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
pub fn merge<const LEFT: bool>(
    bitmap: &[u8],
    symbol: u8,
    left: &[u8],
    right: &[u8],
    out: &mut [u8],
    mut ahead: Lookahead,
) {
    assert!(right.len() >= out.len() && (!LEFT || left.len() >= out.len()));
    let bitmap = bitmap[..out.len() / 8].as_chunks::<{ PAIR / 8 }>().0;
    let (mut left, mut right) = (left.as_ptr(), right.as_ptr());
    // Each word is loaded twice. To move it from a general register to a mask register would take
    // the one port that Intel's processors have for expanding.
    let bitmap = bitmap.iter().zip(std::hint::black_box(bitmap));
    for (out, (bits, again)) in out.as_chunks_mut::<PAIR>().0.iter_mut().zip(bitmap) {
        ahead.fetch_line();
        fetch_beyond(right);
        if LEFT {
            fetch_beyond(left);
        }
        for (block, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            fetch_beyond(out.as_ptr());
            let [bits, again] =
                [bits, again].map(|pair| u64::from_le_bytes(pair.as_chunks().0[block]));
            // SAFETY: before any block, a child has given no more bytes than `out` has received.
            // The child is as long as `out`, so it has a block more.
            let from_right = in_register(unsafe { _mm512_loadu_si512(right.cast()) });
            let zeros_filled = if LEFT {
                // SAFETY: as for the right child.
                let from_left = unsafe { _mm512_loadu_si512(left.cast()) };
                _mm512_mask_expand_epi8(from_left, !bits, from_left)
            } else {
                _mm512_set1_epi8(symbol as i8)
            };
            store(out, _mm512_mask_expand_epi8(zeros_filled, bits, from_right));
            let ones = again.count_ones() as usize;
            left = left.wrapping_add(BLOCK).wrapping_sub(ones);
            right = right.wrapping_add(ones);
        }
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
pub fn split<const LEFT: bool>(
    ranks: &[u8],
    pivot: u8,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
    mut ahead: Lookahead,
) {
    assert!(children[right_at..].len() >= ranks.len());
    let bitmap = bitmap[..ranks.len() / 8].as_chunks_mut().0;
    let mut left = children.as_mut_ptr();
    let mut right = left.wrapping_add(right_at);
    for (ranks, bits) in ranks.as_chunks().0.iter().zip(bitmap) {
        let ranks = load(ranks);
        fetch_beyond(right);
        if LEFT {
            fetch_beyond(left);
            ahead.fetch(BLOCK / 4);
        }
        let goes_right = _mm512_cmpge_epu8_mask(ranks, _mm512_set1_epi8(pivot as i8));
        *bits = goes_right.to_le_bytes();
        // SAFETY: before any block, neither child has received more bytes than `ranks` has given.
        // Each has room for all of `ranks`, so a block more fits.
        unsafe {
            right = append_selected(right, goes_right, ranks);
            if LEFT {
                left = append_selected(left, !goes_right, ranks);
            }
        }
    }
}

/// Keeps the compiler from folding a load into `vpexpandb`. That form halves a merge's speed on
/// Zen 5, and Bochs gets it wrong.
#[inline]
#[target_feature(enable = "avx512f")]
fn in_register(mut vector: __m512i) -> __m512i {
    // SAFETY: there is no instruction.
    unsafe {
        asm!("/* {} */", inout(zmm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}
