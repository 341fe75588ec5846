//! The few vector operations that the parsers, the copy loop and the filters are written over.
//!
//! Each algorithm is written once, generic over [`Simd`], and [`dispatch!`] compiles it for every
//! instruction set. The provided methods are the portable versions and define the results.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(test)]
mod tests;

#[cfg(target_arch = "x86_64")]
pub use avx2::Avx2;

use super::bits::BitReader;
use super::expand::{self, LongLengths, Piece};
use super::layout::OffsetCode;
use crate::codec::cpu::{Backend, BackendKind};

/// The number of bytes that are compared or copied at once.
pub const STRIDE: usize = 32;

/// `CYCLES[period][i]` is `i % period`.
static CYCLES: [[u8; 16]; 16] = {
    let mut cycles = [[0; 16]; 16];
    let mut cell = 16;
    while cell < 256 {
        cycles[cell / 16][cell % 16] = (cell % 16 % (cell / 16)) as u8;
        cell += 1;
    }
    cycles
};

/// Marks the path that calls it as rare.
#[cold]
#[inline]
pub fn cold() {}

pub trait Simd: Copy {
    /// Runs `work` in a function of its own, so that its loop has all the registers to itself.
    #[inline(never)]
    fn apart<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    /// The number of leading bytes that are equal.
    #[inline(always)]
    fn common_prefix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        for (index, (a, b)) in a.as_chunks().0.iter().zip(b.as_chunks().0).enumerate() {
            let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
            if difference != 0 {
                return 8 * index + difference.trailing_zeros() as usize / 8;
            }
        }
        STRIDE
    }

    /// The number of trailing bytes that are equal.
    #[inline(always)]
    fn common_suffix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        let words = a.as_chunks().0.iter().zip(b.as_chunks().0);
        for (index, (a, b)) in words.rev().enumerate() {
            let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
            if difference != 0 {
                return 8 * index + difference.leading_zeros() as usize / 8;
            }
        }
        STRIDE
    }

    /// Bit `i` of the result says whether `bytes[i] & mask == value`.
    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        const ONES: u64 = u64::MAX / 0xFF;
        const LOW_SEVEN: u64 = ONES * 0x7F;
        let mut found = 0;
        for (index, word) in bytes.as_chunks().0.iter().enumerate() {
            let masked = u64::from_le_bytes(*word) & (ONES * u64::from(mask));
            let difference = masked ^ (ONES * u64::from(value));
            let zero_bytes = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
            // The product gathers the top bit of every byte into the top byte.
            found |= ((zero_bytes.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32) << (8 * index);
        }
        found
    }

    /// The first `period` bytes of `seed`, repeated. `period` is from 1 to 15.
    #[inline(always)]
    fn cycle(self, seed: [u8; 16], period: usize) -> [u8; 16] {
        CYCLES[period].map(|index| seed[usize::from(index) % 16])
    }

    /// A hint that the memory at `address`, which need not be valid, will soon be read.
    #[inline(always)]
    fn prefetch<T>(self, _address: *const T) {}

    /// Sets the lengths of the piece's first `tokens.len()` sequences.
    #[inline(always)]
    fn expand_lengths(self, tokens: &[u8], long: &mut LongLengths, piece: &mut Piece) {
        expand::lengths(tokens, long, piece, 0);
    }

    /// Sets the offsets of the piece's first `classes.len()` sequences. The classes must be valid.
    #[inline(always)]
    fn expand_offsets(
        self,
        classes: &[u8],
        code: OffsetCode,
        bits: &mut BitReader,
        piece: &mut Piece,
    ) {
        expand::offsets(classes, code, bits, piece, 0);
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Simd for Portable {}

/// The instruction set in use.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
}

impl Isa {
    pub fn new(backend: Backend) -> Self {
        if backend.kind() == BackendKind::Portable {
            return Self::Portable;
        }
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = Avx2::detect() {
            return Self::Avx2(avx2);
        }
        Self::Portable
    }
}

/// Evaluates `$body` with `$simd` bound to the [`Simd`] of `$isa`. Whatever the body inlines is
/// compiled with that instruction set.
macro_rules! dispatch {
    ($isa:expr, |$simd:pat_param| $body:expr) => {
        match $isa {
            $crate::codec::lz::simd::Isa::Portable => {
                let $simd = $crate::codec::lz::simd::Portable;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::codec::lz::simd::Isa::Avx2(avx2) => avx2.enable(
                #[inline(always)]
                || {
                    let $simd = avx2;
                    $body
                },
            ),
        }
    };
}
pub(crate) use dispatch;
