//! A Huffman code as a value to look at, built by the same routine as the encoder's tables.

use std::fmt;

use super::lengths::{MAX_CODE_LENGTH, lengths_of_sorted};

/// An optimal prefix code for bytes, with no code longer than [`MAX_CODE_LENGTH`].
///
/// The lengths are those the encoder would give a chunk with the same counts. The codewords are
/// the textbook canonical ones: shorter codes first, then by symbol. (A coded stream arranges the
/// same lengths in a tree that is quicker to decode.)
///
/// ```
/// use hufpack::huffman::Code;
///
/// let mut counts = [0; 256];
/// for byte in "HUFFMAN".bytes() {
///     counts[usize::from(byte)] += 1;
/// }
/// let code = Code::from_counts(&counts);
/// assert_eq!(code.total_bits(), 18);
/// assert_eq!(code.codeword(b'F').unwrap().to_string(), "00");
/// assert_eq!(code.codeword(b'Z'), None);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    codewords: [Option<Codeword>; 256],
    merges: Vec<Merge>,
    total_bits: u128,
}

/// One symbol's code. It displays as its binary digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Codeword {
    /// The code, in the low `length` bits; the highest of them is the first.
    pub bits: u16,
    /// The number of bits, at least 1.
    pub length: u8,
}

/// One step of Huffman's algorithm, which joins the two lightest subtrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Merge {
    /// The two subtrees, the lighter first.
    pub children: [Subtree; 2],
    /// The sum of the counts of all symbols in both.
    pub weight: u128,
}

/// What a [`Merge`] joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subtree {
    /// A single symbol.
    Symbol(u8),
    /// The result of the merge with this index in [`Code::merges`].
    Merged(usize),
}

impl Code {
    /// Builds the code for bytes that occur `counts[byte]` times. A lone symbol gets the code `0`.
    pub fn from_counts(counts: &[u64; 256]) -> Self {
        let count_of = |symbol: u8| u128::from(counts[usize::from(symbol)]);
        let mut symbols: Vec<u8> = (0..=255).filter(|&symbol| count_of(symbol) > 0).collect();
        symbols.sort_by_key(|&symbol| count_of(symbol));

        let mut merges: Vec<Merge> = Vec::new();
        let (mut next_leaf, mut next_merged) = (0, 0);
        let lengths = lengths_of_sorted(&symbols, count_of, |leaves| {
            let mut pair = [0, 1].map(|position| {
                if position < leaves {
                    let symbol = symbols[next_leaf];
                    next_leaf += 1;
                    (Subtree::Symbol(symbol), count_of(symbol))
                } else {
                    let index = next_merged;
                    next_merged += 1;
                    (Subtree::Merged(index), merges[index].weight)
                }
            });
            pair.sort_by_key(|&(_, weight)| weight);
            merges.push(Merge {
                children: pair.map(|(subtree, _)| subtree),
                weight: pair[0].1 + pair[1].1,
            });
        });

        let bits_of = |&symbol: &u8| count_of(symbol) * u128::from(lengths[usize::from(symbol)]);
        Self {
            codewords: canonical_codewords(&lengths),
            merges,
            total_bits: symbols.iter().map(bits_of).sum(),
        }
    }

    /// The code of `symbol`, or `None` if its count is zero.
    pub fn codeword(&self, symbol: u8) -> Option<Codeword> {
        self.codewords[usize::from(symbol)]
    }

    /// The sum of every symbol's count times its code length.
    pub fn total_bits(&self) -> u128 {
        self.total_bits
    }

    /// The steps of Huffman's algorithm in order; the last one makes the root.
    ///
    /// A symbol's depth in this tree is its code length, unless the tree is deeper than
    /// [`MAX_CODE_LENGTH`]. Then the lengths are the best that keep to the limit.
    pub fn merges(&self) -> &[Merge] {
        &self.merges
    }
}

impl fmt::Display for Codeword {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("{:01$b}", self.bits, usize::from(self.length)))
    }
}

fn canonical_codewords(lengths: &[u8; 256]) -> [Option<Codeword>; 256] {
    let mut codewords = [None; 256];
    let mut bits = 0;
    for length in 1..=MAX_CODE_LENGTH as u8 {
        bits <<= 1;
        for symbol in (0..256).filter(|&symbol| lengths[symbol] == length) {
            codewords[symbol] = Some(Codeword { bits, length });
            bits += 1;
        }
    }
    codewords
}
