//! Counting bytes with no increment in memory.
//!
//! The bytes of each quarter of the alphabet are gathered, and their other six bits are laid out as
//! bit planes. A few logic operations on the planes then mark the places of one value among 512
//! bytes, and a population count adds them up. Sorting by the top two bits first is an idea from
//! Harold Aptroot's AVX-512 histogram.

use std::arch::x86_64::*;

use super::vectors::{append_selected, load, load_partial, store};
use crate::codec::huffman::histogram::{self, Counts};
use crate::codec::huffman::kernels::interface::BLOCK;
use crate::codec::huffman::memory::Lookahead;

/// As many bytes as a vector has bits.
const BATCH: usize = 512;

/// Below this, adding up the lanes costs more than the vectors save.
const SHORTEST: usize = 2 * BATCH;

#[target_feature(enable = "avx512bw,avx512vbmi2,avx512vpopcntdq,bmi2,popcnt")]
pub fn histogram(input: &[u8], scratch: &mut [u8]) -> Counts {
    if input.len() < SHORTEST {
        return histogram::histogram(input);
    }
    // The loops share the fetching of the next piece: a quarter for each gathering, a quarter for
    // the planes, and half for the rows.
    let mut ahead = Lookahead::at(&input[input.len()..]);
    let room = input.len().next_multiple_of(BATCH) + BATCH;
    let (first, second) = scratch[..2 * room].split_at_mut(room);
    let mut counts = [0; 256];
    let mut uncounted = input.len();
    for (top_bit, counts) in [0, 0x80].into_iter().zip(counts.as_chunks_mut::<128>().0) {
        if uncounted == 0 {
            break;
        }
        let lens = gather_half(input, top_bit, first, second, &mut ahead);
        let quarters = [&mut *first, &mut *second].into_iter().zip(lens);
        for ((bytes, len), counts) in quarters.zip(counts.as_chunks_mut().0) {
            count_quarter(bytes, len, counts, &mut ahead);
            uncounted -= len;
        }
    }
    counts
}

/// Copies the bytes that have `top_bit` to `first` or `second`, as their next bit says, and returns
/// the number in each.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,bmi2,popcnt")]
fn gather_half(
    input: &[u8],
    top_bit: u8,
    first: &mut [u8],
    second: &mut [u8],
    ahead: &mut Lookahead,
) -> [usize; 2] {
    let room = input.len() + BLOCK;
    let starts = [first[..room].as_mut_ptr(), second[..room].as_mut_ptr()];
    let mut ends = starts;
    let mut gather = |bytes, present| {
        let quarters = _mm512_and_si512(bytes, _mm512_set1_epi8(!63));
        for (end, quarter) in ends.iter_mut().zip([top_bit, top_bit | 0x40]) {
            let quarter = _mm512_set1_epi8(quarter as i8);
            let inside = _mm512_mask_cmpeq_epi8_mask(present, quarters, quarter);
            // SAFETY: neither has received more bytes than `input` has, and a block more fits.
            *end = unsafe { append_selected(*end, inside, bytes) };
        }
    };
    let (blocks, tail) = input.as_chunks();
    for block in blocks {
        ahead.fetch(BLOCK / 4);
        gather(load(block), u64::MAX);
    }
    gather(load_partial(tail), (1 << tail.len()) - 1);
    [0, 1].map(|quarter| ends[quarter].addr() - starts[quarter].addr())
}

/// Counts the first `len` of `bytes` by their low six bits. Overwrites them, and a batch more.
#[inline]
#[target_feature(enable = "avx512bw,avx512vpopcntdq")]
fn count_quarter(bytes: &mut [u8], len: usize, counts: &mut [u32; 64], ahead: &mut Lookahead) {
    if len == 0 {
        return;
    }
    bytes[len..][..BATCH].fill(0);
    let batches = bytes[..len.next_multiple_of(BATCH)].as_chunks_mut().0;
    for batch in &mut *batches {
        ahead.fetch_line();
        ahead.fetch_line();
        to_planes(batch);
    }
    for (row, counts) in counts.as_chunks_mut().0.iter_mut().enumerate() {
        *counts = count_row(batches, row, ahead);
    }
    counts[0] -= (batches.len() * BATCH - len) as u32;
}

