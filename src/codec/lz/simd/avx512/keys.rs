//! Keeps a short list of keys in order without a branch.

use std::arch::x86_64::*;

use super::lanes::{from_lanes, to_lanes};

/// See `Simd::replace_key`.
#[inline]
#[target_feature(enable = "avx512f")]
pub fn replace(keys: &mut [u32; 32], place: usize, key: u32) {
    let halves = keys.as_chunks_mut::<16>().0;
    let (low, high) = (from_lanes(&halves[0]), from_lanes(&halves[1]));
    // The keys after `place` move down, and a zero follows them.
    let moved = u32::MAX << place;
    let low = _mm512_mask_alignr_epi32::<1>(low, moved as u16, high, low);
    let high =
        _mm512_mask_alignr_epi32::<1>(high, (moved >> 16) as u16, _mm512_setzero_si512(), high);
    // A greater key stays. The first other lane takes `key`, and each later one the key before it.
    let key = _mm512_set1_epi32(key as i32);
    let insert = |own, below| {
        let before = _mm512_alignr_epi32::<15>(own, below);
        _mm512_mask_min_epu32(own, _mm512_cmple_epu32_mask(own, key), before, key)
    };
    halves[0] = to_lanes(insert(low, key));
    halves[1] = to_lanes(insert(high, low));
}
