//! Numbers are found wherever they lie, and blocks of planes are judged as the specification says.

use proptest::prelude::*;

use super::inputs::{Inputs, seeded};
use super::{Coded, Decoders, backends, round_trip};
use crate::codec::block::best::Best;
use crate::codec::block::plain::PlainEncoder;
use crate::codec::block::{BlockError, Decoder, Method, level};
use crate::codec::cpu::Backend;

/// The block of the specification's example.
const EXAMPLE: [u8; 40] = [
    1, 0, 0, 0, 2, 0, 0, 0, 4, 0, 0, 0, 0x14, 1, //
    0, 3, 0, 0, 0, b'x', b'=', b';', //
    0, 4, 0, 0, 0, 0x68, 0x83, 0x7E, 0x81, //
    0, 4, 0, 0, 0, 0x84, 0x80, 0x80, 0x80,
];

fn size(data: &[u8]) -> usize {
    round_trip(3, data).bytes.len()
}

/// The size by the best of the other methods.
fn size_without_planes(data: &[u8]) -> usize {
    let mut out = Vec::new();
    let mut best = Best::stored(data.len(), &mut out);
    let strategy = level::strategy(3).unwrap();
    PlainEncoder::new(Backend::fastest()).try_all(strategy, &mut data.to_vec(), &mut best);
    best.len
}

fn swapped(data: &[u8], width: usize) -> Vec<u8> {
    let values = data.chunks(width);
    values
        .flat_map(|value| value.iter().rev())
        .copied()
        .collect()
}

#[test]
fn floats_cost_their_mantissa_and_little_more_at_any_alignment_and_in_either_order() {
    for (width, most_bits) in [(2, 10.8), (4, 26.8), (8, 56.8)] {
        let little = Inputs::new(1).weights(80_000, width);
        for data in [swapped(&little, width), little] {
            for shift in 0..width {
                let bits = 8.0 * (width * size(&data[shift..])) as f64 / data.len() as f64;
                assert!(bits < most_bits, "width {width}, shift {shift}: {bits}");
            }
        }
    }
}

#[test]
fn smooth_channels_cost_little_more_than_their_innovations() {
    for (width, channels) in [(2, 1), (2, 2), (2, 6), (4, 1), (4, 3), (8, 1), (8, 4)] {
        let little = Inputs::new(2).waves(96_000, width, channels);
        for data in [swapped(&little, width), little] {
            // Each value brings five new bits.
            let bits = 8.0 * (width * size(&data[1..])) as f64 / data.len() as f64;
            assert!(bits < 6.5, "{channels} channels of width {width}: {bits}");
        }
    }
}

#[test]
fn planes_start_at_level_2() {
    let data = Inputs::new(3).weights(40_000, 4);
    for level in 0..=9 {
        assert_eq!(
            round_trip(level, &data).method == Method::Planes,
            level >= 2
        );
    }
}

#[test]
fn files_that_share_a_block_cost_about_what_they_would_apart() {
    let mut inputs = Inputs::new(4);
    let files = [
        inputs.prose(70_001),
        inputs.weights(90_000, 4),
        inputs.waves(120_000, 2, 2),
        inputs.x86(50_003, true),
        swapped(&inputs.weights(80_000, 8), 8),
        inputs.noise(30_001),
        inputs.weights(100_000, 2),
    ];
    // What is no array stays in one stream, as it would in a block without planes.
    let others = [0, 3, 5].map(|index| &files[index][..]).concat();
    let arrays = [1, 2, 4, 6].map(|index| size(&files[index]));
    let apart = size(&others) + arrays.iter().sum::<usize>();
    let together = size(&files.concat());
    assert!(together < apart + apart / 50, "{together} against {apart}");
}

#[test]
fn copies_of_an_array_are_still_matched() {
    let mut inputs = Inputs::new(5);
    for array in [inputs.weights(300_000, 4), inputs.waves(300_000, 2, 1)] {
        let twice = size(&[&array[..], b"odd", &array].concat());
        assert!(twice < size(&array) * 11 / 10, "{twice}");
    }
}

