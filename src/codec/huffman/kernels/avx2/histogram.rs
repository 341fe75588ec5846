//! Counting bytes.
//!
//! An increment in memory for every byte costs half as much as all the rest of encoding. So 16
//! *favourite* symbols are picked from a sample and sieved out, and only the other bytes are
//! counted one by one. A favourite becomes one set bit in a pair of vectors, and a tree of
//! carry-save adders counts the bits by their place.

use std::arch::x86_64::*;

use super::split::partition;
use super::vectors::{load, load_in_both_lanes};
use crate::codec::huffman::histogram::{Counts, Tally};
use crate::codec::huffman::kernels::BLOCK;

/// The bytes that the sieve takes at a time.
const STEP: usize = 1024;

/// The levels of adders that reduce the vectors of a step to one.
const LEVELS: usize = (STEP / 32).ilog2() as usize;

/// For each of 32 bytes, a bit for each favourite.
type Marks = [__m256i; 2];

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn histogram(input: &[u8], scratch: &mut [u8]) -> Counts {
    let mut tally = Tally::new();
    if input.len() < 4 * STEP {
        tally.add(input);
        return tally.counts();
    }
    let (sample, rest) = input.split_at(STEP + input.len() % STEP);
    tally.add(sample);
    let (favourites, hits) = pick_favourites(tally.counts());
    // The sieve costs about as much as counting half of the bytes.
    if 2 * hits < sample.len() {
        tally.add(rest);
        return tally.counts();
    }

    let (favourite_counts, others) = sieve(rest.as_chunks().0, &favourites, scratch);
    tally.add(others);
    let mut counts = tally.counts();
    for (favourite, count) in favourites.into_iter().zip(favourite_counts) {
        counts[usize::from(favourite)] += count;
    }
    counts
}

/// The commonest symbol for each value of the low four bits, and the sum of their counts.
#[inline]
#[target_feature(enable = "avx2")]
fn pick_favourites(mut keys: Counts) -> ([u8; 16], usize) {
    for (key, symbol) in keys.iter_mut().zip(0..) {
        *key = *key << 8 | symbol;
    }
    for half in [128, 64, 32, 16] {
        for index in 0..half {
            keys[index] = keys[index].max(keys[half + index]);
        }
    }
    let hits = keys[..16].iter().map(|&key| key as usize >> 8).sum();
    (std::array::from_fn(|column| keys[column] as u8), hits)
}

/// Returns the counts of the favourites, and the other bytes of `input` gathered in `scratch`.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn sieve<'a>(
    input: &[[u8; STEP]],
    favourites: &[u8; 16],
    scratch: &'a mut [u8],
) -> ([u32; 16], &'a [u8]) {
    let favourites = load_in_both_lanes(favourites);
    let nothing = [_mm256_setzero_si256(); 2];
    // Digit `d` holds marks that are worth `1 << d` each, and have not been carried yet.
    let mut digits = [nothing; LEVELS];
    let mut carries = [nothing; STEP / BLOCK];
    let mut counts = [0; 16];
    let input = input.as_flattened();
    let (others, bitmap) = scratch.split_at_mut(input.len());
    let steps = input.as_chunks::<STEP>().0;
    for (step, misses) in steps.iter().zip(bitmap.as_chunks_mut::<{ STEP / 8 }>().0) {
        let blocks = step.as_chunks::<BLOCK>().0.iter();
        for ((block, misses), carry) in blocks.zip(misses.as_chunks_mut::<8>().0).zip(&mut carries)
        {
            let (halves, misses) = (block.as_chunks().0, misses.as_chunks_mut().0);
            let low = mark(load(&halves[0]), favourites, &mut misses[0]);
            let high = mark(load(&halves[1]), favourites, &mut misses[1]);
            *carry = add(&mut digits[0], low, high);
        }
        for (level, digit) in digits.iter_mut().enumerate().skip(1) {
            for pair in 0..carries.len() >> level {
                carries[pair] = add(digit, carries[2 * pair], carries[2 * pair + 1]);
            }
        }
        count_marks(carries[0], LEVELS, &mut counts);
    }
    for (level, &digit) in digits.iter().enumerate() {
        count_marks(digit, level, &mut counts);
    }
    let other_count = partition::<false>(input, bitmap, others, 0);
    (counts, &others[..other_count])
}

/// The marks of `bytes`. Those that are no favourite get a 1 in `misses`.
#[inline]
#[target_feature(enable = "avx2")]
fn mark(bytes: __m256i, favourites: __m256i, misses: &mut [u8; 4]) -> Marks {
    let columns = _mm256_and_si256(bytes, _mm256_set1_epi8(15));
    let hits = _mm256_cmpeq_epi8(_mm256_shuffle_epi8(favourites, columns), bytes);
    // A miss gets its top bit set, and so shuffles to zero.
    let columns = _mm256_or_si256(columns, _mm256_xor_si256(hits, _mm256_set1_epi8(-1)));
    let bit_of_column = |bits| _mm256_shuffle_epi8(load_in_both_lanes(bits), columns);
    let marks = [
        bit_of_column(&[1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0]),
        bit_of_column(&[0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 8, 16, 32, 64, 128]),
    ];
    *misses = _mm256_movemask_epi8(columns).to_le_bytes();
    marks
}

/// Adds `a` and `b` to `digit`, bit by bit, and returns the carries.
#[inline]
#[target_feature(enable = "avx2")]
fn add(digit: &mut Marks, a: Marks, b: Marks) -> Marks {
    let mut add_half = |half: usize| {
        let odd = _mm256_xor_si256(a[half], b[half]);
        let carry = _mm256_and_si256(odd, digit[half]);
        digit[half] = _mm256_xor_si256(odd, digit[half]);
        _mm256_or_si256(carry, _mm256_and_si256(a[half], b[half]))
    };
    [add_half(0), add_half(1)]
}

/// Adds `1 << level` to a favourite's count for each of its marks.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn count_marks(marks: Marks, level: usize, counts: &mut [u32; 16]) {
    for (mut bits, counts) in marks.into_iter().zip(counts.as_chunks_mut::<8>().0) {
        for count in counts.iter_mut().rev() {
            *count += _mm256_movemask_epi8(bits).count_ones() << level;
            bits = _mm256_add_epi8(bits, bits);
        }
    }
}
