//! Every instruction set, the portable one included, against plain definitions.

use proptest::prelude::*;

use super::{Isa, LANES, Portable, STRIDE, Simd, dispatch};
use crate::codec::block::tests::backends;
use crate::codec::block::tests::inputs::{Inputs, seeded};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::column::{Column, ROWS, RowSet};
use crate::codec::lz::expand::{self, LongLengths, PIECE, SequencePiece};
use crate::codec::lz::layout::{HISTORY, OFFSET_CLASSES, OffsetCode};

fn instruction_sets() -> impl Iterator<Item = Isa> {
    backends().into_iter().map(Isa::new)
}

fn bits(count: usize, test: impl Fn(usize) -> bool) -> u64 {
    (0..count).map(|lane| u64::from(test(lane)) << lane).sum()
}

#[test]
fn a_difference_is_found_from_both_ends_wherever_it_lies() {
    let a: [u8; STRIDE] = std::array::from_fn(|index| index as u8);
    for isa in instruction_sets() {
        let common = |b| {
            dispatch!(isa, |simd| (
                simd.common_prefix(&a, &b),
                simd.common_suffix(&a, &b)
            ))
        };
        assert_eq!(common(a), (STRIDE, STRIDE));
        for (first, last) in (0..STRIDE).flat_map(|last| (0..=last).map(move |first| (first, last)))
        {
            let mut b = a;
            b[first] ^= 0x80;
            b[last] ^= 0x01;
            assert_eq!(common(b), (first, STRIDE - 1 - last));
        }
    }
}

#[test]
fn a_difference_is_found_in_either_of_two_strides() {
    for isa in instruction_sets() {
        for same in 0..=LANES {
            let b = std::array::from_fn(|index| u8::from(index == same || index > same + 2));
            assert_eq!(
                dispatch!(isa, |simd| simd.long_common_prefix(&[0; LANES], &b)),
                same
            );
        }
    }
}

#[test]
fn a_key_is_replaced_from_any_place_to_any_other() {
    let keys: [u32; 32] = std::array::from_fn(|index| (32 - index as u32) << 26);
    for isa in instruction_sets() {
        for (place, step) in (0..32).flat_map(|place| (0..=32).map(move |step| (place, step))) {
            let (mut replaced, mut expected, key) = (keys, keys, step << 26 | 1);
            dispatch!(isa, |simd| simd.replace_key(&mut replaced, place, key));
            expected[place] = key;
            expected.sort_by(|a, b| b.cmp(a));
            assert_eq!(replaced, expected);
        }
    }
}

