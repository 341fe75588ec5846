//! Loads and stores.

use std::arch::x86_64::*;

#[inline]
#[target_feature(enable = "avx512f")]
pub fn load(bytes: &[u8; 64]) -> __m512i {
    // SAFETY: the array is one vector long.
    unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
}

/// Up to the first 64 of `bytes`, and zeros for any that are missing.
#[inline]
#[target_feature(enable = "avx512bw,bmi2")]
pub fn load_partial(bytes: &[u8]) -> __m512i {
    let present = _bzhi_u64(u64::MAX, bytes.len().min(64) as u32);
    // SAFETY: a masked load touches only the bytes that its mask selects.
    unsafe { _mm512_maskz_loadu_epi8(present, bytes.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn store(bytes: &mut [u8; 64], vector: __m512i) {
    // SAFETY: the array is one vector long.
    unsafe { _mm512_storeu_si512(bytes.as_mut_ptr().cast(), vector) }
}

/// Stores the bytes that `keep` selects at `to`, and returns the place after them.
///
/// # Safety
///
/// `to` must have 64 writable bytes, however few are kept.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
pub unsafe fn append_selected(to: *mut u8, keep: u64, bytes: __m512i) -> *mut u8 {
    // SAFETY: the caller's promise.
    unsafe { _mm512_storeu_si512(to.cast(), _mm512_mask_compress_epi8(bytes, keep, bytes)) };
    to.wrapping_add(keep.count_ones() as usize)
}
