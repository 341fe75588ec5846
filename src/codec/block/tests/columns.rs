//! Blocks of tables, JSON and logs.

use proptest::prelude::*;

use super::inputs::{Inputs, seeded};
use super::records::{CSV, STYLES, Style, records};
use super::{Coded, Decoders, encode, round_trip};
use crate::codec::block::best::Best;
use crate::codec::block::whole::WholeEncoder;
use crate::codec::block::{BlockError, Decoder, Encoder, Method, level};
use crate::codec::cpu::Backend;

fn size_without_columns(level: u8, data: &[u8]) -> usize {
    let mut out = Vec::new();
    let mut best = Best::stored(data.len(), &mut out);
    let strategy = level::strategy(level).unwrap();
    WholeEncoder::new(Backend::fastest()).try_all(strategy, &mut data.to_vec(), &mut best);
    best.len
}

/// Round-trips `data`, which must take columns, and gives its size in percent of that without.
#[track_caller]
fn percent(level: u8, data: &[u8]) -> usize {
    let coded = round_trip(level, data);
    assert_eq!(coded.method, Method::Columns);
    100 * coded.bytes.len() / size_without_columns(level, data)
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn odd_records_round_trip_wherever_they_are_cut(
        seed: u64,
        style in prop::sample::select(&STYLES[..]),
        level in prop::sample::select(&[3, 3, 4, 6, 7][..]),
        fields in 1..12usize,
        oddity in prop::sample::select(&[8, 40, 300][..]),
        cuts in [0..200usize, 0..200],
    ) {
        let data = records(seed, style, fields, 3000 / fields, oddity);
        let coded = round_trip(level, &data[cuts[0]..data.len() - cuts[1]]);
        prop_assert!(coded.method == Method::Columns || fields < 4 || oddity < 300);
    }

    #[test]
    fn runs_of_broken_lines_round_trip(
        seed: u64,
        style in prop::sample::select(&STYLES[..]),
        level in prop::sample::select(&[3, 3, 3, 6][..]),
    ) {
        let (data, mut inputs) = (records(seed, style, 8, 600, 0), Inputs::new(seed));
        let (mut broken, mut run) = (Vec::new(), 0);
        for line in data.split_inclusive(|&byte| byte == b'\n') {
            if inputs.below(60) == 0 {
                run = 1 + inputs.below(4);
            }
            let cut = inputs.below(line.len());
            match if run > 0 { inputs.below(5) } else { 5 } {
                0 => broken.extend(b"Traceback\n"),
                1 => broken.extend([&line[..cut], b" crashed\n"].concat()),
                2 => broken.extend(&line[..cut]),
                3 => broken.extend(&line[cut..]),
                4 => broken.push(b'\n'),
                _ => broken.extend(line),
            }
            run = run.saturating_sub(1);
        }
        round_trip(level, &broken);
    }
}

#[test]
fn a_line_that_fits_in_part_may_follow_one_that_does_not_fit() {
    let line = |n: usize| {
        let odd = if n == 100 {
            "Traceback\n10:00:00 INFO req=5 crashed\n"
        } else {
            ""
        };
        let end = if n.is_multiple_of(3) {
            format!(" from cache {}", n % 7)
        } else {
            String::new()
        };
        let (minute, second, took) = (n / 60 % 60, n % 60, n * n % 997);
        format!("{odd}10:{minute:02}:{second:02} INFO req={n} took {took} ms{end}\n")
    };
    let log: String = (0..4000).map(line).collect();
    assert_eq!(round_trip(3, log.as_bytes()).method, Method::Columns);
}

#[test]
fn every_style_is_found_and_gains_even_with_oddities() {
    for style in STYLES {
        for (oddity, most) in [(0, 65), (200, 80)] {
            let percent = percent(3, &records(1, style, 8, 1000, oddity)[77..]);
            assert!(percent < most, "{style:?}, {oddity}: {percent}");
        }
    }
}

#[test]
fn higher_levels_predict_a_column_from_another() {
    let data = records(2, CSV, 8, 2000, 0);
    let [low, high] = [4, 6].map(|level| round_trip(level, &data).bytes.len());
    // The fifth field follows from the third, which is one of 40 names.
    assert!(high + 2000 * 5 / 8 < low, "{high}, {low}");
}

#[test]
fn a_table_may_be_wider_than_there_are_columns() {
    for style in [CSV, Style::JsonLines] {
        for fields in [253, 254, 255, 300] {
            round_trip(3, &records(3, style, fields, 40, 0));
        }
    }
    let row = |row: usize| {
        (0..300)
            .map(|field| format!("{},", row * (field + 3)))
            .collect::<String>()
            + "\n"
    };
    assert!(percent(3, (0..100).map(row).collect::<String>().as_bytes()) < 60);
}

fn mixed_block() -> Vec<u8> {
    let mut inputs = Inputs::new(4);
    let parts = [
        inputs.prose(5000),
        records(5, CSV, 8, 900, 0),
        inputs.x86(9000, true),
        records(6, Style::JsonLines, 8, 400, 0),
        vec![0; 700],
        records(7, Style::Log, 8, 500, 0),
        inputs.noise(999),
    ];
    parts.concat()
}

