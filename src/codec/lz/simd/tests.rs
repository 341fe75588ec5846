//! Every instruction set, the portable one included, against plain definitions.

use proptest::prelude::*;

use super::{Isa, STRIDE, Simd, dispatch};
use crate::codec::block::tests::backends;
use crate::codec::block::tests::inputs::{Inputs, seeded};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::expand::{self, LongLengths, PIECE, Piece};
use crate::codec::lz::layout::{HISTORY, OFFSET_CLASSES, OffsetCode};

fn instruction_sets() -> impl Iterator<Item = Isa> {
    backends().into_iter().map(Isa::new)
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
    fn lengths_expand_as_they_do_one_by_one(seed: u64, len in 0..=PIECE, kinds in 1..=7usize) {
        let mut inputs = Inputs::new(seed);
        let tokens = inputs.letters(&[0xFF, 0x00, 0x07, 0xF8, 0xF6, 0x4B, 0xFE][..kinds], len);
        let mut list = |field: u8| -> Vec<u32> {
            let due = tokens.iter().filter(|&&token| token & field == field).count();
            (0..due + LongLengths::SLACK).map(|_| inputs.magnitude(26) as u32).collect()
        };
        let (literals, matches) = (&list(0x07), &list(0xF8));
        let start = || (LongLengths { literals, matches }, Piece::new());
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
            let mut piece = Piece::new();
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
