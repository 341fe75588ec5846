//! The portable backend on x86-64, where every processor has SSE2.
//!
//! The compiler uses those instructions for the plain loops by itself, but never the one that gathers
//! a bit from each byte of a vector.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::operations::Simd;
use crate::codec::lz::widths::{LANES, STRIDE};

#[derive(Clone, Copy, Debug)]
pub struct Sse2;

/// The top bit of each byte of what `flags` makes of each sixteen bytes of `a` and `b`.
#[inline(always)]
fn gather<const N: usize>(
    a: &[u8; N],
    b: &[u8; N],
    flags: impl Fn(__m128i, __m128i) -> __m128i,
) -> u64 {
    let pairs = a.as_chunks::<16>().0.iter().zip(b.as_chunks::<16>().0);
    pairs.rfold(0, |bits, (&a, &b)| {
        // SAFETY: SSE2 is part of x86-64.
        bits << 16 | u64::from(unsafe { _mm_movemask_epi8(flags(cast(a), cast(b))) } as u16)
    })
}

impl Simd for Sse2 {
    #[inline(always)]
    fn equal(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> u32 {
        // SAFETY: SSE2 is part of x86-64.
        gather(a, b, |a, b| unsafe { _mm_cmpeq_epi8(a, b) }) as u32
    }

    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        // SAFETY: SSE2 is part of x86-64.
        let flags =
            |bytes, mask| unsafe { _mm_cmpeq_epi8(_mm_and_si128(bytes, mask), cast([value; 16])) };
        gather(bytes, &[mask; STRIDE], flags) as u32
    }

    #[inline(always)]
    fn at_most(self, a: &[u8; LANES], b: &[u8; LANES]) -> u64 {
        // SAFETY: SSE2 is part of x86-64.
        gather(a, b, |a, b| unsafe {
            _mm_cmpeq_epi8(_mm_min_epu8(a, b), a)
        })
    }

    #[inline(always)]
    fn pack_flags(self, flags: &[u8; LANES]) -> u64 {
        gather(flags, flags, |flags, _| flags)
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        // SAFETY: a prefetch reads nothing and cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
}
