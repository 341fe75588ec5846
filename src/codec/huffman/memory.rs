//! Working memory, and hints to the cache.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;

pub(super) const CACHE_LINE: usize = 64;

/// Memory that starts on a cache line, so that no store of a whole block straddles two.
///
/// It is allocated at its first use, since a block's coder has a Huffman coder for each of its methods.
pub(super) struct Scratch {
    len: usize,
    memory: Vec<u8>,
}

impl Scratch {
    pub fn new(len: usize) -> Self {
        let memory = Vec::new();
        Self { len, memory }
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        if self.memory.is_empty() {
            self.memory = vec![0; self.len + CACHE_LINE];
        }
        let misalignment = self.memory.as_ptr().addr() % CACHE_LINE;
        &mut self.memory[CACHE_LINE - misalignment..]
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

    pub fn skip(self, len: usize) -> Self {
        Self(self.0.wrapping_add(len))
    }

    #[inline(always)]
    pub fn fetch_line(&mut self) {
        self.fetch(CACHE_LINE);
    }

    /// Asks for the next `len` bytes, at most a line, on processors where Rust can ask for that.
    ///
    /// A core has few slots for lines on their way, and waits when all are taken. So it is quicker
    /// to fetch slowly in many loops than fast in one.
    #[inline(always)]
    pub fn fetch(&mut self, len: usize) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(self.0.cast());
        }
        *self = self.skip(len);
    }
}

/// Brings what lies a few lines beyond `place` from the second cache to the first.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn fetch_beyond(place: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(place.wrapping_add(4 * CACHE_LINE).cast()) };
}

/// Shares out the fetching of a stream's input and output among the loops that work in the cache.
#[derive(Default)]
pub(super) struct FetchPlan {
    pub input: Frontier,
    pub output: Frontier,
}

impl FetchPlan {
    /// The next `len` bytes to fetch, from whichever side is further behind.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Lookahead {
        let input_is_behind = self.input.lead() < self.output.lead();
        let side = select_unpredictable(input_is_behind, &mut self.input, &mut self.output);
        // At the limit, fetch again what is already there, which costs next to nothing.
        side.fetched = side.limit.min(side.fetched.saturating_add(len));
        Lookahead(std::ptr::without_provenance(side.fetched.wrapping_sub(len)))
    }
}

/// How far memory that is used from start to end has been fetched. The fields are addresses.
#[derive(Default)]
pub(super) struct Frontier {
    fetched: usize,
    /// The end of what will be used next.
    wanted: usize,
    /// The end of what is worth fetching now.
    limit: usize,
}

impl Frontier {
    /// Fetching further beyond what is wanted could push working memory out of the cache.
    const MAX_LEAD: usize = 32 << 10;

    /// Says that `unused` is the rest of the memory, and that `len` bytes of it will be used next.
    pub fn want(&mut self, unused: &[u8], len: usize) {
        let start = unused.as_ptr().addr();
        self.wanted = start + unused.len().min(len);
        self.limit = start + unused.len().min(len + Self::MAX_LEAD);
        self.fetched = self.fetched.clamp(start, self.limit);
    }

    /// By how much the fetching is ahead of what is wanted. With nothing left, it is far ahead.
    #[inline(always)]
    fn lead(&self) -> isize {
        if self.fetched < self.limit {
            self.fetched.wrapping_sub(self.wanted) as isize
        } else {
            isize::MAX
        }
    }
}
