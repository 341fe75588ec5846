//! What each symbol is expected to cost, learnt from the sequences chosen so far.
//!
//! All arithmetic is in integers, so that every machine chooses the same sequences.

use std::ops::Range;

use crate::codec::huffman::histogram;
use crate::codec::lz::differences::{differences, reference};
use crate::codec::lz::layout::{
    HISTORY, LITERAL_BITS, LITERAL_ESCAPE, MATCH_ESCAPE, MIN_MATCH, OffsetCode, split_length, token,
};

/// The price of one bit.
pub const BIT: u32 = 32;

const OFFSET_CODES: [OffsetCode; 2] = [OffsetCode::SMOOTH, OffsetCode::ALIGNED];

/// The offsets of the latest sequences, latest first.
pub type History = [u32; HISTORY];

#[inline(always)]
pub fn remember(history: &History, offset: u32) -> History {
    std::array::from_fn(|age| if age == 0 { offset } else { history[age - 1] })
}

/// `BIT` times the binary logarithm of `value`, which is not zero.
fn log2(value: u32) -> u32 {
    let whole = value.ilog2();
    let fraction = ((u64::from(value) << 16 >> whole) & 0xFFFF) as u32;
    // A parabola through the ends of the octave is within a hundredth of a bit.
    let bulge = ((fraction * (0x1_0000 - fraction)) >> 16) * 89 / 256;
    whole * BIT + (((fraction + bulge) * BIT) >> 16)
}

/// A count or a price for each symbol of one stream.
type BySymbol = [u32; 256];

fn prices_of(counts: &BySymbol) -> BySymbol {
    let total = log2(counts.iter().map(|count| 2 * count + 1).sum());
    // No Huffman code is shorter than one bit.
    counts.map(|count| (total - log2(2 * count + 1)).max(BIT))
}

/// How often each symbol of each stream was used.
#[derive(Clone)]
pub struct Counts {
    literals: BySymbol,
    /// The same literals as differences.
    differences: BySymbol,
    tokens: BySymbol,
    long_literals: BySymbol,
    long_matches: BySymbol,
    /// One column for each of `OFFSET_CODES`.
    classes: [BySymbol; 2],
}

impl Counts {
    pub const NONE: Self = Self {
        literals: [0; 256],
        differences: [0; 256],
        tokens: [0; 256],
        long_literals: [0; 256],
        long_matches: [0; 256],
        classes: [[0; 256]; 2],
    };

    /// These counts on top of a guess for data like `sample`. Without the guess a symbol that went
    /// unused for a while would be priced out, and so never be used again.
    pub fn with_guess(mut self, sample: &[u8]) -> Self {
        for (column, guessed) in self
            .columns()
            .into_iter()
            .zip(Self::guess(sample).columns())
        {
            column
                .iter_mut()
                .zip(guessed)
                .for_each(|(count, more)| *count += *more);
        }
        self
    }

    /// Short lengths and recent offsets are the common ones.
    fn guess(sample: &[u8]) -> Self {
        let falling = std::array::from_fn(|symbol| 64 / (symbol as u32 + 4));
        Self {
            literals: histogram(sample),
            differences: std::array::from_fn(|difference| {
                let distance = u32::from((difference as i8).unsigned_abs());
                sample.len() as u32 / 8 / (distance + 4)
            }),
            tokens: std::array::from_fn(|token| {
                let token = token as u32;
                1024 / (1 + (token & LITERAL_ESCAPE)) / (4 + (token >> LITERAL_BITS))
            }),
            long_literals: falling,
            long_matches: falling,
            classes: [std::array::from_fn(|class| {
                if class < HISTORY {
                    256 >> (class / 2)
                } else {
                    4
                }
            }); 2],
        }
    }

    /// Counts `block[literals]`, which follow a match with this offset.
    pub fn add_literals(&mut self, block: &[u8], literals: Range<usize>, offset: u32) {
        for (&byte, difference) in block[literals.clone()]
            .iter()
            .zip(differences(block, literals, offset))
        {
            self.literals[usize::from(byte)] += 1;
            self.differences[usize::from(difference)] += 1;
        }
    }

    pub fn add_sequence(
        &mut self,
        literal_len: u32,
        match_len: u32,
        offset: u32,
        history: &History,
    ) {
        self.tokens[usize::from(token(literal_len, match_len))] += 1;
        if let Some(long) = literal_len.checked_sub(LITERAL_ESCAPE) {
            self.long_literals[usize::from(split_length(long).symbol)] += 1;
        }
        if let Some(long) = match_len.checked_sub(MATCH_ESCAPE + MIN_MATCH as u32) {
            self.long_matches[usize::from(split_length(long).symbol)] += 1;
        }
        let repeat = history.iter().position(|&earlier| earlier == offset);
        for (classes, code) in self.classes.iter_mut().zip(OFFSET_CODES) {
            classes[repeat.unwrap_or(code.split(offset).symbol.into())] += 1;
        }
    }

