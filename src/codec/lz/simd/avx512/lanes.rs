//! Between arrays and AVX-512 vectors.

use std::arch::x86_64::*;
use std::mem::transmute;

/// Byte `i` is `i`.
pub const INDICES: [u8; 64] = {
    let (mut indices, mut index) = ([0; 64], 0);
    while index < 64 {
        indices[index] = index as u8;
        index += 1;
    }
    indices
};

#[inline(always)]
pub fn from_bytes(bytes: &[u8; 64]) -> __m512i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*bytes) }
}

#[inline(always)]
pub fn to_bytes(vector: __m512i) -> [u8; 64] {
    // SAFETY: the sizes are equal and every bit pattern is a valid array.
    unsafe { transmute(vector) }
}

#[inline(always)]
pub fn from_lanes(lanes: &[u32; 16]) -> __m512i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*lanes) }
}

#[inline(always)]
pub fn to_lanes(vector: __m512i) -> [u32; 16] {
    // SAFETY: the sizes are equal and every bit pattern is a valid array.
    unsafe { transmute(vector) }
}

/// One byte to a lane.
#[inline]
#[target_feature(enable = "avx512f")]
pub fn widen(bytes: &[u8; 16]) -> __m512i {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    _mm512_cvtepu8_epi32(unsafe { transmute::<[u8; 16], __m128i>(*bytes) })
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn splat(value: u32) -> __m512i {
    _mm512_set1_epi32(value as i32)
}

/// For each lane, the indices of the four bytes from the one that its low byte names.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
pub fn four_from(firsts: __m512i) -> __m512i {
    let low_bytes = _mm512_set4_epi32(0x0C0C_0C0C, 0x0808_0808, 0x0404_0404, 0);
    _mm512_add_epi8(_mm512_shuffle_epi8(firsts, low_bytes), splat(0x0302_0100))
}

/// Combines each lane with all before it, for an operation that zero leaves alone.
#[inline]
#[target_feature(enable = "avx512f")]
pub fn running(mut lanes: __m512i, combine: impl Fn(__m512i, __m512i) -> __m512i) -> __m512i {
    let zeros = _mm512_setzero_si512();
    lanes = combine(lanes, _mm512_alignr_epi32::<15>(lanes, zeros));
    lanes = combine(lanes, _mm512_alignr_epi32::<14>(lanes, zeros));
    lanes = combine(lanes, _mm512_alignr_epi32::<12>(lanes, zeros));
    combine(lanes, _mm512_alignr_epi32::<8>(lanes, zeros))
}