/// Overwrites vector `p` of the batch, for `p` up to 5, with bit `p` of all of its bytes.
///
/// The eight bytes at one place in the eight vectors are a square of bits, which this transposes.
#[inline]
#[target_feature(enable = "avx512f")]
fn to_planes(batch: &mut [u8; BATCH]) {
    let batch = batch.as_chunks_mut().0;
    let mut vectors = [_mm512_setzero_si512(); 8];
    for (vector, bytes) in vectors.iter_mut().zip(&*batch) {
        *vector = load(bytes);
    }
    swap_corners::<4>(&mut vectors, 0x0f);
    swap_corners::<2>(&mut vectors, 0x33);
    swap_corners::<1>(&mut vectors, 0x55);
    for (bytes, &plane) in batch.iter_mut().zip(&vectors[..6]) {
        store(bytes, plane);
    }
}

/// In each square of `2 * SIDE` bits a side, swaps the two quarters that are off the diagonal.
/// `low_bits` marks the low `SIDE` bits of each such square's rows.
#[inline]
#[target_feature(enable = "avx512f")]
fn swap_corners<const SIDE: u32>(vectors: &mut [__m512i; 8], low_bits: i8) {
    const SECOND_IF_FIRST_ELSE_THIRD: i32 = 0xca;
    let select = _mm512_ternarylogic_epi64::<SECOND_IF_FIRST_ELSE_THIRD>;
    let (low_bits, side) = (_mm512_set1_epi8(low_bits), SIDE as usize);
    for pair in 0..4 {
        let index = pair + pair / side * side;
        let (a, b) = (vectors[index], vectors[index + side]);
        vectors[index] = select(low_bits, a, _mm512_slli_epi64::<SIDE>(b));
        vectors[index + side] = select(low_bits, _mm512_srli_epi64::<SIDE>(a), b);
    }
}

/// Counts the 16 values from `16 * row` on, in batches that hold planes.
#[inline]
#[target_feature(enable = "avx512f,avx512vpopcntdq")]
fn count_row(batches: &[[u8; BATCH]], row: usize, ahead: &mut Lookahead) -> [u32; 16] {
    // The places where two planes spell the low two bits of `value`.
    let spelling = |low, high, value: usize| {
        let invert = |bit: usize| _mm512_set1_epi64((value >> bit & 1) as i64 - 1);
        _mm512_and_si512(
            _mm512_xor_si512(low, invert(0)),
            _mm512_xor_si512(high, invert(1)),
        )
    };
    let mut sums = [_mm512_setzero_si512(); 16];
    for batch in batches {
        ahead.fetch_line();
        let plane = |bit: usize| load(&batch.as_chunks().0[bit]);
        let in_row = spelling(plane(4), plane(5), row);
        for (high, sums) in sums.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let in_four = _mm512_and_si512(in_row, spelling(plane(2), plane(3), high));
            for (low, sum) in sums.iter_mut().enumerate() {
                let places = _mm512_and_si512(in_four, spelling(plane(0), plane(1), low));
                *sum = _mm512_add_epi64(*sum, _mm512_popcnt_epi64(places));
            }
        }
    }
    add_lanes(sums)
}

/// The sum of each vector's 64-bit lanes, where all of those fit in 32 bits.
#[inline]
#[target_feature(enable = "avx512f")]
fn add_lanes(mut sums: [__m512i; 16]) -> [u32; 16] {
    let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
    for vectors in [8, 4, 2, 1] {
        for index in 0..vectors {
            let pick =
                |lanes| _mm512_permutex2var_epi32(sums[2 * index], lanes, sums[2 * index + 1]);
            // The odd lanes start out as zeros.
            sums[index] = if vectors == 8 {
                pick(even)
            } else {
                _mm512_add_epi32(pick(even), pick(odd))
            };
        }
    }
    let mut totals = [0; 16];
    // SAFETY: the array is one vector long.
    unsafe { _mm512_storeu_si512(totals.as_mut_ptr().cast(), sums[0]) };
    totals
}
