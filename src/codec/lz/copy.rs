//! The copy loop: writes the literals and matches of a piece to the block.
//!
//! Copies move whole strides and so write junk past their end, which the next copy overwrites.
//! Junk is never the source of a byte that counts, because a match reads only what lies before it.
#![allow(unsafe_code)]

use super::error::LzError;
use super::expand::SequencePiece;
use super::layout::HISTORY;
use super::simd::{STRIDE, Simd, apart, cold};

/// Literals and matches up to these lengths are copied without a loop. Wider copies would spare
/// a few branches, but lose more by touching more cache lines.
const SHORT_LITERALS: usize = 16;
const SHORT_MATCH: usize = STRIDE;
/// No wide copy reads or writes more than this far past the end of its sequence.
const OUTPUT_MARGIN: usize = 2 * STRIDE;
/// No wide copy reads more than this far past the end of its literals.
pub const LITERAL_MARGIN: usize = STRIDE;
/// How far ahead of the writing the block is fetched into the cache.
const PREFETCH_DISTANCE: usize = 512;

/// A block being filled, and the literals of the current section.
pub struct Output<'a> {
    pub block: &'a mut [u8],
    pub written: usize,
    /// The literals not yet used, then `LITERAL_MARGIN` spare bytes.
    pub literals: &'a [u8],
}

impl Output<'_> {
    /// Carries out the first `len` sequences of `piece`.
    #[inline(always)]
    pub fn run(
        &mut self,
        simd: impl Simd,
        piece: &SequencePiece,
        len: usize,
    ) -> Result<(), LzError> {
        let literal_total = total(&piece.literal_lens[..len]);
        if literal_total + LITERAL_MARGIN as u64 > self.literals.len() as u64 {
            return Err(LzError::TooFewLiterals);
        }
        let mut end = self.written as u64 + literal_total + total(&piece.match_lens[..len]);
        if end > self.block.len() as u64 {
            return Err(LzError::PastEnd);
        }
        let mut wide = len;
        while wide > 0 && end + OUTPUT_MARGIN as u64 > self.block.len() as u64 {
            wide -= 1;
            end -= u64::from(piece.literal_lens[wide]) + u64::from(piece.match_lens[wide]);
        }
        if wide > 0 {
            // SAFETY: the checks above show that these sequences leave both margins free.
            apart!(simd, copy_sequences, unsafe {
                self.run_wide(simd, piece, wide)
            })?;
        }
        (wide..len).try_for_each(|index| self.run_exact(piece, index))
    }

    /// Writes the literals that follow a section's last sequence.
    pub fn finish_section(&mut self) -> Result<(), LzError> {
        let len = self.literals.len() - LITERAL_MARGIN;
        if len > self.block.len() - self.written {
            return Err(LzError::PastEnd);
        }
        self.copy_literals(len);
        Ok(())
    }

    fn copy_literals(&mut self, len: usize) {
        let (literals, rest) = self.literals.split_at(len);
        self.block[self.written..][..len].copy_from_slice(literals);
        self.literals = rest;
        self.written += len;
    }

    /// Carries out one sequence without touching a byte past its end.
    fn run_exact(&mut self, piece: &SequencePiece, index: usize) -> Result<(), LzError> {
        self.copy_literals(piece.literal_lens[index] as usize);
        self.copy_match(
            piece.offsets[HISTORY + index] as usize,
            piece.match_lens[index] as usize,
        )
    }

    /// Copies a match for which there is room, without touching a byte past its end.
    pub fn copy_match(&mut self, offset: usize, len: usize) -> Result<(), LzError> {
        let at = self.written;
        let source = at
            .checked_sub(offset)
            .ok_or(LzError::BeforeStart { at, offset })?;
        assert!(offset > 0, "no class stands for offset zero");
        let end = at + len;
        // Each round leaves whole periods after `source`, so the next can copy twice as much.
        while self.written < end {
            let len = (self.written - source).min(end - self.written);
            self.block.copy_within(source..source + len, self.written);
            self.written += len;
        }
        Ok(())
    }

    /// # Safety
    /// The first `len` sequences must end at least `OUTPUT_MARGIN` bytes before the end of the
    /// block, and their literals at least `LITERAL_MARGIN` bytes before the end of `literals`.
    #[inline(always)]
    unsafe fn run_wide(
        &mut self,
        simd: impl Simd,
        piece: &SequencePiece,
        len: usize,
    ) -> Result<(), LzError> {
        let block = self.block.as_mut_ptr();
        let mut literals = self.literals.as_ptr();
        let mut at = self.written;
        let lens = piece.literal_lens[..len]
            .iter()
            .zip(&piece.match_lens[..len]);
        for ((&literal_len, &match_len), &offset) in lens.zip(&piece.offsets[HISTORY..]) {
            let (literal_len, match_len, offset) =
                (literal_len as usize, match_len as usize, offset as usize);
            simd.prefetch(block.wrapping_add(at + PREFETCH_DISTANCE));
            // SAFETY: every access starts inside this sequence's literals, its output, or the
            // output before it (`offset <= at` is checked), and ends within the margins.
            unsafe {
                copy::<SHORT_LITERALS>(literals, block.add(at));
                if literal_len > SHORT_LITERALS {
                    cold();
                    copy_rest(literals, block.add(at), SHORT_LITERALS, literal_len);
                }
                literals = literals.add(literal_len);
                at += literal_len;

                let Some(source) = at.checked_sub(offset) else {
                    return Err(LzError::BeforeStart { at, offset });
                };
                let (source, target) = (block.add(source), block.add(at));
                if offset >= match_len {
                    copy::<SHORT_MATCH>(source, target);
                    if match_len > SHORT_MATCH {
                        cold();
                        copy_rest(source, target, SHORT_MATCH, match_len);
                    }
                } else {
                    cold();
                    copy_overlapping(simd, target, offset, match_len);
                }
                at += match_len;
            }
        }
        self.literals = &self.literals[literals.addr() - self.literals.as_ptr().addr()..];
        self.written = at;
        Ok(())
    }
}

