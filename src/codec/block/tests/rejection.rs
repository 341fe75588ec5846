//! A hand-built block for each rule of `docs/format-blocks.md`, beside one that only just keeps it.

use super::{Coded, Decoders};
use crate::codec::block::{BlockError, Method};
use crate::codec::huffman::{self, HuffmanError};
use crate::codec::lz::LzError;

/// The fields of a section, whose counts are the lengths of `tokens` and `literals`.
#[derive(Clone, Copy, Default)]
struct Section<'a> {
    offset_code: u8,
    literals: &'a [u8],
    tokens: &'a [u8],
    long_literals: &'a [u8],
    literal_bits: &'a [u8],
    long_matches: &'a [u8],
    match_bits: &'a [u8],
    classes: &'a [u8],
    offset_bits: &'a [u8],
}

impl Section<'_> {
    fn bytes(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for mut count in [self.tokens.len(), self.literals.len()] {
            while count >= 128 {
                bytes.push(count as u8 | 128);
                count /= 128;
            }
            bytes.push(count as u8);
        }
        bytes.push(self.offset_code);
        for (symbols, bits) in [
            (self.literals, &[][..]),
            (self.tokens, &[]),
            (self.long_literals, self.literal_bits),
            (self.long_matches, self.match_bits),
            (self.classes, self.offset_bits),
        ] {
            bytes.extend(huffman::encode(symbols));
            bytes.extend(bits);
        }
        bytes
    }
}

const EXAMPLE_TEXT: &[u8] = b"abcabcabcabcabcXcabc!";
const EXAMPLE: [u8; 16] = [
    0x02, 0x05, 0x00, 0x00, 0x61, 0x62, 0x63, 0x58, 0x21, 0x00, 0x4B, 0x09, 0x00, 0x0A, 0x12, 0x01,
];

/// Three literals and a match of three, at offset 3: six bytes.
fn short() -> Section<'static> {
    Section {
        literals: b"abc",
        tokens: &[3],
        classes: &[10],
        ..Section::default()
    }
}

fn decode(method: Method, bytes: &[u8], original_len: usize) -> Result<Vec<u8>, BlockError> {
    Decoders::new().decode(&Coded {
        method,
        bytes: bytes.to_vec(),
        original_len,
    })
}

#[track_caller]
fn accepts(bytes: &[u8], len: usize) -> Vec<u8> {
    decode(Method::Lz, bytes, len).unwrap()
}

#[track_caller]
fn rejects(bytes: &[u8], len: usize, error: LzError) {
    assert_eq!(decode(Method::Lz, bytes, len).err(), Some(error.into()));
}

#[test]
fn the_example_of_the_specification() {
    assert_eq!(accepts(&EXAMPLE, 21), EXAMPLE_TEXT);
}

#[test]
fn an_unknown_method() {
    assert_eq!(Method::from_id(7).map(Method::id), Some(7));
    assert_eq!(Method::from_id(8), None);
}

#[test]
fn a_stored_block_of_another_length() {
    for original in [2, 4] {
        let error = BlockError::StoredLength { coded: 3, original };
        assert_eq!(decode(Method::Stored, b"abc", original), Err(error));
    }
}

#[test]
fn a_malformed_huffman_stream() {
    let cause = HuffmanError::NoPreviousTable;
    assert_eq!(decode(Method::Huffman, &[3, 0], 1), Err(cause.into()));
    for (at, stream) in [(3, "literals"), (9, "tokens"), (12, "offset classes")] {
        let mut bytes = EXAMPLE;
        bytes[at] = 3;
        rejects(&bytes, 21, LzError::Stream { stream, cause });
    }
}

#[test]
fn bytes_that_end_too_soon() {
    for cut in [0, 1, 2, 15] {
        rejects(&EXAMPLE[..cut], 21, LzError::Truncated);
    }
}

#[test]
fn bytes_left_over() {
    let left_over = Err(BlockError::TrailingBytes(1));
    let lz = [&EXAMPLE[..], &[0]].concat();
    assert_eq!(decode(Method::Lz, &lz, 21), left_over);
    assert_eq!(decode(Method::Huffman, &[1, b'a', 0], 9), left_over);
    for method in [Method::Huffman, Method::Lz, Method::FilteredLz] {
        assert_eq!(decode(method, &[], 0), Ok(Vec::new()));
        assert_eq!(decode(method, &[0], 0), left_over);
    }
}

#[test]
fn an_unknown_filter() {
    let with = |filter| {
        decode(
            Method::FilteredLz,
            &[&[0, filter][..], &EXAMPLE].concat(),
            21,
        )
    };
    assert_eq!(with(5).unwrap(), EXAMPLE_TEXT);
    assert_eq!(with(6), Err(BlockError::UnknownFilter(6)));
}

#[test]
fn a_count_that_is_too_long() {
    for count in [&[0x82, 0x00][..], &[0x82, 0x80, 0x80, 0x80, 0x01]] {
        rejects(
            &[count, &EXAMPLE[1..]].concat(),
            21,
            LzError::MalformedCount,
        );
    }
}

