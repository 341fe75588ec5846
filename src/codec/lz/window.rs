//! The block being parsed, with the wide reads that every match finder needs.
#![allow(unsafe_code)]

use std::hint::select_unpredictable;

use super::simd::{STRIDE, Simd};

/// A block of at least [`Window::MIN_LEN`] bytes.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    bytes: &'a [u8],
    /// The last position at which `STRIDE` bytes can be read.
    last: usize,
}

impl<'a> Window<'a> {
    /// How far past the position being searched a finder may start a read.
    const LOOKAHEAD: usize = 8;
    const MIN_LEN: usize = Spot::BEHIND + Self::LOOKAHEAD + STRIDE + 1;

    /// `None` if the block is too short to search.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        (bytes.len() >= Self::MIN_LEN).then(|| Self {
            bytes,
            last: bytes.len() - STRIDE,
        })
    }

    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// Finders search and index only the positions before this one.
    #[inline(always)]
    pub fn search_end(self) -> usize {
        self.last - Self::LOOKAHEAD
    }

    /// `None` before `Spot::BEHIND` and from `search_end` on.
    #[inline(always)]
    pub fn spot(self, at: usize) -> Option<Spot<'a>> {
        let inside = at.wrapping_sub(Spot::BEHIND) < self.search_end() - Spot::BEHIND;
        inside.then_some(Spot {
            bytes: self.bytes,
            at,
        })
    }

    /// One comparison against one limit serves reads of every width, which a slice cannot do.
    #[inline(always)]
    fn array<const N: usize>(self, at: usize) -> &'a [u8; N] {
        const { assert!(N <= STRIDE) };
        assert!(at <= self.last);
        // SAFETY: `at + N <= last + STRIDE`, which is the length of `bytes`.
        unsafe { &*self.bytes.as_ptr().add(at).cast() }
    }

    #[inline(always)]
    pub fn u32(self, at: usize) -> u32 {
        u32::from_le_bytes(*self.array(at))
    }

    #[inline(always)]
    pub fn u64(self, at: usize) -> u64 {
        u64::from_le_bytes(*self.array(at))
    }

    /// How many bytes agree from `source` and from `at`, up to `STRIDE`.
    #[inline(always)]
    pub fn short_match(self, simd: impl Simd, source: usize, at: usize) -> usize {
        simd.common_prefix(self.array(source), self.array(at))
    }

    /// How many bytes agree from `source` and from the later position `at`. Counting may stop
    /// anywhere past `enough`.
    #[inline(always)]
    pub fn match_up_to(self, simd: impl Simd, source: usize, at: usize, enough: usize) -> usize {
        let mut len = 0;
        while at + len <= self.last {
            let step = self.short_match(simd, source + len, at + len);
            len += step;
            if step < STRIDE || len >= enough {
                return len;
            }
        }
        len + self.match_in_tail(source + len, at + len)
    }

    /// How many bytes agree from `source` and from the later position `at`.
    #[inline(always)]
    pub fn full_match(self, simd: impl Simd, source: usize, at: usize) -> usize {
        let mut len = 0;
        while at + len <= self.last {
            let step = self.short_match(simd, source + len, at + len);
            if step < STRIDE {
                return len + step;
            }
            len += STRIDE;
        }
        len + self.match_in_tail(source + len, at + len)
    }

    #[cold]
    fn match_in_tail(self, source: usize, at: usize) -> usize {
        let pairs = self.bytes[at..].iter().zip(&self.bytes[source..]);
        pairs.take_while(|(a, b)| a == b).count()
    }

    /// How many bytes agree before `source` and before the later position `at`, up to `STRIDE`.
    #[inline(always)]
    pub fn short_match_before(self, simd: impl Simd, source: usize, at: usize) -> usize {
        match source.checked_sub(STRIDE) {
            Some(from) => simd.common_suffix(self.array(from), self.array(at - STRIDE)),
            None => self.match_before(source, at, STRIDE),
        }
    }

    /// How many bytes agree before `source` and before `at`, up to `limit`.
    #[cold]
    pub fn match_before(self, source: usize, at: usize, limit: usize) -> usize {
        let pairs = self.bytes[..at]
            .iter()
            .rev()
            .zip(self.bytes[..source].iter().rev());
        pairs.take(limit).take_while(|(a, b)| a == b).count()
    }
}

/// A position far enough from both ends of the block that reads around it need no further check:
/// `BEHIND <= at` and `at + Window::LOOKAHEAD + STRIDE <= bytes.len()`.
#[derive(Clone, Copy)]
pub struct Spot<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Spot<'_> {
    pub const BEHIND: usize = 3;

    /// The eight bytes from `ahead` past the spot. With a constant the check costs nothing.
    #[inline(always)]
    pub fn word(self, ahead: isize) -> u64 {
        assert!((-(Self::BEHIND as isize)..=Window::LOOKAHEAD as isize).contains(&ahead));
        // SAFETY: by the type's invariant, `STRIDE` bytes can be read anywhere in that range.
        u64::from_le_bytes(unsafe { *self.bytes.as_ptr().add(self.at).offset(ahead).cast() })
    }

    /// Asks for input that the parser will reach in a few steps.
    #[inline(always)]
    pub fn prefetch_ahead(self, simd: impl Simd) {
        simd.prefetch(self.bytes.as_ptr().wrapping_add(self.at + 320));
    }

    /// Returns `offset` and the length, up to `STRIDE`, of its match `ahead` bytes past the spot.
    /// To spare a branch, an offset that is zero or leads out of the block is replaced by 1.
    #[inline(always)]
    pub fn measure(self, simd: impl Simd, ahead: usize, offset: u32) -> (u32, usize) {
        assert!(ahead <= Window::LOOKAHEAD);
        let offset = select_unpredictable(offset.wrapping_sub(1) < self.at as u32, offset, 1);
        // SAFETY: `offset <= at`, so the source is in the block, and it ends before the target,
        // which is in the block by the type's invariant.
        let (source, target) = unsafe {
            let target = self.bytes.as_ptr().add(self.at + ahead);
            (&*target.sub(offset as usize).cast(), &*target.cast())
        };
        (offset, simd.common_prefix(source, target))
    }
}
