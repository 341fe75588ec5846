//! The kernels for NEON, 16 symbols in each step.

#![allow(unsafe_code)]

use std::arch::aarch64::*;
use std::array::from_fn;

use super::interface::{BLOCK, GroupSymbols, Lookahead, READ_MARGIN, WRITE_MARGIN, with_width};
use super::portable::{self, deposit_bits, extract_bits, list_symbols};
use super::shuffles::{SPLIT_FIRST, SPLIT_SECOND};
use crate::codec::huffman::histogram::{self, Counts};

super::vector_backend::define!(Neon, "neon");

#[inline]
#[target_feature(enable = "neon")]
fn load(bytes: &[u8; 16]) -> uint8x16_t {
    // SAFETY: the array is one vector long.
    unsafe { vld1q_u8(bytes.as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
fn load_four(bytes: &[u8; 64]) -> uint8x16x4_t {
    // SAFETY: the array is four vectors long.
    unsafe { vld1q_u8_x4(bytes.as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
fn store(bytes: &mut [u8; 16], vector: uint8x16_t) {
    // SAFETY: the array is one vector long.
    unsafe { vst1q_u8(bytes.as_mut_ptr(), vector) }
}

/// The vector that has `byte(place)` at each place.
#[inline]
#[target_feature(enable = "neon")]
fn vector(byte: impl Fn(usize) -> usize) -> uint8x16_t {
    load(&from_fn(|place| byte(place) as u8))
}

/// The ones in each byte of `bits`, and for each byte `i` from 0 to 8 the ones before it.
#[inline]
#[target_feature(enable = "neon")]
fn ones_by_byte(bits: uint8x8_t) -> (uint8x8_t, [usize; 9]) {
    let ones = vcnt_u8(bits);
    let sums = vget_lane_u64::<0>(vreinterpret_u64_u8(ones)).wrapping_mul(0x0101_0101_0101_0101);
    (
        ones,
        from_fn(|byte| usize::from((u128::from(sums) << 8 >> (8 * byte)) as u8)),
    )
}

#[inline]
#[target_feature(enable = "neon")]
fn merge<const LEFT: bool>(
    bitmap: &[u8],
    symbol: u8,
    left: &[u8],
    right: &[u8],
    out: &mut [u8],
    _ahead: Lookahead,
) {
    assert!(right.len() >= out.len() && (!LEFT || left.len() >= out.len()));
    let bitmap = bitmap[..out.len() / 8].as_chunks().0;
    let own_bit = vector(|place| 1 << (place % 8));
    let lower_bits = vector(|place| (1 << (place % 8)) - 1);
    let (mut left, mut right) = (left.as_ptr(), right.as_ptr());
    for (out, &bits) in out.as_chunks_mut::<BLOCK>().0.iter_mut().zip(bitmap) {
        let bits = vcreate_u8(u64::from_le_bytes(bits));
        let (ones, before) = ones_by_byte(bits);
        let (bits, ones) = (vcombine_u8(bits, bits), vcombine_u8(ones, ones));
        for (step, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let own_byte = vqtbl1q_u8(bits, vector(|place| 2 * step + place / 8));
            // An index out of range gives the first eight places a zero.
            let in_first_byte = vqtbl1q_u8(ones, vector(|place| [0xff, 2 * step][place / 8]));
            let ones_before = vaddq_u8(in_first_byte, vcntq_u8(vandq_u8(own_byte, lower_bits)));
            // SAFETY: before any step, a child has given no more bytes than `out` has received.
            // The child is as long as `out`, so it has 16 more.
            let from_right = vqtbl1q_u8(
                unsafe { vld1q_u8(right.add(before[2 * step])) },
                ones_before,
            );
            let from_left = if LEFT {
                // SAFETY: as for the right child.
                let bytes = unsafe { vld1q_u8(left.add(16 * step - before[2 * step])) };
                vqtbl1q_u8(bytes, vsubq_u8(vector(|place| place), ones_before))
            } else {
                vdupq_n_u8(symbol)
            };
            store(
                out,
                vbslq_u8(vtstq_u8(own_byte, own_bit), from_right, from_left),
            );
        }
        left = left.wrapping_add(BLOCK - before[8]);
        right = right.wrapping_add(before[8]);
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn split<const LEFT: bool>(
    ranks: &[u8],
    pivot: u8,
    bitmap: &mut [u8],
    children: &mut [u8],
    right_at: usize,
    _ahead: Lookahead,
) {
    assert!(children[right_at..].len() >= ranks.len());
    let bitmap = bitmap[..ranks.len() / 8].as_chunks_mut::<8>().0;
    let (own_bit, reverse) = (vector(|place| 1 << (place % 8)), vector(|place| 15 - place));
    let mut left = children.as_mut_ptr();
    let mut right = left.wrapping_add(right_at);
    for (ranks, bitmap) in ranks.as_chunks().0.iter().zip(bitmap) {
        let uint8x16x4_t(a, b, c, d) = load_four(ranks);
        let ranks = [a, b, c, d];
        let [a, b, c, d] = ranks.map(|ranks| vandq_u8(vcgeq_u8(ranks, vdupq_n_u8(pivot)), own_bit));
        let nibbles = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
        let bits = vget_low_u8(vpaddq_u8(nibbles, nibbles));
        let (_, before) = ones_by_byte(bits);
        let bits = vget_lane_u64::<0>(vreinterpret_u64_u8(bits)).to_le_bytes();
        *bitmap = bits;
        for (step, ranks) in ranks.into_iter().enumerate() {
            let ends = load(&SPLIT_FIRST.0[usize::from(bits[2 * step])]);
            let slide = before[2 * step + 1] - before[2 * step];
            let middle = &SPLIT_SECOND.0[usize::from(bits[2 * step + 1])];
            // SAFETY: `middle` has 32 bytes, and `slide` counts the ones among 8 bits. Before any
            // step, neither child has received more bytes than `ranks` has given. Each has room
            // for all of `ranks`, so 16 more fit.
            unsafe {
                let middle = vld1q_u8(middle.as_ptr().add(8 - slide));
                let sorted = vqtbl1q_u8(ranks, vorrq_u8(ends, middle));
                vst1q_u8(right.add(before[2 * step]), sorted);
                if LEFT {
                    vst1q_u8(
                        left.add(16 * step - before[2 * step]),
                        vqtbl1q_u8(sorted, reverse),
                    );
                }
            }
        }
        left = left.wrapping_add(BLOCK - before[8]);
        right = right.wrapping_add(before[8]);
    }
}

fn count_ones(bytes: &[u8], len: usize) -> usize {
    portable::count_ones(&bytes[..len])
}

fn histogram(input: &[u8], _scratch: &mut [u8]) -> Counts {
    histogram::histogram(input)
}

/// Looks `indexes` up in a table that is held in pieces of 64 bytes.
#[inline]
#[target_feature(enable = "neon")]
fn look_up(pieces: &[uint8x16x4_t], mut indexes: uint8x16_t) -> uint8x16_t {
    let mut entries = vqtbl4q_u8(pieces[0], indexes);
    for &piece in &pieces[1..] {
        indexes = vsubq_u8(indexes, vdupq_n_u8(64));
        entries = vqtbx4q_u8(entries, piece, indexes);
    }
    entries
}

#[target_feature(enable = "neon")]
fn translate(symbols: &[u8], ranks: &[u8; 256], rows: u16, out: &mut [u8]) {
    let pieces: [_; 4] = from_fn(|piece| load_four(&ranks.as_chunks().0[piece]));
    let out = out[..symbols.len()].as_chunks_mut().0;
    for (out, symbols) in out.iter_mut().zip(symbols.as_chunks().0) {
        match rows {
            ..=0xff => store(out, look_up(&pieces[..2], load(symbols))),
            _ => store(out, look_up(&pieces, load(symbols))),
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn unpack(bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]) {
    with_width!(width, unpack_fixed(bits, symbols, out));
}

#[target_feature(enable = "neon")]
fn unpack_fixed<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    assert!(bits.len() >= out.len() / 8 * WIDTH + READ_MARGIN);
    let pieces: [_; 2] = from_fn(|piece| load_four(&symbols.as_chunks().0[piece]));
    // An index starts in one byte and may end in the next. A negative count shifts to the right.
    let first_bytes = vector(|place| place * WIDTH / 8);
    let next_bytes = vector(|place| place * WIDTH / 8 + 1);
    let down = vreinterpretq_s8_u8(vector(|place| (place * WIDTH % 8).wrapping_neg()));
    let up = vreinterpretq_s8_u8(vector(|place| 8 - place * WIDTH % 8));
    for (step, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
        // SAFETY: the load starts at this step's `2 * WIDTH` bytes, and a margin follows.
        let bytes = unsafe { vld1q_u8(bits.as_ptr().add(2 * WIDTH * step)) };
        let mut indexes = vshlq_u8(vqtbl1q_u8(bytes, first_bytes), down);
        if !WIDTH.is_power_of_two() {
            indexes = vorrq_u8(indexes, vshlq_u8(vqtbl1q_u8(bytes, next_bytes), up));
        }
        let indexes = vandq_u8(indexes, vdupq_n_u8((1 << WIDTH) - 1));
        match WIDTH {
            ..=4 => store(out, vqtbl1q_u8(pieces[0].0, indexes)),
            5 | 6 => store(out, look_up(&pieces[..1], indexes)),
            _ => store(out, look_up(&pieces, indexes)),
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8]) {
    with_width!(width, pack_fixed(ranks, first, bits));
}

#[target_feature(enable = "neon")]
fn pack_fixed<const WIDTH: usize>(ranks: &[u8], first: u8, bits: &mut [u8]) {
    assert!(bits.len() >= ranks.len() / 8 * WIDTH + WRITE_MARGIN);
    let close_gap = vector(|place| place / WIDTH * 8 + place % WIDTH);
    let (low, gap) = (
        |fields: usize| (1u64 << (fields * WIDTH)) - 1,
        WIDTH as i16 - 8,
    );
    for (step, ranks) in ranks.as_chunks().0.iter().enumerate() {
        // Three times over, the upper half of each lane slides down to meet the lower half's bits.
        let lanes = vreinterpretq_u16_u8(vsubq_u8(load(ranks), vdupq_n_u8(first)));
        let slid = vshlq_u16(lanes, vdupq_n_s16(gap));
        let lanes = vreinterpretq_u32_u16(vbslq_u16(vdupq_n_u16(low(1) as u16), lanes, slid));
        let slid = vshlq_u32(lanes, vdupq_n_s32(2 * i32::from(gap)));
        let lanes = vreinterpretq_u64_u32(vbslq_u32(vdupq_n_u32(low(2) as u32), lanes, slid));
        let slid = vshlq_u64(lanes, vdupq_n_s64(4 * i64::from(gap)));
        let lanes = vreinterpretq_u8_u64(vbslq_u64(vdupq_n_u64(low(4)), lanes, slid));
        // SAFETY: the store starts at this step's `2 * WIDTH` bytes, and a margin follows.
        unsafe {
            vst1q_u8(
                bits.as_mut_ptr().add(2 * WIDTH * step),
                vqtbl1q_u8(lanes, close_gap),
            )
        };
    }
}