#[test]
fn every_period_cycles() {
    let seed = std::array::from_fn(|index| 200 + index as u8);
    for isa in instruction_sets() {
        for period in 1..16 {
            let expected = std::array::from_fn(|index| seed[index % period]);
            assert_eq!(dispatch!(isa, |simd| simd.cycle(seed, period)), expected);
        }
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn find_marks_the_bytes_that_match(bytes: [u8; STRIDE], mask: u8, model in 0..STRIDE) {
        let value = bytes[model] & mask;
        let expected = (0..STRIDE).map(|at| u32::from(bytes[at] & mask == value) << at).sum::<u32>();
        for isa in instruction_sets() {
            prop_assert_eq!(dispatch!(isa, |simd| simd.find(&bytes, mask, value)), expected);
        }
    }

    #[test]
    fn comparisons_mark_each_byte(seed: u64) {
        let bytes = Inputs::new(seed).letters(&[0, 1, 0x7F, 0x80, 0xFF], 2 * LANES);
        let ([a, b], [first, second, ..]) = (bytes.as_chunks().0, bytes.as_chunks().0) else {
            unreachable!("two vectors' worth")
        };
        for isa in instruction_sets() {
            let (at_most, equal) = dispatch!(isa, |simd| (simd.at_most(a, b), simd.equal(first, second)));
            prop_assert_eq!(at_most, bits(LANES, |lane| a[lane] <= b[lane]));
            prop_assert_eq!(u64::from(equal), bits(STRIDE, |lane| first[lane] == second[lane]));
        }
    }

    /// On x86-64 no backend runs these, so the tests above do not.
    #[test]
    fn plain_rust_compares_as_the_backends_do(seed: u64, first in 0..LANES, second in 0..LANES) {
        fn results(simd: impl Simd, a: &[u8; LANES], b: &[u8; LANES]) -> ([usize; 3], u32, u64, u64) {
            let (low, other) = (&a.as_chunks().0[0], &b.as_chunks().0[0]);
            let lens = [simd.common_prefix(low, other), simd.common_suffix(low, other), simd.long_common_prefix(a, b)];
            (lens, simd.equal(low, other), simd.at_most(a, b), simd.find_wide(a, 0x81, 0x80))
        }
        let a: [u8; LANES] = Inputs::new(seed).noise(LANES).try_into().unwrap();
        let mut b = a;
        (b[first], b[second]) = (a[second], a[first]);
        for isa in instruction_sets() {
            prop_assert_eq!(dispatch!(isa, |simd| results(simd, &a, &b)), results(Portable, &a, &b));
        }
    }

    #[test]
    fn set_bits_are_listed_in_order(a: u64, b: u64, base in 0..1u32 << 26) {
        for word in [0, a & b, a, a | b, u64::MAX] {
            let expected: Vec<_> = (0..64).filter(|bit| word >> bit & 1 == 1).map(|bit| base + bit).collect();
            for isa in instruction_sets() {
                let mut out = [0; LANES];
                let count = dispatch!(isa, |simd| simd.list_bits(word, base, &mut out));
                prop_assert_eq!(&out[..count], &expected);
            }
        }
    }

    #[test]
    fn records_exceed_all_before_them(noise: [u8; LANES], start in 0..300u32, slope in 0..30u32) {
        let values: [u32; LANES] = std::array::from_fn(|lane| slope * lane as u32 + u32::from(noise[lane]));
        let greatest_of = |count: usize| values[..count].iter().fold(start, |a, &b| a.max(b));
        let expected = bits(LANES, |lane| values[lane] > greatest_of(lane));
        for isa in instruction_sets() {
            let mut greatest = start;
            prop_assert_eq!(dispatch!(isa, |simd| simd.records(&values, &mut greatest)), expected);
            prop_assert_eq!(greatest, greatest_of(LANES));
        }
    }

    #[test]
    fn retained_rows_keep_their_order(
        count in prop_oneof![0..200usize, Just(ROWS)],
        words in prop::array::uniform3(prop_oneof![any::<u64>(), Just(0), Just(u64::MAX)]),
    ) {
        let kept = RowSet::new(count, |group| words[group % 3]);
        let is_kept = |&row: &usize| words[row / LANES % 3] >> (row % LANES) & 1 == 1;
        let expected: Vec<_> = (0..count).filter(is_kept).map(|row| row as u32).collect();
        for isa in instruction_sets() {
            let mut first = Column::ZEROS;
            first.iter_mut().zip(0..).for_each(|(value, row)| *value = row);
            let mut second = first.clone();
            let left = dispatch!(isa, |simd| simd.retain([&mut first, &mut second], &kept));
            prop_assert!(first[..left] == expected && second[..left] == expected);
        }
    }

    #[test]
    fn words_hash_as_they_do_one_by_one(seed: u64, multiplier: u64, spacing in 1..20usize) {
        let mut inputs = Inputs::new(seed);
        let bytes = inputs.noise(700);
        let places: Vec<u32> = (0..=692).filter(|_| inputs.below(spacing) == 0).collect();
        for isa in instruction_sets() {
            let mut hashes = vec![0; places.len()];
            let done = dispatch!(isa, |simd| simd.hash_words(&bytes, &places, multiplier, &mut hashes));
            for (&place, &hash) in places[..done].iter().zip(&hashes) {
                let word = u64::from_le_bytes(*bytes[place as usize..].first_chunk().unwrap());
                prop_assert_eq!(u64::from(hash), word.wrapping_mul(multiplier) >> 32);
            }
        }
    }

    #[test]
    fn lengths_expand_as_they_do_one_by_one(seed: u64, len in 0..=PIECE, kinds in 1..=7usize) {
        let mut inputs = Inputs::new(seed);
        let tokens = inputs.letters(&[0xFF, 0x00, 0x07, 0xF8, 0xF6, 0x4B, 0xFE][..kinds], len);
        let mut list = |field: u8| -> Vec<u32> {
            let due = tokens.iter().filter(|&&token| token & field == field).count();
            (0..due + LongLengths::SLACK).map(|_| inputs.magnitude(26) as u32).collect()
        };
        let (literals, matches) = (&list(0x07), &list(0xF8));
        let start = || (LongLengths { literals, matches }, SequencePiece::new());
        let mut expected = start();
        expand::lengths(&tokens, &mut expected.0, &mut expected.1, 0);
        for isa in instruction_sets() {
            let (mut long, mut piece) = start();
            dispatch!(isa, |simd| simd.expand_lengths(&tokens, &mut long, &mut piece));
            prop_assert!((long, piece) == expected);
        }
    }

    #[test]
    fn offsets_expand_as_they_do_one_by_one(
        seed: u64,
        len in 0..=PIECE,
        lowest in prop_oneof![Just(0), 0..OFFSET_CLASSES],
        kinds in prop_oneof![1..12u8, 1..=OFFSET_CLASSES],
        aligned: bool,
        bit_position in 0..16usize,
        byte_count in 0..3 * PIECE,
    ) {
        let mut inputs = Inputs::new(seed);
        let alphabet: Vec<u8> = (lowest..OFFSET_CLASSES).take(kinds.into()).collect();
        let (classes, bytes) = (inputs.letters(&alphabet, len), &inputs.noise(byte_count));
        let code = if aligned { OffsetCode::ALIGNED } else { OffsetCode::SMOOTH };
        let start = || {
            let mut piece = SequencePiece::new();
            piece.offsets[..HISTORY].copy_from_slice(&[11, 22, 33, 44, 55, 66, 77, 88]);
            (BitReader { bytes, bit_position }, piece)
        };
        let (mut expected_bits, mut expected) = start();
        expand::offsets(&classes, code, &mut expected_bits, &mut expected, 0);
        for isa in instruction_sets() {
            let (mut bits, mut piece) = start();
            dispatch!(isa, |simd| simd.expand_offsets(&classes, code, &mut bits, &mut piece));
            prop_assert!(piece == expected && bits.bit_position == expected_bits.bit_position);
        }
    }
}
