//! Round trips, and the form that the encoder chooses.

use proptest::prelude::*;

use super::{Random, backends, reference, seeded};
use crate::codec::huffman::chunk::{CHUNK_UNIT, ChunkHeader, ChunkKind};
use crate::codec::huffman::decoder::ChunkStream;
use crate::codec::huffman::{self, Decoder, Encoder, HuffmanError, MAX_CHUNK};

/// Codes `input` on every backend, checks that all agree and can undo it, and returns the stream.
fn round_trip(input: &[u8]) -> Vec<u8> {
    let expected = huffman::encode(input);
    let by_the_specification = reference::decode(&expected, input.len());
    assert!(by_the_specification == Ok((input.to_vec(), expected.len())));
    for backend in backends() {
        let mut coded = b"before".to_vec();
        Encoder::new(backend).encode(input, &mut coded);
        assert!(
            coded == [b"before", &expected[..]].concat(),
            "{backend:?} codes differently"
        );

        // Near the end of its input the decoder copies bits that it would otherwise read in place.
        let followed = [&expected[..], &[0xff; 200]].concat();
        for coded in [&expected, &followed] {
            let mut decoded = vec![0xa5; input.len()];
            assert_eq!(
                Decoder::new(backend).decode(coded, &mut decoded),
                Ok(expected.len())
            );
            assert!(
                decoded == input,
                "{backend:?} decodes {} bytes wrongly",
                input.len()
            );
        }
    }
    expected
}

fn chunks_of(input: &[u8]) -> Vec<(ChunkKind, usize)> {
    let coded = round_trip(input);
    let mut stream = ChunkStream::new(&coded, input.len());
    let mut decoder = Decoder::new(backends()[0]);
    let mut chunks = Vec::new();
    while stream.remaining() > 0 {
        let header = ChunkHeader::parse(coded[stream.consumed()], stream.remaining()).unwrap();
        chunks.push((
            header.kind,
            decoder
                .next_chunk(&mut stream, &mut [0; MAX_CHUNK])
                .unwrap(),
        ));
    }
    chunks
}

#[test]
fn empty_input_codes_to_nothing() {
    assert_eq!(round_trip(&[]), []);
}

#[test]
fn the_example_in_the_specification_is_what_the_encoder_writes() {
    let text = "abcabcadbecfagbca";
    let coded = round_trip(text.as_bytes());
    let hex: Vec<_> = coded.iter().map(|byte| format!("{byte:02x}")).collect();
    let (len, hex) = (hex.len(), hex.join(" "));
    let example = format!("`{text}` code to {len} bytes:\n\n    {hex}\n");
    let specification = include_str!("../../../../docs/format-huffman.md");
    assert!(specification.contains(&example), "{example}");
}

/// Pins the bytes across processors. Only a change to the encoder's choices may change the figures.
#[test]
fn every_processor_writes_the_same_bytes() {
    let mut random = Random(8);
    let mut input = Vec::new();
    for symbols in [2, 4, 13, 1, 32, 64, 95, 128, 200, 256] {
        for skew in [0, 1, 4] {
            let len = random.below(50_000);
            input.extend(random.skewed(len, symbols, skew));
        }
    }
    let coded = round_trip(&input);
    let fnv1a = coded.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    });
    assert_eq!((coded.len(), fnv1a), (371_602, 0xdb24_cafe_4363_9043));
}

#[test]
fn a_lone_symbol_costs_two_bytes_a_chunk() {
    assert_eq!(round_trip(&[7; 3 * MAX_CHUNK]), [0xfd, 7, 0xfd, 7, 0xfd, 7]);
}

#[test]
fn incompressible_input_grows_by_under_a_hundredth_of_a_percent() {
    let input = Random(1).bytes(1 << 20);
    assert!(round_trip(&input).len() - input.len() < input.len() / 10_000);
}

#[test]
fn every_boundary_length_round_trips() {
    let around = |len: usize| len - 1..=len + 1;
    let edges = [
        CHUNK_UNIT,
        4096,
        8192,
        MAX_CHUNK / 2,
        MAX_CHUNK - 64,
        MAX_CHUNK,
        2 * MAX_CHUNK,
    ];
    let mut random = Random(2);
    for len in (0..=200).chain(edges.into_iter().flat_map(around)) {
        for (symbols, skew) in [(1, 0), (2, 0), (5, 1), (90, 2), (256, 0), (256, 3)] {
            round_trip(&random.skewed(len, symbols, skew));
        }
    }
}

#[test]
fn every_alphabet_size_round_trips() {
    let mut random = Random(3);
    for symbols in 1..=256 {
        round_trip(
            &(0..8000)
                .map(|index| (index % symbols) as u8)
                .collect::<Vec<_>>(),
        );
        round_trip(&random.skewed(8000, symbols, 1));
    }
}

#[test]
fn a_tree_at_the_length_limit_round_trips() {
    let fibonacci = std::iter::successors(Some((1, 1)), |&(a, b)| Some((b, a + b)));
    let mut input: Vec<u8> = (0..21)
        .zip(fibonacci)
        .flat_map(|(symbol, (count, _))| vec![symbol; count])
        .collect();
    let mut random = Random(4);
    for last in 1..input.len() {
        input.swap(last, random.below(last + 1));
    }
    assert_eq!(chunks_of(&input), [(ChunkKind::NewTable, input.len())]);
}

#[test]
fn each_chunk_takes_the_form_that_suits_it() {
    let mut random = Random(5);
    let (text, other) = (
        random.skewed(MAX_CHUNK, 40, 1),
        random.skewed(MAX_CHUNK, 9, 0),
    );
    let input = [
        &text[..],
        &[0; MAX_CHUNK],
        &random.bytes(MAX_CHUNK),
        &text,
        &other,
    ]
    .concat();
    let kinds = [
        ChunkKind::NewTable,
        ChunkKind::Run,
        ChunkKind::Raw,
        ChunkKind::PreviousTable,
        ChunkKind::NewTable,
    ];
    assert_eq!(chunks_of(&input), kinds.map(|kind| (kind, MAX_CHUNK)));
}

#[test]
fn a_stream_does_not_depend_on_what_the_encoder_did_before() {
    let mut random = Random(6);
    for backend in backends() {
        let mut encoder = Encoder::new(backend);
        for len in [70_001, 1000, 70_001, 33, 4097] {
            let input = random.skewed(len, 200, 2);
            for _ in 0..2 {
                let mut coded = Vec::new();
                encoder.encode(&input, &mut coded);
                assert!(coded == huffman::encode(&input));
            }
        }
    }
}

#[test]
fn decode_wants_exactly_one_stream() {
    assert_eq!(huffman::decode(&[1, 9], 3), Ok(vec![9; 3]));
    assert_eq!(
        huffman::decode(&[1, 9, 0], 3),
        Err(HuffmanError::TrailingBytes { count: 1 })
    );
    assert_eq!(
        huffman::decode(&[1, 9], usize::MAX),
        Err(HuffmanError::Truncated)
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn changing_data_round_trips(
        seed: u64,
        parts in prop::collection::vec((0..40_000usize, 1..=256usize, 0..6u32), 0..5),
    ) {
        let mut random = Random(seed);
        let parts = parts.into_iter().map(|(len, symbols, skew)| random.skewed(len, symbols, skew));
        round_trip(&parts.flatten().collect::<Vec<_>>());
    }

    #[test]
    fn short_input_round_trips(
        input in prop::collection::vec(prop_oneof![0..3u8, any::<u8>()], 0..600),
    ) {
        round_trip(&input);
    }
}
