//! Literals as differences from the bytes at the last offset.
//!
//! Between two matches with one offset lies a field of a record, which is often close to the same
//! field of the record before. The idea is that of LZMA's matched literals and of Oodle's Kraken.

use super::copy::{LITERAL_MARGIN, Output};
use super::error::LzError;
use super::expand::SequencePiece;
use super::layout::HISTORY;

/// Short runs of literals and short matches are one move of this many bytes.
const SHORT: usize = 16;
const _: () = assert!(SHORT <= LITERAL_MARGIN);

/// The byte that the literal at `at` is compared with.
#[inline(always)]
pub fn reference(block: &[u8], at: usize, offset: u32) -> u8 {
    at.checked_sub(offset as usize)
        .map_or(0, |earlier| block[earlier])
}

/// The differences of the literals `block[literals]`, which follow a match with this offset.
#[inline(always)]
pub fn differences(
    block: &[u8],
    literals: std::ops::Range<usize>,
    offset: u32,
) -> impl Iterator<Item = u8> {
    literals.map(move |at| block[at].wrapping_sub(reference(block, at, offset)))
}

impl Output<'_> {
    /// Like [`run`](Self::run), for literals that are differences.
    #[inline(always)]
    pub fn run_differences(&mut self, piece: &SequencePiece, len: usize) -> Result<(), LzError> {
        for index in 0..len {
            self.add_differences(
                piece.literal_lens[index] as usize,
                piece.offsets[HISTORY + index - 1],
            )?;
            let (at, len) = (self.written, piece.match_lens[index] as usize);
            let offset = piece.offsets[HISTORY + index] as usize;
            if len <= 2 * SHORT
                && len <= offset
                && offset <= at
                && at + 2 * SHORT <= self.block.len()
            {
                self.block
                    .copy_within(at - offset..at - offset + 2 * SHORT, at);
                self.written += len;
            } else if len <= self.block.len() - at {
                self.copy_match(offset, len)?;
            } else {
                return Err(LzError::PastEnd);
            }
        }
        Ok(())
    }

    /// Like [`finish_section`](Self::finish_section), for literals that are differences.
    pub fn finish_differences(&mut self, offset: u32) -> Result<(), LzError> {
        self.add_differences(self.literals.len() - LITERAL_MARGIN, offset)
    }

    /// Appends `len` literals. `offset` is 1, or that of a match that has been copied.
    #[inline(always)]
    fn add_differences(&mut self, len: usize, offset: u32) -> Result<(), LzError> {
        let (at, back) = (self.written, offset as usize);
        if len > self.literals.len() - LITERAL_MARGIN {
            return Err(LzError::TooFewLiterals);
        }
        if len <= SHORT && len <= back && back <= at && at + SHORT <= self.block.len() {
            let mut sums = [0; SHORT];
            sums.copy_from_slice(&self.block[at - back..][..SHORT]);
            for (sum, &difference) in sums.iter_mut().zip(&self.literals[..SHORT]) {
                *sum = sum.wrapping_add(difference);
            }
            self.block[at..at + SHORT].copy_from_slice(&sums);
        } else if len <= self.block.len() - at {
            for (at, difference) in (at..).zip(&self.literals[..len]) {
                self.block[at] = difference.wrapping_add(reference(self.block, at, offset));
            }
        } else {
            return Err(LzError::PastEnd);
        }
        self.literals = &self.literals[len..];
        self.written += len;
        Ok(())
    }
}