/// Sums in narrow lanes, and again in wide ones if those may have overflowed.
#[inline(always)]
fn total(lens: &[u32]) -> u64 {
    let (sum, any) = lens.iter().fold((0u32, 0), |(sum, any), &len| {
        (sum.wrapping_add(len), any | len)
    });
    if u64::from(any) * lens.len() as u64 <= u32::MAX.into() {
        return sum.into();
    }
    lens.iter().map(|&len| u64::from(len)).sum()
}

/// Reads `N` bytes, then writes them.
///
/// # Safety
/// Both ranges must be valid. They may overlap.
#[inline(always)]
unsafe fn copy<const N: usize>(source: *const u8, target: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe { std::ptr::copy(source, target, N) }
}

/// Copies the bytes from `done` to the greater `len`, a stride at a time.
///
/// # Safety
/// Both ranges must be valid for `len + STRIDE` bytes.
#[inline(always)]
unsafe fn copy_rest(source: *const u8, target: *mut u8, mut done: usize, len: usize) {
    loop {
        // SAFETY: `done < len`.
        unsafe { copy::<STRIDE>(source.add(done), target.add(done)) };
        done += STRIDE;
        // Most of these loops end at once, so unrolling them would only add branches.
        std::hint::black_box(());
        if done >= len {
            return;
        }
    }
}

/// Writes a match that is longer than its offset, which is not zero. A short period is held in a
/// register, since reading back what was only just written would stall.
///
/// # Safety
/// The bytes from `target - offset` to `target + len + OUTPUT_MARGIN` must be valid.
#[inline(always)]
unsafe fn copy_overlapping(simd: impl Simd, target: *mut u8, offset: usize, len: usize) {
    const LONG_PERIOD: usize = OUTPUT_MARGIN;
    /// For each period, its largest multiple that fits in 16 bytes.
    const WHOLE_PERIODS: [u8; 16] = [
        16, 16, 16, 15, 16, 15, 12, 14, 16, 9, 10, 11, 12, 13, 14, 15,
    ];
    // SAFETY: every access starts at the source or before `target + len`, and none is longer than
    // the margin.
    unsafe {
        let source = target.sub(offset);
        let mut done = 0;
        if offset < 16 {
            let pattern = simd.cycle(source.cast::<[u8; 16]>().read(), offset);
            let step = usize::from(WHOLE_PERIODS[offset]);
            while done < len {
                for round in 0..4 {
                    target
                        .add(done + round * step)
                        .cast::<[u8; 16]>()
                        .write(pattern);
                }
                done += 4 * step;
            }
        } else if offset <= LONG_PERIOD {
            let pattern = source.cast::<[u8; LONG_PERIOD]>().read();
            while done < len {
                target.add(done).cast::<[u8; LONG_PERIOD]>().write(pattern);
                done += offset;
            }
        } else {
            copy_rest(source, target, 0, len);
        }
    }
}
