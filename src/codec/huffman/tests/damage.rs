//! Streams that the encoder did not write: each rejection rule, unlikely trees and random damage.

use super::{Random, backends, reference};
use crate::codec::huffman::HuffmanError::{self, *};
use crate::codec::huffman::chunk::{ChunkHeader, ChunkKind};
use crate::codec::huffman::kernels::{Job, Kernels, dispatch};
use crate::codec::huffman::table::Table;
use crate::codec::huffman::tree::{MAX_NODES, Node, Tree};
use crate::codec::huffman::{self, Decoder, MAX_CHUNK, MAX_CODE_LENGTH};

/// A decoder for each backend. They are reused, so that their scratch memory holds stale symbols.
struct Decoders(Vec<Decoder>);

impl Decoders {
    fn new() -> Self {
        Self(backends().into_iter().map(Decoder::new).collect())
    }

    /// Checks that the backends agree with each other and with the specification.
    fn decode(&mut self, coded: &[u8], len: usize) -> Result<Vec<u8>, HuffmanError> {
        let results = self.0.iter_mut().zip(1..).map(|(decoder, filler)| {
            let mut out = vec![filler; len];
            let consumed = decoder.decode(coded, &mut out)?;
            Ok((out, consumed))
        });
        let mut results: Vec<Result<_, HuffmanError>> = results.collect();
        results.dedup();
        assert!(results.len() == 1, "backends disagree on {coded:02x?}");
        let result = results.remove(0);
        assert!(
            result.as_ref().ok() == reference::decode(coded, len).as_ref().ok(),
            "the specification disagrees on {len} symbols from {coded:02x?}"
        );
        result.map(|(out, _)| out)
    }
}

#[track_caller]
fn assert_rejected(coded: &[u8], len: usize, error: HuffmanError) {
    assert_eq!(Decoders::new().decode(coded, len), Err(error));
    assert_eq!(reference::decode(coded, len), Err(error));
}

/// A chunk header and a table, with the bits of its `division` in reading order.
fn new_table(rows: u16, lengths: &[u8], division: &str) -> Vec<u8> {
    let classes: u16 = lengths.iter().map(|length| 1 << (length - 1)).sum();
    let mut coded = [&[2][..], &rows.to_le_bytes(), &classes.to_le_bytes()].concat();
    for digits in division.replace(' ', "").as_bytes().chunks(8) {
        let bits = digits.iter().rev();
        coded.push(bits.fold(0, |byte, digit| byte << 1 | (digit - b'0')));
    }
    coded
}

const NO_CODE: u8 = 16;

/// Symbol 0 has one bit, and symbols 1 and 2 have two: a bitmap, and then a group.
fn three_symbols(table_padding: &str, payload: &[u8]) -> Vec<u8> {
    let division = format!("1 0001111111111111 011 {table_padding}");
    [&new_table(1, &[1, 2, NO_CODE], &division), payload].concat()
}

#[test]
fn a_stream_cut_anywhere_is_truncated() {
    let raw = vec![0, 7, 8, 9];
    for coded in [raw, vec![1, 7], three_symbols("", &[0b110, 0b10])] {
        assert!(Decoders::new().decode(&coded, 3).is_ok());
        for cut in 0..coded.len() {
            assert_rejected(&coded[..cut], 3, Truncated);
        }
    }
    assert_rejected(&[1, 7], 1025, Truncated);
}

#[test]
fn a_chunk_may_not_claim_a_unit_too_many() {
    let run_of_two_units = [1 << 2 | 1, 7];
    assert_eq!(huffman::decode(&run_of_two_units, 1025), Ok(vec![7; 1025]));
    let (claimed, remaining) = (2048, 1024);
    assert_rejected(&run_of_two_units, 1024, ChunkTooLong { claimed, remaining });
}

#[test]
fn a_previous_table_must_be_in_the_same_stream() {
    assert_rejected(&[1, 7, 3, 0], 1025, NoPreviousTable);
    let mut decoders = Decoders::new();
    assert!(decoders.decode(&three_symbols("", &[0]), 3).is_ok());
    assert_eq!(decoders.decode(&[3, 0], 3), Err(NoPreviousTable));
}

#[test]
fn a_table_must_list_a_class() {
    assert_rejected(&new_table(1, &[], ""), 1, MalformedTable);
}

#[test]
fn a_cut_must_leave_a_class_on_each_side() {
    let coded = new_table(1, &[1, 2, 3, NO_CODE], "11 0000111111111111");
    assert_rejected(&coded, 1, MalformedTable);
}

#[test]
fn a_code_must_be_complete() {
    let (one_symbol, three_symbols) = ("0111111111111111", "0001111111111111");
    for division in [one_symbol, three_symbols] {
        assert_rejected(&new_table(1, &[1, NO_CODE], division), 1, IncompleteCode);
    }
    assert_rejected(&new_table(0, &[1], ""), 1, IncompleteCode);
    assert_rejected(&new_table(1, &[NO_CODE], ""), 1, IncompleteCode);
}

