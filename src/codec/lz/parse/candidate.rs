//! A rough rating of matches, for the parsers that know no prices.

use std::hint::select_unpredictable;

use crate::codec::lz::layout::MIN_MATCH;

/// Roughly the bits saved by matching one more byte.
pub const BYTE_GAIN: isize = 4;

/// A possible match.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub at: usize,
    pub source: usize,
    pub len: usize,
    /// Roughly the bits it saves, apart from those that every sequence costs.
    pub gain: isize,
}

impl Candidate {
    #[inline(always)]
    pub fn new(source: usize, at: usize, len: usize) -> Self {
        let gain = BYTE_GAIN * len as isize - ((at - source) | 1).ilog2() as isize;
        Self {
            at,
            source,
            len,
            gain,
        }
    }

    /// A match at a recent offset, which costs next to nothing to name.
    #[inline(always)]
    pub fn repeat(offset: usize, at: usize, len: usize) -> Self {
        let gain = select_unpredictable(len >= MIN_MATCH, BYTE_GAIN * len as isize, 0);
        Self {
            at,
            source: at - offset,
            len,
            gain,
        }
    }

    #[inline(always)]
    pub fn or_better(self, other: Self) -> Self {
        let better = other.gain > self.gain;
        Self {
            at: select_unpredictable(better, other.at, self.at),
            source: select_unpredictable(better, other.source, self.source),
            len: select_unpredictable(better, other.len, self.len),
            gain: select_unpredictable(better, other.gain, self.gain),
        }
    }

    #[inline(always)]
    pub fn offset(self) -> usize {
        self.at - self.source
    }
}
