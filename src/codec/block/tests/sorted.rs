//! Block sorting.

use proptest::prelude::*;

use super::inputs::{Inputs, seeded};
use super::{Coded, Decoders, round_trip};
use crate::codec::block::sorted::SortedEncoder;
use crate::codec::block::whole::WholeEncoder;
use crate::codec::block::{BlockError, Decoder, Method};
use crate::codec::cpu::Backend;
use crate::codec::huffman;
use crate::codec::lz::write_count;

/// `data` as a sorted block, whether or not that pays.
pub(super) fn sorted(data: &[u8]) -> Coded {
    let mut bytes = Vec::new();
    assert!(SortedEncoder::new(Backend::fastest()).encode(data, &mut bytes));
    Coded {
        method: Method::Sorted,
        bytes,
        original_len: data.len(),
    }
}

#[track_caller]
fn assert_comes_back(data: &[u8]) {
    assert!(Decoders::new().decode(&sorted(data)).unwrap() == data);
}

/// A block of one segment, with the streams of these numbers.
fn built(original_len: usize, start: u32, streams: &[(usize, &[u8])]) -> Coded {
    let mut all = [&[][..]; 370];
    for &(number, symbols) in streams {
        all[number] = symbols;
    }
    let mut bytes = start.to_le_bytes().to_vec();
    for symbols in all {
        write_count(symbols.len(), &mut bytes);
    }
    bytes.extend(all.into_iter().flat_map(huffman::encode));
    Coded {
        method: Method::Sorted,
        bytes,
        original_len,
    }
}

/// The streams of `banana`.
const EXAMPLE: [(usize, &[u8]); 5] = [
    (0, &[252]),
    (28, &[253]),
    (88, &[252]),
    (118, &[5]),
    (368, &[95, 82, 94]),
];

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn any_bytes_can_be_sorted(seed: u64, len in 1..50_000usize) {
        assert_comes_back(&Inputs::new(seed).mixture(len));
    }
}

#[test]
fn short_blocks_and_those_that_end_near_a_segment_come_back() {
    let data = Inputs::new(1).prose(33_000);
    for len in (1..70).chain([16_383, 16_384, 16_385, 16_448, 32_768, 32_769]) {
        assert_comes_back(&data[..len]);
    }
}

#[test]
fn runs_come_back_at_each_change_of_their_code() {
    for len in [3, 4, 195, 196, 260, 12_483, 12_484, 798_915, 798_916] {
        assert_comes_back(&vec![0; len]);
    }
}

#[test]
fn a_block_of_more_than_one_zone_comes_back() {
    let data = Inputs::new(2).prose(999).repeat(17_000);
    let (coded, mut out) = (sorted(&data), vec![0; data.len()]);
    Decoder::new(Backend::fastest())
        .decode(coded.method, &coded.bytes, &mut out)
        .unwrap();
    assert!(data.len() > 1 << 24 && out == data);
}

#[test]
fn level_9_sorts_prose_but_not_copies_of_lines() {
    let mut inputs = Inputs::new(3);
    let prose = inputs.prose(600_000);
    let (by_price, coded) = (round_trip(8, &prose), round_trip(9, &prose));
    assert_eq!(coded.method, Method::Sorted);
    assert!(coded.bytes.len() < by_price.bytes.len());
    assert_eq!(round_trip(9, &prose[..5000].repeat(20)).method, Method::Lz);
}

#[test]
fn machine_code_among_text_is_filtered_unless_sorting_wins() {
    let mut inputs = Inputs::new(4);
    let (prose, code) = (inputs.prose(600_000), inputs.x86(20_000, true));
    let copies = round_trip(9, &[&prose[..5000].repeat(60), &code[..]].concat());
    assert_eq!(copies.method, Method::FilteredLz);
    assert_eq!(
        round_trip(9, &[prose, code].concat()).method,
        Method::Sorted
    );
}

#[test]
fn the_example_of_the_specification() {
    assert_eq!(sorted(b"banana"), built(6, 4, &EXAMPLE));
    assert_comes_back(b"banana");
}

#[test]
fn streams_of_a_group_are_one_huffman_stream() {
    let mut coded = built(6, 4 + (1 << 31), &EXAMPLE);
    coded.bytes.truncate(4 + 370);
    coded.bytes.extend([255, 7, 255, 7, 0]);
    let without_symbols = coded.clone();
    for group in [&[95, 82, 94][..], &[253, 5], &[252, 252]] {
        coded.bytes.extend(huffman::encode(group));
    }
    let mut decoders = Decoders::new();
    assert_eq!(decoders.decode(&coded).unwrap(), b"banana");
    coded.bytes = without_symbols.bytes[..4 + 370 + 4].to_vec();
    assert_eq!(
        decoders.decode(&coded),
        Err(BlockError::Sorted("the coded bytes end too soon"))
    );
}

#[test]
fn a_short_block_shares_its_tables() {
    let prose = Inputs::new(5).prose(100_000);
    let (once, twice) = (sorted(&prose), sorted(&prose.repeat(2)));
    assert!(once.bytes[3] == 0x80 && once.bytes.len() < twice.bytes.len());
}

#[test]
fn the_encoder_notices_a_block_that_does_not_come_back() {
    let mut prose = Inputs::new(6).prose(20_000);
    let (mut encoder, coded) = (WholeEncoder::new(Backend::fastest()), sorted(&prose));
    assert!(encoder.gives_back(coded.method, &coded.bytes, &prose));
    assert!(!encoder.gives_back(coded.method, &coded.bytes[1..], &prose));
    prose[19_999] ^= 1;
    assert!(!encoder.gives_back(coded.method, &coded.bytes, &prose));
}

#[test]
fn an_empty_block_has_no_bytes() {
    let mut coded = Coded {
        method: Method::Sorted,
        bytes: Vec::new(),
        original_len: 0,
    };
    assert_eq!(Decoders::new().decode(&coded), Ok(Vec::new()));
    coded.bytes.push(0);
    assert_eq!(
        Decoders::new().decode(&coded),
        Err(BlockError::TrailingBytes(1))
    );
}

#[test]
fn each_rule_is_kept() {
    const RUNS: &str = "the runs do not use up the streams and fill the block";
    let mut decoders = Decoders::new();
    // The first candidate is 255, and a token of 3 asks for a long length.
    assert_eq!(
        decoders.decode(&built(5, 5, &[(0, &[3]), (336, &[1])])),
        Ok(vec![255; 5])
    );
    for (coded, rule) in [
        (built(6, 0, &EXAMPLE), "a segment starts at no row"),
        (built(6, 7, &EXAMPLE), "a segment starts at no row"),
        (
            built(6, 3, &EXAMPLE),
            "a segment does not lead back to its start",
        ),
        (
            built(1, 1, &[(0, &[0, 0, 0])]),
            "there are too many symbols",
        ),
        (built(1, 1, &[(0, &[0, 0])]), RUNS),
        (built(2, 2, &[(0, &[0])]), RUNS),
        (built(4, 4, &[(0, &[3]), (336, &[1])]), RUNS),
        (built(1, 1, &[(0, &[0xFC]), (368, &[193])]), RUNS),
        // After the first run there are only 255 candidates.
        (built(2, 1, &[(0, &[0, 0xFC]), (368, &[192])]), RUNS),
        (
            built(
                9,
                9,
                &[(0, &[3]), (336, &[192]), (369, &[192, 192, 192, 192, 0])],
            ),
            RUNS,
        ),
    ] {
        assert_eq!(decoders.decode(&coded), Err(BlockError::Sorted(rule)));
    }
}
