//! The vector operations with AVX-512. Those on one stride are no faster than with AVX2, and use that.
#![allow(unsafe_code)]

mod columns;
mod expand;
mod keys;
mod lanes;

use std::arch::x86_64::*;

use super::avx2::Avx2;
use super::hot_loop::HotLoop;
use super::operations::Simd;
use crate::codec::cpu::{Backend, BackendKind};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::column::{Column, RowSet};
use crate::codec::lz::expand::{LongLengths, SequencePiece, lengths, offsets};
use crate::codec::lz::layout::OffsetCode;
use crate::codec::lz::widths::{LANES, STRIDE};
use lanes::from_bytes;

/// Proof that the processor supports [`BackendKind::Avx512`].
#[derive(Clone, Copy, Debug)]
pub struct Avx512(Avx2);

impl Avx512 {
    pub fn new(backend: Backend) -> Option<Self> {
        Avx2::new(backend)
            .filter(|_| backend.kind() == BackendKind::Avx512)
            .map(Self)
    }
}

impl Simd for Avx512 {
    #[inline(always)]
    fn run_as<Loop: HotLoop, R>(self, _: Loop, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves that the features are present.
        unsafe { Loop::avx512(work) }
    }

    #[inline(always)]
    fn equal(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> u32 {
        self.0.equal(a, b)
    }

    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        self.0.find(bytes, mask, value)
    }

    #[inline(always)]
    fn long_common_prefix(self, a: &[u8; LANES], b: &[u8; LANES]) -> usize {
        // SAFETY: `self` proves that the features are present.
        let differences = unsafe { _mm512_cmpneq_epi8_mask(from_bytes(a), from_bytes(b)) };
        differences.trailing_zeros() as usize
    }

    #[inline(always)]
    fn at_most(self, a: &[u8; LANES], b: &[u8; LANES]) -> u64 {
        // SAFETY: `self` proves that the features are present.
        unsafe { _mm512_cmple_epu8_mask(from_bytes(a), from_bytes(b)) }
    }

    #[inline(always)]
    fn pack_flags(self, flags: &[u8; LANES]) -> u64 {
        // SAFETY: `self` proves that the features are present.
        unsafe { _mm512_movepi8_mask(from_bytes(flags)) }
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
    fn hash_words(
        self,
        bytes: &[u8],
        places: &[u32],
        multiplier: u64,
        hashes: &mut [u32],
    ) -> usize {
        // SAFETY: `self` proves that the features are present.
        unsafe { columns::hash_words(bytes, places, multiplier, hashes) }
    }

    #[inline(always)]
    fn cycle(self, seed: [u8; 16], period: usize) -> [u8; 16] {
        self.0.cycle(seed, period)
    }

    #[inline(always)]
    fn replace_key(self, keys: &mut [u32; 32], place: usize, key: u32) {
        // SAFETY: `self` proves that the features are present.
        unsafe { keys::replace(keys, place, key) }
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        self.0.prefetch(address);
    }

    #[inline(always)]
    fn expand_lengths(self, tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) {
        // SAFETY: `self` proves that the features are present.
        let done = unsafe { expand::lengths_by_sixteen(tokens, long, piece) };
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
        let done = unsafe { expand::offsets_by_sixteen(classes, code, bits, piece) };
        offsets(classes, code, bits, piece, done);
    }
}
