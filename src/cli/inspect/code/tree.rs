//! The tree that a code's words spell out.

use hufpack::huffman::Codeword;

/// A symbol that occurs.
#[derive(Clone, Copy)]
pub struct Row {
    pub symbol: u8,
    pub count: u128,
    pub codeword: Codeword,
}

pub struct Tree {
    /// The sum of the counts of the symbols in this tree.
    pub weight: u128,
    pub shape: Shape,
}

pub enum Shape {
    Leaf(Row),
    /// The trees that bits 0 and 1 lead to. A lone symbol leaves out the second.
    Branches(Vec<Tree>),
}

/// One way from the root to a leaf.
pub struct Walk {
    pub bits: String,
    /// The weight of the node at which each bit was read.
    pub weights: Vec<u128>,
    pub symbol: u8,
}

impl Tree {
    /// `rows` are in the order of their codes, and agree in their first `depth` bits.
    pub fn new(rows: &[Row], depth: u8) -> Self {
        let shape = match *rows {
            [row] if row.codeword.length == depth => Shape::Leaf(row),
            _ => {
                let bit = |row: &Row| row.codeword.bits >> (row.codeword.length - 1 - depth) & 1;
                let halves = rows.chunk_by(|a, b| bit(a) == bit(b));
                Shape::Branches(halves.map(|half| Self::new(half, depth + 1)).collect())
            }
        };
        let weight = rows.iter().map(|row| row.count).sum();
        Self { weight, shape }
    }

    /// Decodes `bits`, which are the digits of whole codewords.
    pub fn decode(&self, bits: &str) -> Vec<Walk> {
        let mut digits = bits.chars();
        std::iter::from_fn(|| self.walk(&mut digits)).collect()
    }

    fn walk(&self, digits: &mut impl Iterator<Item = char>) -> Option<Walk> {
        let (mut node, mut bits, mut weights) = (self, String::new(), Vec::new());
        loop {
            match &node.shape {
                &Shape::Leaf(Row { symbol, .. }) => {
                    return Some(Walk {
                        bits,
                        weights,
                        symbol,
                    });
                }
                Shape::Branches(branches) => {
                    let digit = digits.next()?;
                    bits.push(digit);
                    weights.push(node.weight);
                    node = branches.get(usize::from(digit == '1'))?;
                }
            }
        }
    }
}