    /// Whether the literals would have been cheaper as differences.
    pub fn favours_differences(&self) -> bool {
        let total = |counts: &BySymbol| -> u64 {
            let pairs = counts.iter().zip(prices_of(counts));
            pairs
                .map(|(&count, price)| u64::from(count) * u64::from(price))
                .sum()
        };
        total(&self.differences) < total(&self.literals)
    }

    /// Lets the past fade, so that prices follow the data.
    pub fn decay(&mut self) {
        for column in self.columns() {
            column.iter_mut().for_each(|count| *count -= *count / 4);
        }
    }

    fn columns(&mut self) -> [&mut BySymbol; 7] {
        let [smooth, aligned] = &mut self.classes;
        [
            &mut self.literals,
            &mut self.differences,
            &mut self.tokens,
            &mut self.long_literals,
            &mut self.long_matches,
            smooth,
            aligned,
        ]
    }
}

pub struct Prices {
    literals: BySymbol,
    /// Whether `literals` prices differences.
    has_differences: bool,
    /// By literal field, then match field.
    tokens: [[u32; MATCH_ESCAPE as usize + 1]; LITERAL_ESCAPE as usize + 1],
    /// The share of a token's price that its literal field accounts for, whatever the match.
    literal_fields: BySymbol,
    long_literals: BySymbol,
    long_matches: BySymbol,
    offset_code: OffsetCode,
    classes: BySymbol,
}

impl Prices {
    pub fn new(counts: &Counts, has_differences: bool) -> Self {
        let mut field_counts = [0; 256];
        for (token, count) in counts.tokens.iter().enumerate() {
            field_counts[token & LITERAL_ESCAPE as usize] += count;
        }
        let tokens = prices_of(&counts.tokens);
        let classes = counts.classes.each_ref().map(prices_of);
        let total = |code: usize| -> u64 {
            let pairs = counts.classes[code].iter().zip(&classes[code]);
            pairs
                .map(|(&count, &price)| u64::from(count) * u64::from(price))
                .sum()
        };
        let code = usize::from(total(1) < total(0));
        Self {
            literals: prices_of(if has_differences {
                &counts.differences
            } else {
                &counts.literals
            }),
            has_differences,
            tokens: std::array::from_fn(|literal| {
                std::array::from_fn(|matched| tokens[literal | matched << LITERAL_BITS])
            }),
            literal_fields: prices_of(&field_counts),
            long_literals: prices_of(&counts.long_literals),
            long_matches: prices_of(&counts.long_matches),
            offset_code: OFFSET_CODES[code],
            classes: classes[code],
        }
    }

    /// `block[at]` as a literal after a match with this offset.
    #[inline(always)]
    pub fn literal(&self, block: &[u8], at: usize, offset: u32) -> u32 {
        let expected = if self.has_differences {
            reference(block, at, offset)
        } else {
            0
        };
        self.literals[usize::from(block[at].wrapping_sub(expected))]
    }

    /// What is expected of the token after `run` literals, before the match is known.
    #[inline(always)]
    pub fn expected_token(&self, run: u32) -> u32 {
        self.literal_fields[run.min(LITERAL_ESCAPE) as usize]
    }

    /// The long length, if any, of a run of literals.
    #[inline(always)]
    pub fn long_run(&self, run: u32) -> u32 {
        run.checked_sub(LITERAL_ESCAPE)
            .map_or(0, |long| long_price(&self.long_literals, long))
    }

    /// The token and long length of a match after `run` literals.
    #[inline(always)]
    pub fn match_len(&self, run: u32, len: u32) -> u32 {
        let tokens = &self.tokens[run.min(LITERAL_ESCAPE) as usize];
        match len - MIN_MATCH as u32 {
            field @ ..MATCH_ESCAPE => tokens[field as usize],
            field => {
                tokens[MATCH_ESCAPE as usize] + long_price(&self.long_matches, field - MATCH_ESCAPE)
            }
        }
    }

    #[inline(always)]
    pub fn repeat(&self, age: usize) -> u32 {
        self.classes[age]
    }

    #[inline(always)]
    pub fn offset(&self, offset: u32) -> u32 {
        let split = self.offset_code.split(offset);
        self.classes[usize::from(split.symbol)] + BIT * split.width
    }
}

#[inline(always)]
fn long_price(prices: &BySymbol, long: u32) -> u32 {
    let split = split_length(long);
    prices[usize::from(split.symbol)] + BIT * split.width
}
