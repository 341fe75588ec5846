//! Code lengths: known answers, and optimality against an exhaustive search.

use std::collections::HashMap;

use proptest::prelude::*;

use super::seeded;
use crate::codec::huffman::{Code, MAX_CODE_LENGTH, Subtree, code_lengths};

/// Gives `weights` to the symbols from `a` on.
fn code_for(weights: &[u64]) -> Code {
    let mut counts = [0; 256];
    counts[usize::from(b'a')..][..weights.len()].copy_from_slice(weights);
    Code::from_counts(&counts)
}

fn codewords(code: &Code) -> Vec<String> {
    let codewords = (0..=255).filter_map(|symbol| code.codeword(symbol));
    codewords.map(|codeword| codeword.to_string()).collect()
}

fn fibonacci(len: usize) -> Vec<u64> {
    let pairs = std::iter::successors(Some((1, 1)), |&(a, b)| Some((b, a + b)));
    pairs.map(|(a, _)| a).take(len).collect()
}

/// The fewest bits of any prefix code within the limit. It tries every number of leaves at every
/// depth, and assumes only that a heavier symbol never needs a longer code.
fn fewest_bits(weights: &[u64]) -> u128 {
    type State = (usize, usize, usize);
    fn search(
        weights: &[u64],
        depth: usize,
        nodes: usize,
        known: &mut HashMap<State, Option<u128>>,
    ) -> Option<u128> {
        let state = (weights.len(), depth, nodes);
        if weights.is_empty() {
            return Some(0);
        } else if depth > MAX_CODE_LENGTH {
            return None;
        } else if let Some(&bits) = known.get(&state) {
            return bits;
        }
        let below = (0..=nodes).filter_map(|leaves| {
            let rest = &weights[leaves..];
            search(rest, depth + 1, rest.len().min(2 * (nodes - leaves)), known)
        });
        let here: u128 = weights.iter().copied().map(u128::from).sum();
        let bits = below.min().map(|below| here + below);
        known.insert(state, bits);
        bits
    }
    let mut heaviest_first = weights.to_vec();
    heaviest_first.sort_unstable_by(|a, b| b.cmp(a));
    search(&heaviest_first, 1, 2, &mut HashMap::new()).unwrap()
}

fn assert_optimal_prefix_code(weights: &[u64]) {
    let code = code_for(weights);
    let mut words = codewords(&code);
    let bits = words.iter().zip(weights);
    let bits = bits.map(|(word, &weight)| word.len() as u128 * u128::from(weight));
    assert_eq!(bits.sum::<u128>(), code.total_bits());
    assert_eq!(code.total_bits(), fewest_bits(weights));
    assert!(words.iter().all(|word| word.len() <= MAX_CODE_LENGTH));
    words.sort();
    assert!(words.windows(2).all(|pair| !pair[1].starts_with(&pair[0])));
}

#[test]
fn six_skewed_symbols_take_185_bits() {
    let code = code_for(&[50, 10, 30, 5, 3, 2]);
    assert_eq!(
        codewords(&code),
        ["0", "110", "10", "1110", "11110", "11111"]
    );
    assert_eq!(code.total_bits(), 185);
}

#[test]
fn the_counts_that_defeat_shannon_fano_take_87_bits() {
    assert_eq!(code_for(&[15, 7, 6, 6, 5]).total_bits(), 87);
}

#[test]
fn the_word_huffman_takes_18_bits() {
    let counts = crate::codec::huffman::histogram(b"HUFFMAN").map(u64::from);
    assert_eq!(Code::from_counts(&counts).total_bits(), 18);
}

#[test]
fn a_lone_symbol_gets_the_code_0() {
    let code = code_for(&[9]);
    assert_eq!(codewords(&code), ["0"]);
    assert_eq!((code.total_bits(), code.merges()), (9, &[][..]));
}

#[test]
fn no_symbols_get_no_codes() {
    let code = code_for(&[]);
    assert_eq!((code.total_bits(), codewords(&code)), (0, vec![]));
}

#[test]
fn merges_join_the_two_lightest_subtrees() {
    use Subtree::{Merged, Symbol};
    let code = code_for(&[15, 7, 6, 6, 5]);
    let merges = code.merges().iter();
    let merges: Vec<_> = merges.map(|merge| (merge.children, merge.weight)).collect();
    let expected = [
        ([Symbol(b'e'), Symbol(b'c')], 11),
        ([Symbol(b'd'), Symbol(b'b')], 13),
        ([Merged(0), Merged(1)], 24),
        ([Symbol(b'a'), Merged(2)], 39),
    ];
    assert_eq!(merges, expected);
}

#[test]
fn fibonacci_counts_reach_the_limit_and_stay_optimal() {
    for len in (2..=30).chain([60, 90]) {
        let weights = fibonacci(len);
        assert_optimal_prefix_code(&weights);
        let longest = codewords(&code_for(&weights)).iter().map(String::len).max();
        assert_eq!(longest, Some((len - 1).min(MAX_CODE_LENGTH)));
    }
}

#[test]
fn the_largest_counts_do_not_overflow() {
    let code = Code::from_counts(&[u64::MAX; 256]);
    assert_eq!(code.total_bits(), 256 * 8 * u128::from(u64::MAX));
    assert_eq!(code.codeword(255).unwrap().to_string(), "11111111");
}

/// Counts of every magnitude, so that many trees are too deep and many weights tie.
fn weight() -> impl Strategy<Value = u32> {
    (any::<u32>(), 0..32u32).prop_map(|(bits, shift)| (bits >> shift).max(1))
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_counts_get_an_optimal_code(weights in prop::collection::vec(weight(), 2..40)) {
        assert_optimal_prefix_code(&weights.into_iter().map(u64::from).collect::<Vec<_>>());
    }

    #[test]
    fn the_encoder_uses_the_lengths_that_code_shows(
        weights in prop::collection::vec((any::<u8>(), weight()), 0..1000),
    ) {
        let mut counts = [0; 256];
        for (symbol, weight) in weights {
            counts[usize::from(symbol)] = weight;
        }
        let code = Code::from_counts(&counts.map(u64::from));
        let shown = std::array::from_fn(|s| code.codeword(s as u8).map_or(0, |word| word.length));
        prop_assert_eq!(code_lengths(&counts), shown);
    }
}
