//! Decoding an inner node.

use std::arch::x86_64::*;

use super::vectors::{load, load_in_both_lanes, load_lanes, store};
use crate::codec::huffman::kernels::interface::{BLOCK, PAIR};
use crate::codec::huffman::kernels::portable;
use crate::codec::huffman::kernels::shuffles::ONES_IN_NIBBLE;
use crate::codec::huffman::memory::Lookahead;

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub fn count_ones(bytes: &[u8], len: usize) -> usize {
    static KEEP: [[u8; BLOCK]; 2] = [[0xff; BLOCK], [0; BLOCK]];
    let (blocks, tail) = bytes[..len].as_chunks::<BLOCK>();
    let Some(last) = bytes[len - tail.len()..].first_chunk::<BLOCK>() else {
        return portable::count_ones(&bytes[..len]);
    };
    let mut sums = _mm256_setzero_si256();
    let mut add = |low, high| {
        let in_nibbles = |nibbles| {
            let nibbles = _mm256_and_si256(nibbles, _mm256_set1_epi8(15));
            _mm256_shuffle_epi8(load_in_both_lanes(&ONES_IN_NIBBLE), nibbles)
        };
        let in_bytes =
            |bytes| _mm256_add_epi8(in_nibbles(bytes), in_nibbles(_mm256_srli_epi16::<4>(bytes)));
        let ones = _mm256_add_epi8(in_bytes(low), in_bytes(high));
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(ones, _mm256_setzero_si256()));
    };
    let half = |bytes: &[u8], half: usize| load(&bytes.as_chunks().0[half]);
    for block in blocks {
        add(half(block, 0), half(block, 1));
    }
    // A mask and no remainder loop: most nodes are short, and each loop's end is mispredicted.
    let keep = &KEEP.as_flattened()[BLOCK - tail.len()..];
    let kept = |index| _mm256_and_si256(half(last, index), half(keep, index));
    add(kept(0), kept(1));
    let sums = _mm_add_epi64(
        _mm256_castsi256_si128(sums),
        _mm256_extracti128_si256::<1>(sums),
    );
    _mm_cvtsi128_si64(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums))) as usize
}

/// For each value of four bitmap bits, the ones below `place`, plus 0x80 if `place` has a zero.
const fn nibble_controls(place: usize) -> [u8; 16] {
    let mut controls = [0; 16];
    let mut nibble = 0;
    while nibble < 16 {
        let flag = if nibble >> place & 1 == 0 { 0x80 } else { 0 };
        controls[nibble] = flag + (nibble & ((1 << place) - 1)).count_ones() as u8;
        nibble += 1;
    }
    controls
}

/// The shuffles that take the right child's bytes to their places among 128 merged ones.
///
/// Each byte is the number of ones before its place in its lane. Where the left child's byte
/// belongs the top bit is set too, which shuffles to zero. Looking the controls up by bitmap byte
/// would be simpler, but merging is limited by its loads and this way needs only one.
#[inline]
#[target_feature(enable = "avx2")]
fn merge_controls(bits: &[u8; 16]) -> [__m256i; 4] {
    // Low lanes merge under the even 16-bit words of the bitmap, and high lanes under the odd.
    let deal = _mm256_setr_epi8(
        0, -1, 1, -1, 4, -1, 5, -1, 8, -1, 9, -1, 12, -1, 13, -1, //
        2, -1, 3, -1, 6, -1, 7, -1, 10, -1, 11, -1, 14, -1, 15, -1,
    );
    let bytes = _mm256_shuffle_epi8(load_in_both_lanes(bits), deal);
    let nibbles = _mm256_or_si256(bytes, _mm256_slli_epi16::<4>(bytes));
    let nibbles = _mm256_and_si256(nibbles, _mm256_set1_epi8(15));
    let look_up = |table| _mm256_shuffle_epi8(load_in_both_lanes(table), nibbles);

    let ones = look_up(&ONES_IN_NIBBLE);
    let ones_before = _mm256_mullo_epi32(ones, _mm256_set1_epi32(0x0101_0100));
    let a = _mm256_add_epi8(look_up(&const { nibble_controls(0) }), ones_before);
    let b = _mm256_add_epi8(look_up(&const { nibble_controls(1) }), ones_before);
    let c = _mm256_add_epi8(look_up(&const { nibble_controls(2) }), ones_before);
    let d = _mm256_add_epi8(look_up(&const { nibble_controls(3) }), ones_before);

    let (ab_low, ab_high) = (_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b));
    let (cd_low, cd_high) = (_mm256_unpacklo_epi8(c, d), _mm256_unpackhi_epi8(c, d));
    [
        _mm256_unpacklo_epi16(ab_low, cd_low),
        _mm256_unpackhi_epi16(ab_low, cd_low),
        _mm256_unpacklo_epi16(ab_high, cd_high),
        _mm256_unpackhi_epi16(ab_high, cd_high),
    ]
}

/// Merges `left` and `right`, or `symbol` and `right` if there is no `LEFT`.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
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
    let symbol = _mm256_set1_epi8(symbol as i8);
    // A place less the ones before it is the zeros before it. The 0x80 flips the control's flag.
    let places = load_in_both_lanes(&std::array::from_fn(|place| 0x80 + place as u8));
    let (mut left, mut right) = (left.as_ptr(), right.as_ptr());

    let mut merge_block = |out: &mut [u8; BLOCK], word: u64, controls: [__m256i; 2]| {
        let ones = [0, word & 0xffff, word & 0xffff_ffff, word << 16, word];
        let ones = |lane: usize| ones[lane].count_ones() as usize;
        let (from_left, from_right) = (left, right);
        let right_lane = |lane: usize| from_right.wrapping_add(ones(lane));
        let left_lane = |lane: usize| from_left.wrapping_add(16 * lane).wrapping_sub(ones(lane));
        for (half, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let (low, high, control) = (2 * half, 2 * half + 1, controls[half]);
            // SAFETY: before any lane, a child has given no more bytes than `out` has received.
            // The child is as long as `out`, so it has 16 more.
            let lanes = unsafe { load_lanes(right_lane(low), right_lane(high)) };
            let merged = _mm256_shuffle_epi8(lanes, control);
            if LEFT {
                // SAFETY: as for the right child.
                let lanes = unsafe { load_lanes(left_lane(low), left_lane(high)) };
                let rest = _mm256_shuffle_epi8(lanes, _mm256_sub_epi8(places, control));
                store(out, _mm256_or_si256(merged, rest));
            } else {
                store(out, _mm256_blendv_epi8(merged, symbol, control));
            }
        }
        (left, right) = (left_lane(4), right_lane(4));
    };

    let pairs = out.as_chunks_mut().0.as_chunks_mut::<2>().0;
    for ([first, second], bits) in pairs.iter_mut().zip(bitmap) {
        ahead.fetch_line();
        let [a, b, c, d] = merge_controls(bits);
        let words = u128::from_le_bytes(*bits);
        merge_block(first, words as u64, [a, b]);
        merge_block(second, (words >> 64) as u64, [c, d]);
    }
}
