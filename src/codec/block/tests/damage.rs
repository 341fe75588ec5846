//! Damaged blocks never panic, never show stale bytes, and are judged as the specification says.

use super::inputs::Inputs;
use super::sorted::sorted;
use super::{Coded, Decoders, round_trip};
use crate::codec::block::Method;

fn samples() -> Vec<Coded> {
    let mut inputs = Inputs::new(1);
    let numbers = [inputs.prose(301), inputs.waves(4000, 4, 2)].concat();
    let planes = round_trip(3, &numbers);
    assert_eq!(planes.method, Method::Planes);
    let differences = round_trip(7, &inputs.counters(3000));
    assert_eq!(differences.method, Method::DifferenceLz);
    vec![
        planes,
        differences,
        sorted(&inputs.prose(300).repeat(5)),
        round_trip(1, &inputs.prose(1500)),
        round_trip(3, &inputs.prose(6000)),
        round_trip(3, &inputs.copies(5000)),
        round_trip(3, &inputs.x86(3000, true)),
        round_trip(6, &inputs.arm64(3000, 1)),
        round_trip(9, &inputs.records(3000)),
        round_trip(9, &inputs.prose(40).repeat(9)),
    ]
}

#[test]
fn a_block_cut_anywhere_is_rejected() {
    let mut decoders = Decoders::new();
    for mut coded in samples() {
        while coded.bytes.pop().is_some() {
            assert!(decoders.decode(&coded).is_err());
        }
    }
}

#[test]
fn mutated_blocks_decode_alike_everywhere_or_are_rejected() {
    let (mut inputs, mut decoders) = (Inputs::new(2), Decoders::new());
    let (mut accepted, mut rejected) = (0, 0);
    for sample in samples() {
        for _ in 0..2000 {
            let mut coded = sample.clone();
            for _ in 0..=inputs.below(2) {
                let at = inputs.below(coded.bytes.len());
                match inputs.below(12) {
                    0 => drop(coded.bytes.remove(at)),
                    1 => coded.bytes.insert(at, inputs.below(256) as u8),
                    2 => coded.original_len = inputs.below(2 * sample.original_len),
                    3 => coded.method = Method::from_id(inputs.below(8) as u8).unwrap(),
                    4..7 => coded.bytes[at] = inputs.below(256) as u8,
                    _ => coded.bytes[at] ^= 1 << inputs.below(8),
                }
            }
            match decoders.decode(&coded) {
                Ok(_) => accepted += 1,
                Err(_) => rejected += 1,
            }
        }
    }
    // Only damage that gets past the checks can test what lies behind them.
    assert!(accepted > 1000 && rejected > 1000, "{accepted}, {rejected}");
}
