//! Counting bytes.
//!
//! An increment in memory for every byte costs half as much as all the rest of encoding. So 16
//! *favourite* symbols are picked from a sample and sieved out, and only the other bytes are
//! counted one by one. A favourite becomes one set bit in a pair of vectors, and a tree of
//! carry-save adders counts the bits by their place. The adders need the vector units and the
//! increments need the store unit, so one loop does both in the time of the slower.

use std::arch::x86_64::*;

use super::split::partition;
use super::vectors::{load, load_in_both_lanes};
use crate::codec::huffman::histogram::{Counts, Tally};
use crate::codec::huffman::memory::Lookahead;

/// The bytes that the adders take at a time: eight vectors.
const STEP: usize = 256;

const SAMPLE: usize = 2 * STEP;

/// Below this, picking favourites costs more than it saves.
const SHORTEST: usize = 4 * SAMPLE;

/// For each of 32 bytes, a bit for each favourite.
type Marks = [__m256i; 2];

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn histogram(input: &[u8], scratch: &mut [u8]) -> Counts {
    let mut tally = Tally::new();
    if input.len() < SHORTEST {
        tally.add(input);
        return tally.counts();
    }
    let (sample, rest) = input.split_at(SAMPLE + input.len() % STEP);
    tally.add(sample);
    let (favourites, hits) = pick_favourites(tally.counts());
    // The sieve costs about as much as counting a third of the bytes.
    if 3 * hits < sample.len() {
        tally.add(rest);
        return tally.counts();
    }

    let high_bits = load_in_both_lanes(&favourites.map(|favourite| favourite & 0xf0));
    let others = sieve(rest, high_bits, scratch);
    let favourite_counts = count_both(rest.as_chunks().0, high_bits, others, &mut tally);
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

/// The low four bits of each byte that is a favourite, and a set top bit for any other.
#[inline]
#[target_feature(enable = "avx2")]
fn classify(bytes: __m256i, high_bits: __m256i) -> __m256i {
    let columns = _mm256_and_si256(bytes, _mm256_set1_epi8(15));
    let differences = _mm256_xor_si256(bytes, _mm256_shuffle_epi8(high_bits, columns));
    _mm256_adds_epu8(differences, _mm256_set1_epi8(0x70))
}

/// Gathers the bytes that are no favourite in `scratch`.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn sieve<'a>(input: &[u8], high_bits: __m256i, scratch: &'a mut [u8]) -> &'a [u8] {
    let (others, bitmap) = scratch.split_at_mut(input.len());
    let len = partition::<false>(input, |bytes| classify(bytes, high_bits), bitmap, others, 0);
    &others[..len]
}

/// Returns the counts of the favourites in `steps`, and meanwhile adds `others` to `tally`.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn count_both(
    steps: &[[u8; STEP]],
    high_bits: __m256i,
    others: &[u8],
    tally: &mut Tally,
) -> [u32; 16] {
    let marks = |bytes| {
        // A set top bit shuffles to zero.
        let bit_of_column =
            |bits| _mm256_shuffle_epi8(load_in_both_lanes(bits), classify(load(bytes), high_bits));
        [
            bit_of_column(&[1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0]),
            bit_of_column(&[0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 8, 16, 32, 64, 128]),
        ]
    };
    // The same share in every step keeps the branches predictable.
    let share = others.len() / (2 * 8 * steps.len());
    let mut others = others;
    let mut ahead = Lookahead::at(&steps[steps.len()..]);
    let nothing = [_mm256_setzero_si256(); 2];
    // Digit `d` holds marks that are worth `1 << d` each, and have not been carried yet.
    let mut digits = [nothing; 6];
    let mut counts = [0; 16];
    for steps in steps.chunks(8) {
        let mut eights = [nothing; 8];
        for (step, eight) in steps.iter().zip(&mut eights) {
            let mut half_step = |half: usize| {
                let vectors: &[_; 4] = &step.as_chunks().0.as_chunks().0[half];
                let low = add(&mut digits[0], marks(&vectors[0]), marks(&vectors[1]));
                let high = add(&mut digits[0], marks(&vectors[2]), marks(&vectors[3]));
                ahead.fetch_line();
                ahead.fetch_line();
                let now;
                (now, others) = others.split_at(8 * share);
                for word in now.as_chunks().0 {
                    tally.add_eight(word);
                }
                add(&mut digits[1], low, high)
            };
            let (low, high) = (half_step(0), half_step(1));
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
    tally.add(others);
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
