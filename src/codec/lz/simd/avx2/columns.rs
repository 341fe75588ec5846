//! The anchored parser's operations on columns, eight rows at a time.

use std::arch::x86_64::*;

use super::lanes::{from_lanes, splat, to_lanes, widen};
use crate::codec::lz::column::{Column, RowSet};
use crate::codec::lz::simd::tables::SET_BITS;
use crate::codec::lz::widths::LANES;

/// Starts with the indices of the bits that are set in `byte`.
#[inline]
#[target_feature(enable = "avx2")]
fn set_bits(byte: usize) -> __m256i {
    widen(u64::from_le_bytes(SET_BITS[byte]))
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub fn list_bits(bits: u64, base: u32, out: &mut [u32; LANES]) -> usize {
    let (mut count, mut first) = (0, splat(base));
    for byte in bits.to_le_bytes() {
        let listed = _mm256_add_epi32(set_bits(byte.into()), first);
        out[count..count + 8].copy_from_slice(&to_lanes(listed));
        count += byte.count_ones() as usize;
        first = _mm256_add_epi32(first, splat(8));
    }
    count
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn records(values: &[u32; LANES], greatest: &mut u32) -> u64 {
    let (mut others, mut carried) = (0, splat(*greatest));
    for (number, values) in values.as_chunks().0.iter().enumerate() {
        let values = from_lanes(values);
        // Each lane takes the value before it, and then the greatest of all that are before it.
        let shifted = _mm256_permutevar8x32_epi32(values, from_lanes(&[0, 0, 1, 2, 3, 4, 5, 6]));
        let mut before = _mm256_blend_epi32::<1>(shifted, splat(0));
        before = _mm256_max_epu32(before, _mm256_slli_si256::<4>(before));
        before = _mm256_max_epu32(before, _mm256_slli_si256::<8>(before));
        let low_half = _mm256_permutevar8x32_epi32(before, from_lanes(&[0, 0, 0, 0, 3, 3, 3, 3]));
        before = _mm256_max_epu32(_mm256_max_epu32(before, low_half), carried);

        let so_far = _mm256_max_epu32(before, values);
        let no_higher = _mm256_castsi256_ps(_mm256_cmpeq_epi32(so_far, before));
        others |= (_mm256_movemask_ps(no_higher) as u64) << (8 * number);
        carried = _mm256_permutevar8x32_epi32(so_far, splat(7));
    }
    *greatest = to_lanes(carried)[0];
    !others
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub fn retain<const N: usize>(columns: [&mut Column; N], kept: &RowSet) -> usize {
    kept.retain_by::<8, N>(columns, |rows, bits| {
        to_lanes(_mm256_permutevar8x32_epi32(
            from_lanes(rows),
            set_bits(bits),
        ))
    })
}