#[test]
fn tables_share_a_block_with_each_other_and_with_other_files() {
    let data = mixed_block();
    assert!(percent(3, &data) < 75);
    assert_eq!(round_trip(3, &data).bytes[0], 3, "the number of tables");
}

/// A log whose lines differ so much that its grammar fits nearly any line.
fn lax_log(inputs: &mut Inputs, lines: usize) -> Vec<u8> {
    let line = |number: usize| {
        let (host, page, size) = (inputs.below(4000), inputs.below(300), inputs.magnitude(16));
        format!(
            "10.0.{}.{} - - [09/Mar/2024:10:{:02}:{:02} +0000] \"GET /p/{page} HTTP/1.1\" 200 {size}\n",
            host / 256,
            host % 256,
            number / 60 % 60,
            number % 60
        )
    };
    (0..lines).map(line).collect::<String>().into_bytes()
}

#[test]
fn prose_and_noise_beside_a_log_cost_no_more_than_apart_at_any_level() {
    let mut inputs = Inputs::new(8);
    let (log, noise) = (lax_log(&mut inputs, 5000), inputs.noise(50_000));
    let mut prose = inputs.prose(90_000);
    prose.iter_mut().step_by(70).for_each(|byte| *byte = b'\n');
    let size = |level, data: &[u8]| {
        encode(&mut Encoder::new(Backend::fastest(), level), data)
            .bytes
            .len()
    };
    let apart = size(3, &prose) + size(3, &log) + noise.len();
    // The zeros make the block so long that the survey's pages reach far into the prose and the noise.
    let beside = [&prose[..], &log, &noise, &vec![0; 285_000]].concat();
    let (head, tail) = log.split_at(log.len() / 3);
    let amid = [&prose[..], head, &noise[..20_000], tail].concat();
    for level in [3, 4, 6, 8] {
        assert!(size(level, &beside) < apart + apart / 30, "level {level}");
        assert!(
            size(level, &amid) < apart - 30_000 + apart / 30,
            "level {level}"
        );
    }
}

#[test]
fn a_prefix_of_columns_decodes_alone() {
    let data = mixed_block();
    let coded = encode(&mut Encoder::new(Backend::fastest(), 3), &data);
    let mut decoder = Decoder::new(Backend::fastest());
    for wanted in (0..data.len()).step_by(7001) {
        let mut out = vec![0xA5; data.len()];
        decoder
            .decode_prefix(coded.method, &coded.bytes, &mut out, wanted)
            .unwrap();
        assert!(out[..wanted] == data[..wanted], "{wanted}");
    }
}

#[test]
fn a_table_that_would_take_much_memory_is_cut_in_several() {
    let row = |row: usize| {
        format!(
            "{},{},{},{}\n",
            100_000 + row,
            200_000 + row,
            300_000 + row,
            400_000 + row
        )
    };
    let data: String = (0..14_000).map(row).collect();
    let coded = round_trip(3, data.as_bytes());
    assert!(coded.method == Method::Columns && coded.bytes[0] > 1 && coded.bytes.len() < 1000);
}

#[test]
fn records_that_matches_serve_better_do_not_grow() {
    let mut inputs = Inputs::new(8);
    let row = |_| {
        [
            b"a,b,",
            &inputs.letters(b"abcdefghijklmnop", 60)[..],
            b",c\n",
        ]
        .concat()
    };
    let free_text: Vec<u8> = (0..3000).flat_map(row).collect();
    for data in [
        free_text,
        records(9, CSV, 8, 600, 0).repeat(8),
        inputs.prose(50_000),
    ] {
        let coded = encode(&mut Encoder::new(Backend::fastest(), 3), &data);
        assert!(coded.bytes.len() <= size_without_columns(3, &data));
    }
}

#[test]
fn a_block_of_columns_does_not_depend_on_those_before_it() {
    let (mut encoder, mut decoders) = (Encoder::new(Backend::fastest(), 6), Decoders::new());
    for (seed, style) in (0..).zip(STYLES) {
        let data = records(seed, style, 3 + seed as usize, 400, 100);
        let coded = encode(&mut encoder, &data);
        assert!(coded == encode(&mut Encoder::new(Backend::fastest(), 6), &data));
        assert!(decoders.decode(&coded).unwrap() == data);
    }
}

/// The example of the specification.
const EXAMPLE: &[u8] = b"\x01\x03\x1D\x00\x04id:\n\x02\
    \x01\x01\n\x03\x03\x02\x00\x06\x00\x08cat\ndog\n\x00\x00\x00\x03\x00\x01\x00\
    \x02\x01,\x03\x02\x01$\x040.00\x02\x00\x01\x00\x00\x03\xEC\x0A\x13\x00\x01\x01\
    \x00\x00\x03\x03\x01\x00\x02\x00\x03\x01\x02\n\x10\x00\x00";
const ORIGINAL: &[u8] = b"id:\ncat,$1.5\ndog,$1.55\ncat,$1.45\n";

