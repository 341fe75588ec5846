//! Every level gives back what it was given, and no more bytes than it should.

use std::ops::RangeInclusive;

use proptest::prelude::*;

use super::inputs::{Inputs, seeded};
use super::{Decoders, backends, encode, round_trip};
use crate::codec::block::{Decoder, Encoder, Method};
use crate::codec::cpu::Backend;

const LEVELS: RangeInclusive<u8> = 0..=9;
const LZ_LEVELS: RangeInclusive<u8> = 2..=9;
/// One level for each parser.
const PARSERS: [u8; 6] = [2, 3, 6, 7, 8, 9];

fn size(level: u8, data: &[u8]) -> usize {
    round_trip(level, data).bytes.len()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn mixtures_round_trip(level in LEVELS, seed: u64, len in 0..60_000usize) {
        round_trip(level, &Inputs::new(seed).mixture(len));
    }

    #[test]
    fn strings_of_three_letters_round_trip(
        level in LZ_LEVELS,
        data in prop::collection::vec(0..3u8, 0..600),
    ) {
        round_trip(level, &data);
    }
}

#[test]
fn every_short_length_round_trips() {
    let prose = Inputs::new(1).prose(40).repeat(5);
    for level in LEVELS {
        for len in 0..=140 {
            round_trip(level, &prose[..len]);
            round_trip(level, &vec![7; len]);
        }
    }
}

#[test]
fn lengths_around_powers_of_two_round_trip() {
    let data = Inputs::new(2).copies((1 << 16) + 1);
    for level in PARSERS {
        for power in 8..=16 {
            for len in (1 << power) - 1..=(1 << power) + 1 {
                round_trip(level, &data[..len]);
            }
        }
    }
}

#[test]
fn runs_of_literals_and_matches_round_trip_at_each_change_of_their_code() {
    let mut inputs = Inputs::new(3);
    let (known, mut data) = (inputs.noise(1100), Vec::new());
    data.extend(&known);
    for len in (0..300).chain(1020..1070) {
        data.extend(inputs.noise(len));
        data.extend(&known[..len]);
    }
    for level in LZ_LEVELS {
        assert!(size(level, &data) < data.len() * 6 / 10);
    }
}

#[test]
fn a_long_run_takes_a_few_bytes() {
    for level in LZ_LEVELS {
        assert!(size(level, &vec![0; 1 << 20]) < 40);
    }
}

#[test]
fn every_short_period_takes_little_more_than_one_round() {
    let mut inputs = Inputs::new(4);
    for period in 1..=130 {
        let mut data = inputs.noise(period).repeat(3000 / period);
        // The tail lets the match be copied by the wide loop.
        data.extend(inputs.noise(100));
        for level in PARSERS {
            let size = size(level, &data);
            assert!(
                size < period + 130,
                "level {level}, period {period}: {size}"
            );
        }
    }
}

#[test]
fn small_alphabets_are_no_worse_for_being_matched() {
    for alphabet in [&b"ab"[..], b"ACGT", b"0123456789abcdef"] {
        let data = Inputs::new(5).letters(alphabet, 100_000);
        let huffman = size(1, &data);
        for level in LZ_LEVELS {
            assert!(size(level, &data) <= huffman);
        }
    }
}

#[test]
fn long_repeats_are_found_among_chance_matches() {
    let mut data = Inputs::new(6).letters(b"ACGT", 150_000).repeat(2);
    for at in (150_000..data.len()).step_by(200) {
        data[at] = b'N';
    }
    for level in PARSERS {
        assert!(size(level, &data) < size(1, &data) * 7 / 10);
    }
}

#[test]
fn noise_is_stored() {
    let data = Inputs::new(7).noise(300_000);
    for level in LEVELS {
        assert_eq!(round_trip(level, &data).method, Method::Stored);
    }
}

#[test]
fn a_repeat_is_found_in_noise_longer_than_a_section() {
    let mut inputs = Inputs::new(8);
    let mut data = inputs.noise(400_000).repeat(2);
    data.extend(inputs.noise(600_000));
    for level in PARSERS {
        assert!(size(level, &data) < 1_001_000);
    }
}

