//! Finds the stretches of a block that look like arrays of numbers.
//!
//! One glance at each page groups the pages into runs of one pattern. Each run's ends are then
//! found by bisection.

use std::ops::Range;

use super::kernels::Kernels;
use super::layout::MIN_SPAN;
use super::pattern::{self, COLUMNS, Look, Pattern, WINDOW};
use crate::codec::lz::simd::dispatch;

/// The distance between glances, unless the block is short.
const PAGE: usize = 16 << 10;

/// A run goes on past this many shapeless pages, such as a silence in sound.
const LONGEST_LAPSE: usize = 4;

/// Bytes that show one pattern.
pub struct Run {
    pub bytes: Range<usize>,
    pub pattern: Pattern,
}

impl Run {
    /// The bytes in all of `runs`.
    pub fn total(runs: &[Self]) -> usize {
        runs.iter().map(|run| run.bytes.len()).sum()
    }
}

pub struct RunFinder<'a> {
    kernels: Kernels,
    block: &'a [u8],
    page: usize,
}

impl<'a> RunFinder<'a> {
    pub fn new(kernels: Kernels, block: &'a [u8]) -> Self {
        Self {
            kernels,
            block,
            page: (block.len() / 32).clamp(2 * MIN_SPAN, PAGE),
        }
    }

    /// The look of the bytes around `middle`.
    #[inline(never)]
    fn glance(&self, middle: usize) -> Look {
        let start = middle
            .saturating_sub(WINDOW / 2)
            .min(self.block.len() - WINDOW);
        let window = self.block[start - start % COLUMNS..].first_chunk();
        let window = window.expect("the start leaves room for a window");
        dispatch!(self.kernels.isa, |_| pattern::glance(window))
    }

    /// Runs of whole pages. The last page takes in what is left over.
    pub fn runs(&self) -> Vec<Run> {
        let (pages, mut runs) = (self.block.len() / self.page, Vec::<Run>::new());
        // The pages that may yet pass before the last run is closed.
        let mut patience = 0usize;
        for index in 0..pages {
            let start = index * self.page;
            let end = if index + 1 < pages {
                start + self.page
            } else {
                self.block.len()
            };
            patience = match self.glance(start + self.page / 2) {
                Look::Text => 0,
                Look::Shapeless => patience.saturating_sub(1),
                Look::Numbers(pattern) => {
                    match runs.last_mut() {
                        Some(run) if patience > 0 && run.pattern.admits(&pattern) => {
                            run.bytes.end = end;
                            run.pattern.add(&pattern);
                        }
                        _ => runs.push(Run {
                            bytes: start..end,
                            pattern,
                        }),
                    }
                    LONGEST_LAPSE + 1
                }
            };
        }
        runs
    }

    /// Moves each end of each run to where its pattern stops, within half a page.
    pub fn trace_ends(&self, runs: &mut [Run]) {
        let (half, len, mut taken) = (self.page / 2, self.block.len(), 0);
        for Run { bytes, pattern } in runs {
            let start = self.edge(
                pattern,
                bytes.start + half,
                bytes.start.saturating_sub(half),
            );
            let end = self.edge(pattern, bytes.end - half, len.min(bytes.end + half));
            // A sliver between two runs would only cost a span.
            *bytes = if start < taken + MIN_SPAN {
                taken
            } else {
                start
            }..if end + MIN_SPAN > len { len } else { end };
            taken = bytes.end;
        }
    }

    /// Where `pattern` stops on the way from `inside` to `outside`.
    fn edge(&self, pattern: &Pattern, mut inside: usize, mut outside: usize) -> usize {
        while inside.abs_diff(outside) > WINDOW / 2 {
            let middle = inside.midpoint(outside);
            match self.glance(middle) {
                Look::Numbers(seen) if pattern.admits(&seen) => inside = middle,
                _ => outside = middle,
            }
        }
        inside
    }
}