#[test]
fn the_identity_table_is_refused() {
    assert_rejected(&new_table(0xffff, &[8], ""), 1, IdentityTable);
}

#[test]
fn padding_must_be_zero() {
    let sound = three_symbols("0000", &[0b110, 0b10]);
    assert_eq!(Decoders::new().decode(&sound, 3), Ok(vec![0, 1, 2]));
    for coded in [
        three_symbols("1000", &[0b110, 0b10]),
        three_symbols("0001", &[0b110, 0b10]),
        three_symbols("0000", &[0b1110, 0b10]),
        three_symbols("0000", &[0b110, 0b1000_0010]),
    ] {
        assert_rejected(&coded, 3, NonZeroPadding);
    }
}

#[test]
fn a_table_may_have_empty_classes_and_rows() {
    let division = format!("0 00{} {1}", "1".repeat(30), "1".repeat(30));
    let coded = [new_table(0b11, &[1, 9, NO_CODE], &division), vec![0b101]].concat();
    assert_eq!(Decoders::new().decode(&coded, 3), Ok(vec![1, 0, 1]));
}

/// Makes a valid chunk of this many symbols whose code has nothing to do with their counts.
struct ArbitraryChunk<'a>(&'a mut Random, usize);

impl Job for ArbitraryChunk<'_> {
    type Output = Vec<u8>;

    fn run(self, kernels: impl Kernels) -> Vec<u8> {
        let Self(random, symbols) = self;
        let mut lengths = [0; 256];
        lengths[..2].fill(1);
        let mut coded_symbols = 2;
        for _ in 0..random.below(500) {
            let parent = random.below(coded_symbols);
            if coded_symbols < 256 && usize::from(lengths[parent]) < MAX_CODE_LENGTH {
                lengths[parent] += 1;
                lengths[coded_symbols] = lengths[parent];
                coded_symbols += 1;
            }
        }
        lengths.rotate_right(random.below(256));

        let kind = ChunkKind::NewTable;
        let mut coded = vec![ChunkHeader { kind, symbols }.to_byte()];
        let table = Table::from_lengths(&lengths);
        table.write(kernels, &mut coded);
        let mut counts = [symbols; MAX_NODES];
        for (index, &node) in Tree::new(&table, kernels).nodes().iter().enumerate() {
            let bit_count = counts[index] * node.bits_per_symbol();
            let mut bits = random.bytes(bit_count.div_ceil(8));
            // Ones lead down the tree, so whole chunks reach its deepest nodes.
            if random.below(3) > 0 {
                bits.fill(0xff);
            }
            if let Some(last) = bits.last_mut() {
                *last >>= bit_count.next_multiple_of(8) - bit_count;
            }
            if let Node::Inner { left } = node {
                let ones = bits.iter().map(|byte| byte.count_ones() as usize).sum();
                counts[usize::from(left)] = bit_count - ones;
                counts[usize::from(left) + 1] = ones;
            }
            coded.extend(bits);
        }
        coded
    }
}

#[test]
fn any_complete_code_decodes_as_specified() {
    let mut random = Random(10);
    let mut decoders = Decoders::new();
    for round in 0..200 {
        let symbols = match round % 20 {
            0 => MAX_CHUNK - random.below(2),
            _ => 1 + random.below(2000),
        };
        let coded = dispatch(backends()[0], ArbitraryChunk(&mut random, symbols));
        assert_eq!(decoders.decode(&coded, symbols).err(), None);
    }
}

#[test]
fn damaged_streams_decode_as_specified_or_not_at_all() {
    let mut random = Random(9);
    let mut decoders = Decoders::new();
    let (mut accepted, mut rejected) = (0, 0);
    for _ in 0..100 {
        let (len, symbols) = (1 + random.below(3000), 2 + random.below(255));
        let skew = random.below(6) as u32;
        let sound = huffman::encode(&random.skewed(len, symbols, skew));
        for _ in 0..40 {
            let (mut coded, mut len) = (sound.clone(), len);
            // Half of the damage falls on the header and the table.
            let reach = [coded.len(), coded.len().min(80)][random.below(2)];
            let place = random.below(reach);
            match random.below(7) {
                0 | 1 => coded[place] ^= 1 << random.below(8),
                2 => coded[place] = coded[place].rotate_left(1),
                3 => coded[place..].fill([0, 0xff][random.below(2)]),
                4 => coded.truncate(place),
                5 => coded.insert(place, random.next() as u8),
                _ => len = random.below(2 * len),
            }
            if random.below(2) == 0 {
                coded.resize(2 * sound.len(), 0);
            }
            match decoders.decode(&coded, len) {
                Ok(_) => accepted += 1,
                Err(_) => rejected += 1,
            }
        }
    }
    assert!(accepted > 400 && rejected > 400, "{accepted}, {rejected}");
}
