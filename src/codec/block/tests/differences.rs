//! Literals as differences.

use super::inputs::Inputs;
use super::{Coded, Decoders, backends, round_trip};
use crate::codec::block::{BlockError, Decoder, Method};
use crate::codec::lz::LzError;

const EXAMPLE: [u8; 16] = [
    0x00, 0x00, 0x01, 0x06, 0x80, 0x00, 0x61, 0x01, 0x01, 0x01, 0x01, 0x00, 0x00, 0x04, 0x00, 0x0B,
];

fn decode(method: Method, bytes: &[u8], original_len: usize) -> Result<Vec<u8>, BlockError> {
    Decoders::new().decode(&Coded {
        method,
        bytes: bytes.to_vec(),
        original_len,
    })
}

fn example_with(at: usize, byte: u8) -> Result<Vec<u8>, BlockError> {
    let mut bytes = EXAMPLE;
    bytes[at] = byte;
    decode(Method::DifferenceLz, &bytes, 9)
}

#[test]
fn the_example_of_the_specification() {
    assert_eq!(example_with(4, 0x80).unwrap(), b"abcdabcea");
    assert_eq!(example_with(4, 0).unwrap(), b"a\x01\x01\x01a\x01\x01\x01\0");
}

#[test]
fn only_their_own_method_has_differences() {
    let error = Err(LzError::UnknownOffsetCode(0x80).into());
    assert_eq!(decode(Method::FilteredLz, &EXAMPLE, 9), error);
    assert_eq!(decode(Method::Lz, &EXAMPLE[2..], 9), error);
}

#[test]
fn the_rules_of_sections_hold() {
    for (at, byte, error) in [
        (4, 0x81, LzError::UnknownOffsetCode(1)),
        (13, 0x04 + 8, LzError::PastEnd),
        (13, 0x04 + 24, LzError::PastEnd),
        (15, 0x0C, LzError::BeforeStart { at: 4, offset: 5 }),
    ] {
        assert_eq!(example_with(at, byte), Err(error.into()));
    }
}

#[test]
fn counters_cost_little_more_than_their_steps() {
    let data = Inputs::new(1).counters(23 * 9000);
    let plain = round_trip(6, &data);
    assert_eq!(plain.method, Method::Lz);
    for (level, percent) in [(7, 85), (8, 66), (9, 66)] {
        let coded = round_trip(level, &data);
        assert_eq!(coded.method, Method::DifferenceLz);
        assert!(
            coded.bytes.len() < plain.bytes.len() * percent / 100,
            "{} against {}",
            coded.bytes.len(),
            plain.bytes.len()
        );
    }
}

#[test]
fn differences_go_with_filters_and_plain_sections_and_decode_in_part() {
    let mut inputs = Inputs::new(2);
    let parts = [
        inputs.x86(70_000, true),
        inputs.counters(150_000),
        inputs.prose(150_000),
    ];
    let apart: usize = parts
        .iter()
        .map(|part| round_trip(8, part).bytes.len())
        .sum();
    let data = parts.concat();
    let coded = round_trip(8, &data);
    assert_eq!(coded.method, Method::DifferenceLz);
    assert!(coded.bytes.len() < apart + apart / 5);
    for mut decoder in backends().into_iter().map(Decoder::new) {
        for wanted in (1..data.len()).step_by(50_001) {
            let mut out = vec![0xA5; data.len()];
            decoder
                .decode_prefix(coded.method, &coded.bytes, &mut out, wanted)
                .unwrap();
            assert!(out[..wanted] == data[..wanted]);
        }
    }
}
