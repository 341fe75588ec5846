//! Working memory, and hints to the cache.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;

const CACHE_LINE: usize = 64;

/// Memory that starts on a cache line, so that no store of a whole block straddles two.
pub(super) struct Scratch(Vec<u8>);

impl Scratch {
    pub fn new(len: usize) -> Self {
        Self(vec![0; len + CACHE_LINE])
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        let misalignment = self.0.as_ptr().addr() % CACHE_LINE;
        &mut self.0[CACHE_LINE - misalignment..]
    }
}

/// Starts to bring `memory` into the cache, on processors where Rust can ask for that.
#[inline(always)]
pub(super) fn prefetch(memory: &[MaybeUninit<u8>]) {
    for _line in memory.chunks(CACHE_LINE) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch reads nothing.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(_line.as_ptr().cast());
        }
    }
}