#[test]
fn level_3_finds_distant_repeats_that_its_first_table_would_forget() {
    let mut inputs = Inputs::new(9);
    let lines: Vec<_> = (0..6000).map(|_| inputs.noise(40)).collect();
    let mut data = Vec::new();
    for _ in 0..40_000 {
        data.extend(&lines[inputs.below(lines.len())]);
    }
    assert!(size(3, &data) < data.len() / 4);
}

#[test]
fn the_quick_levels_find_matches_in_a_list_of_small_numbers() {
    let numbers: String = (10_000..100_000)
        .map(|number| format!("{number}\n"))
        .collect();
    for level in [2, 3] {
        assert!(size(level, numbers.as_bytes()) < size(1, numbers.as_bytes()) / 2);
    }
    assert!(size(3, numbers.as_bytes()) < size(1, numbers.as_bytes()) / 3);
}

#[test]
fn level_3_matches_short_fields_in_a_table_of_records() {
    let mut inputs = Inputs::new(14);
    let (name, flags, mut data) = (inputs.noise(20), inputs.noise(3), Vec::new());
    for _ in 0..20_000 {
        data.extend([&name[..], &inputs.noise(4), &flags, &inputs.noise(4)].concat());
    }
    // The flags are shorter than any key. As literals they would make eleven in each record.
    assert!(size(3, &data) < 20_000 * 10);
}

#[test]
fn level_3_notices_where_noise_ends() {
    let mut inputs = Inputs::new(15);
    let (noise, prose) = (inputs.noise(300_000), inputs.prose(200_000));
    let apart = noise.len() + size(3, &prose);
    assert!(size(3, &[noise, prose].concat()) < apart + apart / 50);
}

#[test]
fn the_largest_block_round_trips_with_its_longest_offset_and_lengths() {
    let mut data = vec![0; 64 << 20];
    let (ends, len) = (Inputs::new(10).noise(1000), data.len());
    data[..1000].copy_from_slice(&ends);
    data[len - 1000..].copy_from_slice(&ends);
    let coded = encode(&mut Encoder::new(Backend::fastest(), 3), &data);
    assert!(coded.bytes.len() < 1100);
    assert!(Decoders::new().decode(&coded) == Ok(data));
}

#[test]
fn higher_levels_are_smaller() {
    let data = Inputs::new(11).prose(400_000);
    let sizes = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map(|level| size(level, &data));
    assert!(sizes.is_sorted_by(|low, high| low > high), "{sizes:?}");
}

#[test]
fn parsing_by_price_does_not_lose_to_level_3_on_consecutive_numbers() {
    let numbers: String = (0..100_000).map(|number| format!("{number}\n")).collect();
    let [greedy, by_price] = [3, 8].map(|level| size(level, numbers.as_bytes()));
    assert!(by_price <= greedy, "{by_price} against {greedy}");
}

#[test]
fn a_block_does_not_depend_on_those_before_it() {
    let mut inputs = Inputs::new(12);
    let blocks = [90_000, 700, 40_000, 0, 90_000].map(|len| inputs.mixture(len));
    for level in LEVELS {
        let (mut encoder, mut decoders) =
            (Encoder::new(Backend::fastest(), level), Decoders::new());
        for block in &blocks {
            let coded = encode(&mut encoder, block);
            assert!(coded == encode(&mut Encoder::new(Backend::fastest(), level), block));
            assert!(decoders.decode(&coded).as_ref() == Ok(block));
        }
    }
}

#[test]
fn a_prefix_decodes_alone() {
    let mut inputs = Inputs::new(13);
    let (prose, code) = (inputs.prose(900_000), inputs.x86(900_000, true));
    let cases = [(0, &prose), (1, &prose), (3, &prose), (3, &code)];
    for (id, (level, data)) in (0..).zip(cases) {
        let coded = round_trip(level, data);
        assert_eq!(Method::from_id(id), Some(coded.method));
        for mut decoder in backends().into_iter().map(Decoder::new) {
            let some = [0, 1, 16_383, 16_384, 16_385, data.len() - 1, data.len()];
            for wanted in some.into_iter().chain((0..data.len()).step_by(60_001)) {
                let mut out = vec![0xA5; data.len()];
                let result = decoder.decode_prefix(coded.method, &coded.bytes, &mut out, wanted);
                assert!(result.is_ok() && out[..wanted] == data[..wanted]);
                if level == 3 && wanted < 20_000 {
                    assert!(out.ends_with(&[0xA5; 1000]), "decoded more than was needed");
                }
            }
        }
    }
}