fn example_with(changes: &[(usize, u8)]) -> Result<Vec<u8>, BlockError> {
    let mut bytes = EXAMPLE.to_vec();
    for &(at, byte) in changes {
        bytes[at] = byte;
    }
    Decoders::new().decode(&Coded {
        method: Method::Columns,
        bytes,
        original_len: ORIGINAL.len(),
    })
}

#[test]
fn the_example_of_columns_decodes() {
    assert_eq!(example_with(&[]).unwrap(), ORIGINAL);
}

#[test]
fn each_rule_of_columns_is_enforced() {
    const MERGE: &str = "do not use up the columns";
    for (changes, rule) in [
        (&[(0, 2)][..], "too many tables"),
        (&[(2, 0)], "a table is empty"),
        (&[(1, 5)], "passes the end of the block"),
        (&[(1, 0x83), (2, 0)], "a number is too long"),
        (&[(3, 5)], "a stream has the method columns"),
        (&[(18, 4)], "a stream has the method planes"),
        (&[(9, 3)], "end too soon"),
        (&[(35, 1)], "the same number"),
        (&[(13, 30)], "too many values"),
        (&[(13, 0)], "more entries than"),
        (&[(15, 0)], "a list has no values"),
        (&[(16, 3)], "not allowed in its place"),
        (&[(17, 59)], "over twice its bytes"),
        (&[(21, b'\n')], "the wrong number of lines"),
        (&[(23, b' ')], "the wrong number of lines"),
        (&[(28, 5), (29, 2)], "a key is not an earlier column"),
        (&[(33, 2)], "an index passes the end"),
        (&[(43, b'x')], "a pattern is malformed"),
        (&[(47, 3)], "a pattern is malformed"),
        (&[(48, 4)], "a place passes the end"),
        (&[(73, 4)], "a place passes the end"),
        (&[(59, 7)], MERGE),
        (&[(68, 2)], MERGE),
        (&[(68, 0)], MERGE),
        (&[(47, 0)], MERGE),
    ] {
        let error = example_with(changes).unwrap_err();
        assert!(
            error.to_string().contains(rule) && error.unknown().is_none(),
            "{changes:?}: {error}"
        );
    }
    for (change, unknown) in [
        ((14, 4), ("kind of column", 4)),
        ((28, 3), ("form of sequence", 3)),
        ((28, 4), ("form of sequence", 4)),
        ((28, 32), ("form of sequence", 32)),
        ((30, 63), ("block method", 63)),
    ] {
        assert_eq!(
            example_with(&[change]).unwrap_err().unknown(),
            Some(unknown)
        );
    }
}

/// A table of one number, whose sequence has these layers.
fn one_number(pattern: &[u8], layers: &[u8], original_len: usize) -> Result<Vec<u8>, BlockError> {
    let mut bytes = vec![
        1,
        0,
        original_len as u8,
        1,
        0,
        0,
        1,
        0,
        1,
        0,
        2,
        1,
        b'\n',
        1,
        0,
        1,
        2,
    ];
    bytes.extend([pattern, &[0, 0, 0]].concat());
    bytes.extend(layers.iter().flat_map(|&byte| [0, 1, byte]));
    Decoders::new().decode(&Coded {
        method: Method::Columns,
        bytes,
        original_len,
    })
}

#[test]
fn a_residual_has_up_to_eleven_layers_and_any_value() {
    let lowest = [&[192][..], &[253], &[252; 8], &[4]].concat();
    assert_eq!(
        one_number(b"\x00\x010\x00", &lowest, 20).unwrap(),
        i64::MIN.to_string().as_bytes()
    );
    let error = one_number(b"\x00\x010\x00", &[&[192; 11][..], &[0]].concat(), 20).unwrap_err();
    assert!(error.to_string().contains("11 layers"));
}

#[test]
fn mutated_columns_decode_alike_everywhere_or_are_rejected() {
    let (mut inputs, mut decoders) = (Inputs::new(10), Decoders::new());
    let (mut accepted, mut rejected) = (0, 0);
    let example = Coded {
        method: Method::Columns,
        bytes: EXAMPLE.to_vec(),
        original_len: ORIGINAL.len(),
    };
    let samples = [
        (example, 4000),
        (round_trip(7, &records(11, CSV, 5, 260, 90)), 300),
    ];
    for (sample, rounds) in samples {
        assert_eq!(sample.method, Method::Columns);
        for _ in 0..rounds {
            let mut coded = sample.clone();
            let at = inputs.below(coded.bytes.len());
            match inputs.below(8) {
                0 => coded.bytes.truncate(at),
                1 => coded.original_len = inputs.below(2 * sample.original_len),
                2..5 => coded.bytes[at] = inputs.magnitude(8) as u8,
                _ => coded.bytes[at] ^= 1 << inputs.below(8),
            }
            match decoders.decode(&coded) {
                Ok(_) => accepted += 1,
                Err(_) => rejected += 1,
            }
        }
    }
    assert!(accepted > 300 && rejected > 300, "{accepted}, {rejected}");
}
