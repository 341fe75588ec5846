//! The facts that every view shows.

use hufpack::escape;
use hufpack::huffman::{Code, MAX_CODE_LENGTH, Subtree};
use hufpack::program::{grouped, plural};

use super::labels::grouped_tenths;
use super::subject::Subject;
use super::tree::{Row, Tree};

/// What one way of coding the subject would take.
pub struct Size {
    pub name: String,
    pub bits: f64,
    /// `bits` for people, exact where it is a whole number.
    pub figure: String,
    pub is_huffman: bool,
}

pub struct Analysis<'a> {
    pub subject: &'a Subject,
    pub code: Code,
    /// In the order of their codes: shortest first, and left to right in the tree.
    pub rows: Vec<Row>,
    pub tree: Tree,
}

impl<'a> Analysis<'a> {
    pub fn new(subject: &'a Subject) -> Self {
        let code = Code::from_counts(&subject.counts);
        let row = |(symbol, &count): (u8, &u64)| {
            let (count, codeword) = (count.into(), code.codeword(symbol)?);
            Some(Row {
                symbol,
                count,
                codeword,
            })
        };
        let mut rows: Vec<_> = (0..=255).zip(&subject.counts).filter_map(row).collect();
        rows.sort_by_key(|row| (row.codeword.length, row.codeword.bits));
        let tree = Tree::new(&rows, 0);
        Self {
            subject,
            code,
            rows,
            tree,
        }
    }

    pub fn total_count(&self) -> u128 {
        self.tree.weight
    }

    /// The subject's name, made safe to print, and how many symbols it has.
    pub fn headline(&self) -> (String, String) {
        let symbols = plural(self.total_count(), "symbol");
        (
            escape(self.subject.name.as_bytes()).to_string(),
            format!("{symbols}, {} distinct", self.rows.len()),
        )
    }

    pub fn share(&self, row: &Row) -> f64 {
        row.count as f64 / self.total_count() as f64
    }

    /// The length that an ideal coder would give the symbol.
    pub fn ideal_length(&self, row: &Row) -> f64 {
        (self.total_count() as f64 / row.count as f64).log2()
    }

    /// The fewest bits that any coder of single symbols can average, for the whole subject.
    pub fn entropy_bits(&self) -> f64 {
        let bits = self
            .rows
            .iter()
            .map(|row| row.count as f64 * self.ideal_length(row));
        // An empty `sum` would be minus zero.
        bits.fold(0.0, |total, bits| total + bits)
    }

    /// The fewest bits that give every symbol a code of the same length.
    pub fn fixed_width(&self) -> u32 {
        self.rows.len().next_power_of_two().ilog2().max(1)
    }

    pub fn is_ascii(&self) -> bool {
        self.rows.iter().all(|row| row.symbol.is_ascii())
    }

    pub fn bits_at_width(&self, width: u32) -> u128 {
        self.total_count() * u128::from(width)
    }

    /// The entropy, the Huffman code, and the fixed-width codes that could hold the subject.
    pub fn sizes(&self) -> Vec<Size> {
        let whole = |name: String, bits: u128| Size {
            name,
            bits: bits as f64,
            figure: grouped(bits),
            is_huffman: false,
        };
        let fixed = |name: &str, width: u32| {
            whole(
                format!("{name}, {}", plural(width, "bit")),
                self.bits_at_width(width),
            )
        };
        let bits = self.entropy_bits();
        let mut sizes = vec![
            Size {
                name: "Entropy".into(),
                bits,
                figure: grouped_tenths(bits),
                is_huffman: false,
            },
            Size {
                is_huffman: true,
                ..whole("Huffman code".into(), self.code.total_bits())
            },
            fixed("Shortest fixed width", self.fixed_width()),
        ];
        if self.is_ascii() {
            sizes.push(fixed("ASCII", 7));
        }
        sizes.push(fixed("Bytes", 8));
        sizes
    }

    /// The weight of one side of a merge.
    pub fn weight(&self, subtree: Subtree) -> u128 {
        match subtree {
            Subtree::Symbol(symbol) => self.subject.counts[usize::from(symbol)].into(),
            Subtree::Merged(index) => self.code.merges()[index].weight,
        }
    }

    /// Whether the merges make too deep a tree, so that the lengths are not its depths.
    pub fn is_length_limited(&self) -> bool {
        let mut heights = Vec::new();
        for merge in self.code.merges() {
            let [a, b] = merge.children.map(|child| match child {
                Subtree::Symbol(_) => 0,
                Subtree::Merged(index) => heights[index],
            });
            heights.push(1 + usize::max(a, b));
        }
        heights.last() > Some(&MAX_CODE_LENGTH)
    }

    /// The subject's text in the code, as binary digits.
    pub fn bit_string(&self) -> Option<String> {
        let text = self.subject.text.as_ref()?;
        let codewords = text.iter().filter_map(|&symbol| self.code.codeword(symbol));
        Some(codewords.map(|codeword| codeword.to_string()).collect())
    }
}
