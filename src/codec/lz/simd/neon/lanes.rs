//! Between arrays and NEON vectors. Eight lanes of 32 bits take a pair.

use std::arch::aarch64::*;
use std::mem::transmute;

pub type Pair = [uint32x4_t; 2];

#[inline(always)]
pub fn from_word(word: u64) -> uint8x8_t {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(word) }
}

#[inline(always)]
pub fn to_word(vector: uint8x8_t) -> u64 {
    // SAFETY: the sizes are equal and every bit pattern is a valid number.
    unsafe { transmute(vector) }
}

#[inline(always)]
pub fn from_bytes(bytes: &[u8; 16]) -> uint8x16_t {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*bytes) }
}

#[inline(always)]
pub fn to_bytes(vector: uint8x16_t) -> [u8; 16] {
    // SAFETY: the sizes are equal and every bit pattern is a valid array.
    unsafe { transmute(vector) }
}

#[inline(always)]
pub fn from_lanes(lanes: &[u32; 8]) -> Pair {
    // SAFETY: the sizes are equal and every bit pattern is a valid vector.
    unsafe { transmute(*lanes) }
}

#[inline(always)]
pub fn to_lanes(pair: Pair) -> [u32; 8] {
    // SAFETY: the sizes are equal and every bit pattern is a valid array.
    unsafe { transmute(pair) }
}

/// One byte to a lane.
#[inline]
#[target_feature(enable = "neon")]
pub fn widen(bytes: uint8x8_t) -> Pair {
    let halfwords = vmovl_u8(bytes);
    [
        vmovl_u16(vget_low_u16(halfwords)),
        vmovl_high_u16(halfwords),
    ]
}

/// A bit for each byte, which is 0x00 or 0xFF.
#[inline]
#[target_feature(enable = "neon")]
pub fn pack(flags: [uint8x16_t; 4]) -> u64 {
    // Each of eight bytes keeps another bit, and three rounds of pairwise sums join them.
    let bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040_2010_0804_0201));
    let sum = |a, b| vpaddq_u8(vandq_u8(a, bits), vandq_u8(b, bits));
    let nibbles = vpaddq_u8(sum(flags[0], flags[1]), sum(flags[2], flags[3]));
    to_word(vget_low_u8(vpaddq_u8(nibbles, nibbles)))
}

/// For each lane, the indices of the four bytes from the one that `firsts` names, at most 252.
#[inline]
#[target_feature(enable = "neon")]
pub fn four_from(firsts: uint8x8_t) -> [uint8x16_t; 2] {
    let twice = vcombine_u8(firsts, firsts);
    let twice = vzip1q_u8(twice, twice);
    let steps = vreinterpretq_u8_u32(vdupq_n_u32(0x0302_0100));
    [
        vaddq_u8(vzip1q_u8(twice, twice), steps),
        vaddq_u8(vzip2q_u8(twice, twice), steps),
    ]
}

/// The words of `table` that start at the bytes named by `firsts`. Bytes past its end are zero.
#[inline]
#[target_feature(enable = "neon")]
pub fn pick_words(table: uint8x16x2_t, firsts: uint8x8_t) -> Pair {
    let [low, high] = four_from(firsts);
    [
        vreinterpretq_u32_u8(vqtbl2q_u8(table, low)),
        vreinterpretq_u32_u8(vqtbl2q_u8(table, high)),
    ]
}

/// The lanes that `picks` names, and zero for a pick from 8 to 63.
#[inline]
#[target_feature(enable = "neon")]
pub fn pick_lanes([low, high]: Pair, picks: uint8x8_t) -> Pair {
    let table = uint8x16x2_t(vreinterpretq_u8_u32(low), vreinterpretq_u8_u32(high));
    pick_words(table, vshl_n_u8::<2>(picks))
}
