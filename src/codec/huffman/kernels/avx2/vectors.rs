//! Loads and stores.

use std::arch::asm;
use std::arch::x86_64::*;

#[inline]
#[target_feature(enable = "avx2")]
pub fn load(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: the array is one vector long.
    unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn load_in_both_lanes(bytes: &[u8; 16]) -> __m256i {
    // SAFETY: the array is one lane long.
    _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) })
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn store(bytes: &mut [u8; 32], vector: __m256i) {
    // SAFETY: the array is one vector long.
    unsafe { _mm256_storeu_si256(bytes.as_mut_ptr().cast(), vector) }
}

/// # Safety
///
/// Both pointers must have 16 readable bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub unsafe fn load_lanes(low: *const u8, high: *const u8) -> __m256i {
    // SAFETY: the caller's promise.
    unsafe { _mm256_loadu2_m128i(high.cast(), low.cast()) }
}

/// Stores the low lane and then the high one, which may overlap it.
///
/// # Safety
///
/// Both pointers must have 16 writable bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub unsafe fn store_lanes(low: *mut u8, high: *mut u8, vector: __m256i) {
    // SAFETY: the caller's promise.
    unsafe {
        _mm_storeu_si128(low.cast(), _mm256_castsi256_si128(vector));
        _mm_storeu_si128(high.cast(), _mm256_extracti128_si256::<1>(vector));
    }
}

/// Hides where `vector` came from, so that the compiler cannot rework the code that uses it.
#[inline]
#[target_feature(enable = "avx2")]
pub fn opaque(mut vector: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe {
        asm!("/* {} */", inout(ymm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}
