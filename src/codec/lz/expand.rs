//! Turns tokens and offset classes into plain numbers, so that the copy loop has nothing to decode.
//!
//! These are the portable versions. They also finish what the vector versions leave at the end.

use std::hint::select_unpredictable;

use super::bits::BitReader;
use super::layout::{
    HISTORY, INITIAL_HISTORY, LITERAL_BITS, LITERAL_ESCAPE, MATCH_ESCAPE, MIN_MATCH, OffsetCode,
};

/// The most sequences in a piece: few enough to stay in the first-level cache.
pub const PIECE: usize = 512;

/// A run of sequences as three columns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(align(64))]
pub struct SequencePiece {
    pub literal_lens: [u32; PIECE],
    pub match_lens: [u32; PIECE],
    /// The offsets of the `HISTORY` sequences before the piece, then its own.
    pub offsets: [u32; HISTORY + PIECE],
}

impl SequencePiece {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            literal_lens: [0; PIECE],
            match_lens: [0; PIECE],
            offsets: [1; HISTORY + PIECE],
        })
    }

    pub fn start_block(&mut self) {
        self.offsets[..HISTORY].copy_from_slice(&INITIAL_HISTORY);
    }

    /// Makes the last offsets of this piece, which has `len` sequences, the history of the next.
    pub fn advance(&mut self, len: usize) {
        self.offsets.copy_within(len..len + HISTORY, 0);
    }
}

/// The long lengths not yet taken. Each list ends with `LongLengths::SLACK` spare entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LongLengths<'a> {
    pub literals: &'a [u32],
    pub matches: &'a [u32],
}

impl LongLengths<'_> {
    /// Lets a whole vector be read whether or not a length is due.
    pub const SLACK: usize = 16;
}

#[inline(always)]
fn add_long(field: u32, escape: u32, long: &mut &[u32]) -> u32 {
    let length = field + select_unpredictable(field == escape, long[0], 0);
    *long = &long[usize::from(field == escape)..];
    length
}

/// Sets the lengths of the sequences from `start` to `tokens.len()`.
#[inline(always)]
pub fn lengths(tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece, start: usize) {
    let outputs = piece.literal_lens[start..]
        .iter_mut()
        .zip(&mut piece.match_lens[start..]);
    for (&token, (literal_len, match_len)) in tokens[start..].iter().zip(outputs) {
        let token = u32::from(token);
        *literal_len = add_long(token & LITERAL_ESCAPE, LITERAL_ESCAPE, &mut long.literals);
        *match_len =
            add_long(token >> LITERAL_BITS, MATCH_ESCAPE, &mut long.matches) + MIN_MATCH as u32;
    }
}

/// Sets the offsets of the sequences from `start` to `classes.len()`.
#[inline(always)]
pub fn offsets(
    classes: &[u8],
    code: OffsetCode,
    bits: &mut BitReader,
    piece: &mut SequencePiece,
    start: usize,
) {
    for (index, &class) in classes.iter().enumerate().skip(start) {
        let written = code.join(class, bits.read(OffsetCode::width(class)));
        let repeated = piece.offsets[index + HISTORY - 1 - usize::from(class) % HISTORY];
        piece.offsets[index + HISTORY] =
            select_unpredictable(usize::from(class) < HISTORY, repeated, written);
    }
}
