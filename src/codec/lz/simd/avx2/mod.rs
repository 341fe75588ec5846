//! The vector operations with AVX2.
#![allow(unsafe_code)]

mod columns;
mod expand;
mod lanes;

use std::arch::x86_64::*;
use std::mem::transmute;

use super::hot_loop::HotLoop;
use super::operations::Simd;
use super::tables::CYCLES;
use crate::codec::cpu::{Backend, BackendKind};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::column::{Column, RowSet};
use crate::codec::lz::expand::{LongLengths, SequencePiece, lengths, offsets};
use crate::codec::lz::layout::OffsetCode;
use crate::codec::lz::widths::{LANES, STRIDE};
use lanes::{from_bytes, from_half};

/// Proof that the processor has AVX2 and the bit instructions that came with it.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub fn new(backend: Backend) -> Option<Self> {
        matches!(backend.kind(), BackendKind::Avx2 | BackendKind::Avx512).then_some(Self(()))
    }
}

impl Simd for Avx2 {
    #[inline(always)]
    fn run_as<Loop: HotLoop, R>(self, _: Loop, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves that the features are present.
        unsafe { Loop::avx2(work) }
    }

    #[inline(always)]
    fn equal(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> u32 {
        // SAFETY: `self` proves that AVX2 is present.
        unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(from_bytes(a), from_bytes(b))) as u32 }
    }

    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        // SAFETY: `self` proves that AVX2 is present.
        unsafe {
            let masked = _mm256_and_si256(from_bytes(bytes), _mm256_set1_epi8(mask as i8));
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(masked, _mm256_set1_epi8(value as i8))) as u32
        }
    }

    #[inline(always)]
    fn pack_flags(self, flags: &[u8; LANES]) -> u64 {
        let halves = flags.as_chunks().0;
        // SAFETY: `self` proves that AVX2 is present.
        let (low, high) = unsafe {
            (
                _mm256_movemask_epi8(from_bytes(&halves[0])),
                _mm256_movemask_epi8(from_bytes(&halves[1])),
            )
        };
        u64::from(low as u32) | u64::from(high as u32) << STRIDE
    }

    #[inline(always)]
    fn list_bits(self, bits: u64, base: u32, out: &mut [u32; LANES]) -> usize {
        // SAFETY: `self` proves that the features are present.
        unsafe { columns::list_bits(bits, base, out) }
    }

    #[inline(always)]
    fn records(self, values: &[u32; LANES], greatest: &mut u32) -> u64 {
        // SAFETY: `self` proves that the features are present.
        unsafe { columns::records(values, greatest) }
    }

    #[inline(always)]
    fn retain<const N: usize>(self, columns: [&mut Column; N], kept: &RowSet) -> usize {
        // SAFETY: `self` proves that the features are present.
        unsafe { columns::retain(columns, kept) }
    }

    #[inline(always)]
    fn cycle(self, seed: [u8; 16], period: usize) -> [u8; 16] {
        // SAFETY: `self` proves that AVX2 is present, and any 16 bytes are a valid array.
        unsafe {
            transmute(_mm_shuffle_epi8(
                from_half(&seed),
                from_half(&CYCLES[period]),
            ))
        }
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        // SAFETY: a prefetch reads nothing and cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    fn expand_lengths(self, tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) {
        // SAFETY: `self` proves that the features are present.
        let done = unsafe { expand::lengths_by_eight(tokens, long, piece) };
        lengths(tokens, long, piece, done);
    }

    #[inline(always)]
    fn expand_offsets(
        self,
        classes: &[u8],
        code: OffsetCode,
        bits: &mut BitReader,
        piece: &mut SequencePiece,
    ) {
        // SAFETY: `self` proves that the features are present.
        let done = unsafe { expand::offsets_by_eight(classes, code, bits, piece) };
        offsets(classes, code, bits, piece, done);
    }
}
