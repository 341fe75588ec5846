//! Counting bytes with no increment in memory.
//!
//! The bytes of each quarter of the alphabet are gathered, and their other six bits are laid out as
//! bit planes. A few logic operations on the planes then mark the places of one value among 512
//! bytes, and a population count adds them up. Sorting by the top two bits first is an idea from
//! Harold Aptroot's AVX-512 histogram.

use std::arch::x86_64::*;
use std::array::from_fn;

use super::vectors::{append_selected, load};
use crate::codec::huffman::histogram::{self, Counts};

/// As many bytes as a vector has bits.
const BATCH: usize = 512;

/// Below this, adding up the lanes costs more than the vectors save.
const SHORTEST: usize = 4 * BATCH;

#[target_feature(enable = "avx512bw,avx512vbmi2,avx512vpopcntdq,popcnt")]
pub fn histogram(input: &[u8], scratch: &mut [u8]) -> Counts {
    if input.len() < SHORTEST {
        return histogram::histogram(input);
    }
    let (body, tail) = input.split_at(input.len() / BATCH * BATCH);
    let mut counts = [0; 256];
    let mut uncounted = body.len();
    for (quarter, counts) in (0..).zip(counts.as_chunks_mut::<64>().0) {
        if uncounted == 0 {
            break;
        }
        let len = gather_quarter(body, quarter, scratch);
        let padded = &mut scratch[..len.next_multiple_of(BATCH)];
        padded[len..].fill(0);
        let batches = padded.as_chunks_mut().0;
        for batch in &mut *batches {
            to_planes(batch);
        }
        for (row, counts) in (0..).zip(counts.as_chunks_mut().0) {
            *counts = count_row(batches, row);
        }
        counts[0] -= (padded.len() - len) as u32;
        uncounted -= len;
    }
    for &byte in tail {
        counts[usize::from(byte)] += 1;
    }
    counts
}

/// Copies to `out` the bytes whose top two bits are `quarter`, and returns their number.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi2,popcnt")]
fn gather_quarter(input: &[u8], quarter: u8, out: &mut [u8]) -> usize {
    let start = out[..input.len()].as_mut_ptr();
    let mut next = start;
    for bytes in input.as_chunks().0 {
        let bytes = _mm512_xor_si512(load(bytes), _mm512_set1_epi8((quarter << 6) as i8));
        let inside = _mm512_testn_epi8_mask(bytes, _mm512_set1_epi8(!63));
        // SAFETY: `out` has received no more bytes than `input` has given, and is as long.
        next = unsafe { append_selected(next, inside, bytes) };
    }
    next.addr() - start.addr()
}

/// Overwrites vector `p` of the batch, for `p` up to 5, with bit `p` of all of its bytes.
#[inline]
#[target_feature(enable = "avx512bw")]
fn to_planes(batch: &mut [u8; BATCH]) {
    let vectors: [_; 8] = from_fn(|index| load(&batch.as_chunks().0[index]));
    for (bit, plane) in batch.as_chunks_mut::<64>().0[..6].iter_mut().enumerate() {
        for (word, &bytes) in plane.as_chunks_mut().0.iter_mut().zip(&vectors) {
            *word = _mm512_test_epi8_mask(bytes, _mm512_set1_epi8(1 << bit)).to_le_bytes();
        }
    }
}

/// Counts the eight values from `8 * row` on, in batches that hold planes.
#[inline]
#[target_feature(enable = "avx512f,avx512vpopcntdq")]
fn count_row(batches: &[[u8; BATCH]], row: usize) -> [u32; 8] {
    // The places where the three planes spell `value`.
    let spelling = |planes: &[__m512i], value: usize| {
        let [a, b, c] = from_fn(|bit| {
            let invert = _mm512_set1_epi64((value >> bit & 1) as i64 - 1);
            _mm512_xor_si512(planes[bit], invert)
        });
        _mm512_and_si512(a, _mm512_and_si512(b, c))
    };
    let mut sums = [_mm512_setzero_si512(); 8];
    for batch in batches {
        let planes: [_; 6] = from_fn(|bit| load(&batch.as_chunks().0[bit]));
        let in_row = spelling(&planes[3..], row);
        for (column, sum) in sums.iter_mut().enumerate() {
            let places = _mm512_and_si512(in_row, spelling(&planes, column));
            *sum = _mm512_add_epi64(*sum, _mm512_popcnt_epi64(places));
        }
    }
    from_fn(|column| _mm512_reduce_add_epi64(sums[column]) as u32)
}