#[test]
fn too_many_sequences() {
    let with = |count| {
        let (mut tokens, classes) = (vec![0; count], vec![0; count]);
        tokens[0] = 3;
        Section {
            tokens: &tokens,
            classes: &classes,
            ..short()
        }
        .bytes()
    };
    accepts(&with(65_536), 3 + 3 * 65_536);
    rejects(
        &with(65_537),
        3 + 3 * 65_537,
        LzError::TooManySequences(65_537),
    );
}

#[test]
fn an_unknown_offset_code() {
    let with = |offset_code| {
        Section {
            offset_code,
            ..short()
        }
        .bytes()
    };
    assert_eq!(accepts(&with(3), 6), b"abcabc");
    for code in [1, 2, 4, 255] {
        rejects(&with(code), 6, LzError::UnknownOffsetCode(code));
    }
}

#[test]
fn an_unknown_length_symbol() {
    for symbol in [203, 204] {
        let (symbols, bits) = (&[symbol][..], &[0; 3][..]);
        let literals = Section {
            tokens: &[7],
            long_literals: symbols,
            literal_bits: bits,
            ..short()
        };
        let matches = Section {
            tokens: &[0xFB],
            long_matches: symbols,
            match_bits: bits,
            ..short()
        };
        for (section, if_known) in [
            (literals, LzError::TooFewLiterals),
            (matches, LzError::PastEnd),
        ] {
            let error = if symbol == 203 {
                if_known
            } else {
                LzError::UnknownLengthSymbol(symbol)
            };
            rejects(&section.bytes(), 100, error);
        }
    }
}

#[test]
fn an_unknown_offset_class() {
    let with = |class| {
        Section {
            classes: &[class],
            offset_bits: &[0; 3],
            ..short()
        }
        .bytes()
    };
    let offset = (15 << 23) - 7;
    rejects(&with(199), 6, LzError::BeforeStart { at: 3, offset });
    rejects(&with(200), 6, LzError::UnknownOffsetClass(200));
}

#[test]
fn padding_that_is_not_zero() {
    let with = |bits| {
        Section {
            tokens: &[0xFB],
            long_matches: &[128],
            match_bits: &[bits],
            ..short()
        }
        .bytes()
    };
    accepts(&with(0x1F), 3 + 34 + 128 + 31);
    rejects(&with(0x3F), 3 + 34 + 128 + 31, LzError::Padding);
    rejects(&[&EXAMPLE[..15], &[0x81]].concat(), 21, LzError::Padding);
}

#[test]
fn streams_that_disagree_in_count() {
    rejects(
        &Section {
            tokens: &[4],
            ..short()
        }
        .bytes(),
        7,
        LzError::TooFewLiterals,
    );

    let cause = HuffmanError::Truncated;
    let too_few_classes = [&EXAMPLE[..12], &[0x00, 0x0A]].concat();
    let stream = "offset classes";
    rejects(&too_few_classes, 21, LzError::Stream { stream, cause });

    let no_long_length = Section {
        tokens: &[0xFB],
        classes: &[],
        ..short()
    };
    let stream = "match lengths";
    rejects(
        &no_long_length.bytes(),
        37,
        LzError::Stream { stream, cause },
    );
}

#[test]
fn a_section_past_the_end() {
    // By its counts alone, by its last match, and by its last literals.
    for len in [10, 19, 20] {
        rejects(&EXAMPLE, len, LzError::PastEnd);
    }
    rejects(&[0, 0xFF, 0xFF, 0xFF, 0x7F, 0], 100, LzError::PastEnd);
}

#[test]
fn lengths_whose_sum_wraps_around() {
    // 128 matches of 2^25 + 34 bytes, which is 4,352 in 32 bits.
    let mut tokens = [0xF8; 128];
    tokens[0] += 3;
    let section = Section {
        tokens: &tokens,
        long_matches: &[200; 128],
        match_bits: &[0; 16 * 23],
        classes: &[0; 128],
        ..short()
    };
    rejects(&section.bytes(), 5000, LzError::PastEnd);
}

#[test]
fn an_offset_before_the_start() {
    // Near the end of a block, and far enough from it for the wide copies.
    for trailing in [0, 200] {
        let literals = vec![b'a'; 3 + trailing];
        let with = |class| {
            Section {
                literals: &literals,
                classes: &[class],
                ..short()
            }
            .bytes()
        };
        accepts(&with(10), 6 + trailing);
        rejects(
            &with(11),
            6 + trailing,
            LzError::BeforeStart { at: 3, offset: 4 },
        );
    }
    let repeat_of_nothing = Section {
        tokens: &[0],
        classes: &[7],
        ..short()
    };
    rejects(
        &repeat_of_nothing.bytes(),
        6,
        LzError::BeforeStart { at: 0, offset: 1 },
    );
}

#[test]
fn a_short_section_before_the_last() {
    let after = |len| {
        let first = Section {
            literals: &vec![b'a'; len],
            ..Section::default()
        }
        .bytes();
        [first, short().bytes()].concat()
    };
    accepts(&after(4096), 4096 + 6);
    for len in [0, 4095] {
        rejects(&after(len), len + 6, LzError::ShortSection(len));
    }
}
