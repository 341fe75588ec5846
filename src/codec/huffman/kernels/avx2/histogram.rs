//! Counting bytes.
//!
//! An increment in memory for every byte costs half as much as all the rest of encoding. So 16
//! *favourite* symbols are picked from a sample, and each becomes one set bit in a pair of vectors.
//! A tree of carry-save adders counts the bits by their place. The other bytes are sieved out, to
//! be counted in the same way if they have favourites of their own, or else one by one.

use std::arch::x86_64::*;

use super::split::select;
use super::vectors::{load, load_in_both_lanes};
use crate::codec::huffman::histogram::{Counts, Tally, add_counts};
use crate::codec::huffman::memory::Lookahead;

/// The bytes that the adders take at a time: eight vectors.
const STEP: usize = 256;

/// Below this, picking favourites costs more than it saves.
const SHORTEST: usize = 12 * STEP;

/// For each of 32 bytes, a bit for each favourite.
type Marks = [__m256i; 2];

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn histogram(input: &[u8], scratch: &mut [u8]) -> Counts {
    let mut tally = Tally::new();
    let mut ahead = Lookahead::at(&input[input.len()..]);
    let mut favourite_counts = [0; 256];
    // The sampled bytes that are no favourite yet: how many, and a mask that keeps their counts.
    let (mut sampled, mut candidates) = (0, [u32::MAX; 256]);
    let (mut uncounted, mut scratch) = (input, scratch);
    while uncounted.len() >= SHORTEST && scratch.len() >= uncounted.len() + uncounted.len() / 8 {
        // Both ends together are more like the whole than one is.
        let (head, rest) = uncounted.split_at(STEP);
        let (rest, tail) = rest.split_at(rest.len() / STEP * STEP - STEP);
        tally.add(head, &mut ahead);
        tally.add(tail, &mut ahead);
        sampled += head.len() + tail.len();
        uncounted = rest;
        let (favourites, hits) = pick_favourites(tally.counts(), &candidates);
        // A round costs as much as counting two fifths of the bytes, and a sample flatters its own
        // favourites.
        if 2 * hits < sampled {
            break;
        }
        sampled -= hits;

        let (bitmap, others) = scratch.split_at_mut(rest.len() / 8);
        let counts = count_favourites(
            rest.as_chunks().0,
            favourites,
            bitmap.as_chunks_mut().0,
            &mut ahead,
        );
        for (favourite, count) in favourites.map(usize::from).into_iter().zip(counts) {
            favourite_counts[favourite] += count;
            candidates[favourite] = 0;
        }
        let len = select(rest, bitmap, others);
        let (others, unused) = others.split_at_mut(len);
        (uncounted, scratch) = (others, unused);
    }
    tally.add(uncounted, &mut ahead);
    add_counts(&mut favourite_counts, &tally.counts());
    favourite_counts
}

/// The commonest of the `candidates` for each value of the low four bits, and their total count.
#[inline]
#[target_feature(enable = "avx2")]
fn pick_favourites(mut keys: Counts, candidates: &[u32; 256]) -> ([u8; 16], usize) {
    for ((key, mask), symbol) in keys.iter_mut().zip(candidates).zip(0..) {
        *key = (*key & mask) << 8 | symbol;
    }
    for half in [128, 64, 32, 16] {
        for index in 0..half {
            keys[index] = keys[index].max(keys[half + index]);
        }
    }
    let hits = keys[..16].iter().map(|&key| key as usize >> 8).sum();
    (std::array::from_fn(|column| keys[column] as u8), hits)
}

/// The low four bits of each byte that is a favourite, and a set top bit for any other.
#[inline]
#[target_feature(enable = "avx2")]
fn classify(bytes: __m256i, high_bits: __m256i) -> __m256i {
    let columns = _mm256_and_si256(bytes, _mm256_set1_epi8(15));
    let differences = _mm256_xor_si256(bytes, _mm256_shuffle_epi8(high_bits, columns));
    _mm256_adds_epu8(differences, _mm256_set1_epi8(0x70))
}

/// Returns the counts of the favourites in `steps`, and gives every other byte a one in `bitmap`.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn count_favourites(
    steps: &[[u8; STEP]],
    favourites: [u8; 16],
    bitmap: &mut [[u8; STEP / 8]],
    ahead: &mut Lookahead,
) -> [u32; 16] {
    let high_bits = load_in_both_lanes(&favourites.map(|favourite| favourite & 0xf0));
    let nothing = [_mm256_setzero_si256(); 2];
    // Digit `d` holds marks that are worth `1 << d` each, and have not been carried yet.
    let mut digits = [nothing; 6];
    let mut counts = [0; 16];
    for (steps, bitmap) in steps.chunks(8).zip(bitmap.chunks_mut(8)) {
        let mut eights = [nothing; 8];
        for ((step, bits), eight) in steps.iter().zip(bitmap).zip(&mut eights) {
            let mut marks = |vector: usize| {
                let classes = classify(load(&step.as_chunks().0[vector]), high_bits);
                bits.as_chunks_mut().0[vector] = _mm256_movemask_epi8(classes).to_le_bytes();
                // A set top bit shuffles to zero.
                let bit_of_column = |bits| _mm256_shuffle_epi8(load_in_both_lanes(bits), classes);
                [
                    bit_of_column(&[1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0]),
                    bit_of_column(&[0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 8, 16, 32, 64, 128]),
                ]
            };
            let mut fours = |first: usize| {
                ahead.fetch_line();
                let low = add(&mut digits[0], marks(first), marks(first + 1));
                let high = add(&mut digits[0], marks(first + 2), marks(first + 3));
                add(&mut digits[1], low, high)
            };
            let (low, high) = (fours(0), fours(4));
            *eight = add(&mut digits[2], low, high);
        }
        let mut pair = |pair: usize| add(&mut digits[3], eights[2 * pair], eights[2 * pair + 1]);
        let [a, b, c, d] = [pair(0), pair(1), pair(2), pair(3)];
        let (low, high) = (add(&mut digits[4], a, b), add(&mut digits[4], c, d));
        count_marks(add(&mut digits[5], low, high), 6, &mut counts);
    }
    for (level, &digit) in digits.iter().enumerate() {
        count_marks(digit, level, &mut counts);
    }
    counts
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
