//! Decoding and encoding an inner node.

use std::arch::asm;
use std::arch::x86_64::*;

use super::vectors::{append_selected, load, store};

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
pub fn merge<const LEFT: bool>(
    bitmap: &[u8],
    symbol: u8,
    left: &[u8],
    right: &[u8],
    out: &mut [u8],
) {
    assert!(right.len() >= out.len() && (!LEFT || left.len() >= out.len()));
    let bitmap = bitmap[..out.len() / 8].as_chunks().0;
    let (mut left, mut right) = (left.as_ptr(), right.as_ptr());
    for (out, &bits) in out.as_chunks_mut().0.iter_mut().zip(bitmap) {
        let bits = u64::from_le_bytes(bits);
        // SAFETY: before any block, a child has given no more bytes than `out` has received. The
        // child is as long as `out`, so it has a block more.
        let from_right = unsafe { _mm512_loadu_si512(right.cast()) };
        let zeros_filled = if LEFT {
            // SAFETY: as for the right child.
            let from_left = unsafe { _mm512_loadu_si512(left.cast()) };
            _mm512_mask_expand_epi8(from_left, !bits, from_left)
        } else {
            _mm512_set1_epi8(symbol as i8)
        };
        store(
            out,
            _mm512_mask_expand_epi8(zeros_filled, bits, in_register(from_right)),
        );
        left = left.wrapping_add(bits.count_zeros() as usize);
        right = right.wrapping_add(bits.count_ones() as usize);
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
) {
    assert!(children[right_at..].len() >= ranks.len());
    let bitmap = bitmap[..ranks.len() / 8].as_chunks_mut().0;
    let mut left = children.as_mut_ptr();
    let mut right = left.wrapping_add(right_at);
    for (ranks, bits) in ranks.as_chunks().0.iter().zip(bitmap) {
        let ranks = load(ranks);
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

/// Keeps the compiler from folding a load into `vpexpandb`. Bochs gets that form wrong, and it is
/// how this code is tested where there is no such processor.
#[inline]
#[target_feature(enable = "avx512f")]
fn in_register(mut vector: __m512i) -> __m512i {
    // SAFETY: there is no instruction.
    unsafe {
        asm!("/* {} */", inout(zmm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}