#[test]
fn numbers_that_matches_serve_better_are_left_to_them() {
    let mut inputs = Inputs::new(6);
    for (row, rows) in [(8, 50), (8, 5000), (64, 3000), (1000, 200)] {
        let table = inputs.weights(row * rows, 8);
        let pick = |_| &table[inputs.below(rows) * row..][..row];
        let data = (0..600_000 / row).map(pick).collect::<Vec<_>>().concat();
        assert!(size(&data) <= size_without_planes(&data), "{rows} of {row}");
    }
}

#[test]
fn other_data_is_coded_as_if_there_were_no_planes() {
    let (mut inputs, len) = (Inputs::new(7), 200_000);
    for data in [
        inputs.prose(len),
        inputs.noise(len),
        inputs.records(len),
        inputs.copies(len),
        inputs.x86(len, true),
        vec![0; len],
    ] {
        assert_eq!(size(&data), size_without_planes(&data));
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_prefix_of_arrays_among_text_decodes_alone(seed: u64, len in 2000..40_000usize) {
        let mut inputs = Inputs::new(seed);
        let width = 2 << inputs.below(3);
        let parts = [inputs.prose(len / 3), inputs.waves(len, width, 1), inputs.weights(len, 2)];
        let data = [&parts.concat()[..], b"end"].concat();
        let coded = round_trip(2 + inputs.below(6) as u8, &data);
        prop_assert!(len < 8000 || coded.method == Method::Planes);
        for mut decoder in backends().into_iter().map(Decoder::new) {
            for wanted in [0, 1, inputs.below(data.len()), data.len() - 4] {
                let mut out = vec![0xA5; data.len()];
                decoder.decode_prefix(coded.method, &coded.bytes, &mut out, wanted).unwrap();
                prop_assert!(out[..wanted] == data[..wanted]);
            }
        }
    }
}

fn decode(bytes: &[u8], original_len: usize) -> Result<Vec<u8>, BlockError> {
    Decoders::new().decode(&Coded {
        method: Method::Planes,
        bytes: bytes.to_vec(),
        original_len,
    })
}

fn example_with(at: usize, byte: u8) -> BlockError {
    let mut bytes = EXAMPLE;
    bytes[at] = byte;
    decode(&bytes, 11).unwrap_err()
}

#[test]
fn the_example_of_the_specification() {
    assert_eq!(
        decode(&EXAMPLE, 11).unwrap(),
        b"x=\x03\xE8\x03\xEB\x03\xE9\x03\xEA;"
    );
}

#[test]
fn each_broken_rule_is_named_as_damage() {
    let past_end = "a span passes the end of the block";
    for (at, byte, rule) in [
        (0, 2, "there are too many spans"),
        (3, 0xFF, "there are too many spans"),
        (4, 4, past_end),
        (7, 0xFF, past_end),
        (8, 0, "a span is empty"),
        (8, 5, past_end),
        (11, 0xFF, past_end),
        (18, 0xFF, "the coded bytes end too soon"),
    ] {
        let error = example_with(at, byte);
        assert_eq!((error.unknown(), error), (None, BlockError::Planes(rule)));
    }
    assert_eq!(example_with(14, 4), BlockError::Nested("planes"));
    assert_eq!(example_with(14, 5), BlockError::Nested("columns"));
    assert!(matches!(
        example_with(15, 2),
        BlockError::StoredLength { .. }
    ));
    let left_over = Err(BlockError::TrailingBytes(1));
    assert_eq!(decode(&[&EXAMPLE[..], &[0]].concat(), 11), left_over);
    assert_eq!(
        (decode(&[], 0), decode(&[0], 0)),
        (Ok(Vec::new()), left_over)
    );
}

#[test]
fn what_a_later_version_may_define_is_not_damage() {
    assert_eq!(example_with(14, 63).unknown(), Some(("block method", 63)));
    for (at, byte, id) in [
        (12, 0x17, 0x117),
        (12, 0x34, 0x134),
        (12, 0x54, 0x154),
        (13, 0, 0x14),
        (13, 17, 0x1114),
    ] {
        assert_eq!(
            example_with(at, byte).unknown(),
            Some(("layout of numbers", id))
        );
    }
    assert_eq!(
        BlockError::UnknownFilter(6).unknown(),
        Some(("page filter", 6))
    );
}
