//! The vector operations with NEON, which every function of an AArch64 program may use.
#![allow(unsafe_code)]

mod expand;
mod lanes;

use std::arch::aarch64::*;
use std::arch::asm;

use super::operations::Simd;
use super::tables::{CYCLES, SET_BITS};
use crate::codec::cpu::{Backend, BackendKind};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::column::{Column, RowSet};
use crate::codec::lz::expand::{LongLengths, SequencePiece, lengths, offsets};
use crate::codec::lz::layout::OffsetCode;
use crate::codec::lz::widths::{LANES, STRIDE};
use lanes::{from_bytes, from_lanes, from_word, pack, pick_lanes, to_bytes, to_lanes};

/// Proof that the processor has NEON.
#[derive(Clone, Copy, Debug)]
pub struct Neon(());

impl Neon {
    pub fn new(backend: Backend) -> Option<Self> {
        (backend.kind() == BackendKind::Neon).then_some(Self(()))
    }
}

impl Simd for Neon {
    #[inline(always)]
    fn equal(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> u32 {
        let (a, b) = (a.as_chunks().0, b.as_chunks().0);
        // SAFETY: `self` proves that NEON is present.
        unsafe {
            let [low, high] =
                [0, 1].map(|half| vceqq_u8(from_bytes(&a[half]), from_bytes(&b[half])));
            pack([low, high, low, high]) as u32
        }
    }

    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        self.equal(&bytes.map(|byte| byte & mask), &[value; STRIDE])
    }

    #[inline(always)]
    fn pack_flags(self, flags: &[u8; LANES]) -> u64 {
        let quarters = flags.as_chunks().0;
        // SAFETY: `self` proves that NEON is present.
        unsafe { pack([0, 1, 2, 3].map(|number| from_bytes(&quarters[number]))) }
    }

    #[inline(always)]
    fn retain<const N: usize>(self, columns: [&mut Column; N], kept: &RowSet) -> usize {
        kept.retain_by::<8, N>(
            columns,
            #[inline(always)]
            |rows, bits| {
                let picks = from_word(u64::from_le_bytes(SET_BITS[bits]));
                // SAFETY: `self` proves that NEON is present.
                to_lanes(unsafe { pick_lanes(from_lanes(rows), picks) })
            },
        )
    }

    #[inline(always)]
    fn cycle(self, seed: [u8; 16], period: usize) -> [u8; 16] {
        // SAFETY: `self` proves that NEON is present.
        to_bytes(unsafe { vqtbl1q_u8(from_bytes(&seed), from_bytes(&CYCLES[period])) })
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        // SAFETY: a prefetch reads nothing and cannot fault.
        unsafe {
            asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        }
    }

    #[inline(always)]
    fn expand_lengths(self, tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) {
        // SAFETY: `self` proves that NEON is present.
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
        // SAFETY: `self` proves that NEON is present.
        let done = unsafe { expand::offsets_by_eight(classes, code, bits, piece) };
        offsets(classes, code, bits, piece, done);
    }
}
