//! The block being parsed, with the wide reads that every match finder needs.
#![allow(unsafe_code)]

use std::hint::select_unpredictable;

use super::simd::{LANES, STRIDE, Simd};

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
        len + match_in_tail(self.bytes, source + len, at + len)
    }

    /// How many bytes agree from `source` and from the later position `at`, up to `LANES`.
    #[inline(always)]
    pub fn long_match(self, simd: impl Simd, source: usize, at: usize) -> usize {
        if source > at || at >= self.last.saturating_sub(STRIDE - 1) {
            return match_in_tail(self.bytes, source, at);
        }
        // SAFETY: `at + LANES <= last + STRIDE`, which is the length of `bytes`, and the source is
        // no later.
        let (from, to) = unsafe {
            let start = self.bytes.as_ptr();
            (&*start.add(source).cast(), &*start.add(at).cast())
        };
        simd.long_common_prefix(from, to)
    }

    /// How many bytes agree from `source` and from the later position `at`.
    #[inline(always)]
    pub fn full_match(self, simd: impl Simd, source: usize, at: usize) -> usize {
        let mut len = 0;
        loop {
            let step = self.long_match(simd, source + len, at + len);
            len += step;
            if step < LANES {
                return len;
            }
        }
    }

    /// Sets the start and the end of the match at each anchor and offset, looking a stride either
    /// way. Those strides and their sources must lie in the block.
    #[inline(always)]
    pub fn measure_around(
        self,
        simd: impl Simd,
        anchors: &[u32],
        offsets: &[u32],
        starts: &mut [u32],
        ends: &mut [u32],
    ) {
        let rows = || anchors.iter().zip(offsets);
        let is_inside = |(&anchor, &offset): (&u32, &u32)| {
            (anchor <= self.last as u32) & (anchor.saturating_sub(offset) >= STRIDE as u32)
        };
        assert!(rows().fold(true, |all, row| all & is_inside(row)));
        for ((&anchor, &offset), (start, end)) in rows().zip(starts.iter_mut().zip(ends)) {
            // SAFETY: as just checked, a stride lies before the source and one after the anchor.
            let ([source_before, source], [before, after]) = unsafe {
                let target = self.bytes.as_ptr().add(anchor as usize - STRIDE);
                let strides = |start: *const u8| &*start.cast::<[[u8; STRIDE]; 2]>();
                (strides(target.sub(offset as usize)), strides(target))
            };
            *start = anchor - simd.common_suffix(source_before, before) as u32;
            *end = anchor + simd.common_prefix(source, after) as u32;
        }
    }

    /// Marks the bytes of the stride at `at` that equal those `offset` before. `None` if either
    /// stride is not all in the block.
    #[inline(always)]
    pub fn agreement(self, simd: impl Simd, at: usize, offset: usize) -> Option<u32> {
        if at > self.last || offset > at {
            return None;
        }
        Some(simd.equal(self.array(at - offset), self.array(at)))
    }

    /// A hint that the bytes at `at`, which may lie outside the block, will soon be read.
    #[inline(always)]
    pub fn prefetch(self, simd: impl Simd, at: usize) {
        simd.prefetch(self.bytes.as_ptr().wrapping_add(at));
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
    #[inline(always)]
    pub fn match_before(self, source: usize, at: usize, limit: usize) -> usize {
        match_before(self.bytes, source, at, limit)
    }
}

// The rare paths take a slice, which is passed in registers. A `Window` would tie a loop's
// registers to memory.
#[cold]
fn match_in_tail(bytes: &[u8], source: usize, at: usize) -> usize {
    let pairs = bytes[at..].iter().zip(&bytes[source..]);
    pairs.take_while(|(a, b)| a == b).count()
}

#[cold]
fn match_before(bytes: &[u8], source: usize, at: usize, limit: usize) -> usize {
    let pairs = bytes[..at].iter().rev().zip(bytes[..source].iter().rev());
    pairs.take(limit).take_while(|(a, b)| a == b).count()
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
