//! The anchored parser's operations on columns, sixteen rows at a time.

use std::arch::x86_64::*;

use super::lanes::{INDICES, from_bytes, from_lanes, running, splat, to_bytes, to_lanes, widen};
use crate::codec::lz::column::{Column, RowSet};
use crate::codec::lz::widths::LANES;

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi2,popcnt")]
pub fn list_bits(bits: u64, base: u32, out: &mut [u32; LANES]) -> usize {
    let count = bits.count_ones() as usize;
    let set = to_bytes(_mm512_maskz_compress_epi8(bits, from_bytes(&INDICES)));
    let quarters = out.as_chunks_mut().0.iter_mut().zip(set.as_chunks().0);
    for (number, (out, set)) in quarters.enumerate() {
        // Over half of the bits are seldom set, so this branch alone is predictable.
        if number == 2 && count <= LANES / 2 {
            break;
        }
        *out = to_lanes(_mm512_add_epi32(widen(set), splat(base)));
    }
    count
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn records(values: &[u32; LANES], greatest: &mut u32) -> u64 {
    let (mut records, mut carried) = (0, splat(*greatest));
    for (number, values) in values.as_chunks().0.iter().enumerate() {
        let values = from_lanes(values);
        let so_far = _mm512_max_epu32(running(values, |a, b| _mm512_max_epu32(a, b)), carried);
        let before = _mm512_alignr_epi32::<15>(so_far, carried);
        records |= u64::from(_mm512_cmpgt_epu32_mask(values, before)) << (16 * number);
        carried = _mm512_permutexvar_epi32(splat(15), so_far);
    }
    *greatest = to_lanes(carried)[0];
    records
}

#[inline]
#[target_feature(enable = "avx512f,popcnt")]
pub fn retain<const N: usize>(columns: [&mut Column; N], kept: &RowSet) -> usize {
    kept.retain_by::<16, N>(columns, |rows, bits| {
        // Zeroing the other lanes instead would make some processors wait for an unrelated result.
        let rows = from_lanes(rows);
        to_lanes(_mm512_mask_compress_epi32(rows, bits as u16, rows))
    })
}

/// Sixteen words mostly lie within two vectors, from which a permutation picks them.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vbmi")]
pub fn hash_words(bytes: &[u8], places: &[u32], multiplier: u64, hashes: &mut [u32]) -> usize {
    const LAST_START: u32 = 2 * 64 - 8;
    let groups = places.as_chunks::<16>().0;
    for (places, hashes) in groups.iter().zip(hashes[..places.len()].as_chunks_mut().0) {
        let nearby = bytes[places[0] as usize..].as_chunks().0;
        let ([low, high, ..], ..=LAST_START) = (nearby, places[15] - places[0]) else {
            *hashes = places.map(|place| {
                let word = bytes[place as usize..].first_chunk().expect("eight bytes");
                (u64::from_le_bytes(*word).wrapping_mul(multiplier) >> 32) as u32
            });
            continue;
        };
        let starts = _mm512_sub_epi32(from_lanes(places), splat(places[0]));
        // Hashes the even or the odd lanes, whose low bytes are the `byte`th of each eight.
        let products = |byte: i64| {
            let [first, second] = [byte, byte + 8].map(|byte| byte * 0x0101_0101_0101_0101);
            let firsts =
                _mm512_shuffle_epi8(starts, _mm512_set4_epi64(second, first, second, first));
            let picks = _mm512_add_epi8(firsts, _mm512_set1_epi64(0x0706_0504_0302_0100));
            let words = _mm512_permutex2var_epi8(from_bytes(low), picks, from_bytes(high));
            _mm512_mullo_epi64(words, _mm512_set1_epi64(multiplier as i64))
        };
        *hashes = to_lanes(_mm512_mask_shuffle_epi32::<0xF5>(
            products(4),
            0x5555,
            products(0),
        ));
    }
    16 * groups.len()
}
