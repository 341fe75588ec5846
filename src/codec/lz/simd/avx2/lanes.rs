//! Between arrays and AVX2 vectors.

use std::arch::x86_64::*;
use std::mem::transmute;

#[inline(always)]
pub fn from_bytes(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*bytes) }
}

#[inline(always)]
pub fn from_half(bytes: &[u8; 16]) -> __m128i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*bytes) }
}

#[inline(always)]
pub fn from_lanes(lanes: &[u32; 8]) -> __m256i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*lanes) }
}

#[inline(always)]
pub fn to_lanes(vector: __m256i) -> [u32; 8] {
    // SAFETY: the sizes are equal and every bit pattern is a valid array.
    unsafe { transmute(vector) }
}

/// The eight bytes of `bytes`, one to a lane.
#[inline]
#[target_feature(enable = "avx2")]
pub fn widen(bytes: u64) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(bytes as i64))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}
