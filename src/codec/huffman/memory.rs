//! Working memory, and hints to the cache.

#![allow(unsafe_code)]

pub(super) const CACHE_LINE: usize = 64;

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

/// Memory that a later pass will want, for a loop with time to spare to fetch into the cache.
///
/// Nothing is read through it, so it borrows nothing and may run past the end of its slice.
#[derive(Clone, Copy)]
pub(super) struct Lookahead(*const u8);

impl Lookahead {
    pub fn at<T>(memory: &[T]) -> Self {
        Self(memory.as_ptr().cast())
    }

    /// Asks for the next cache line, on processors where Rust can ask for that.
    #[inline(always)]
    pub fn fetch_line(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(self.0.cast());
        }
        self.0 = self.0.wrapping_add(CACHE_LINE);
    }
}
