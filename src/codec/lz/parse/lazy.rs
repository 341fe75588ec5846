//! The lazy parser: weighs many candidates, and lets a match go if the next position has a better.

use super::barren::skip;
use super::candidate::{BYTE_GAIN, Candidate};
use super::draft::{Draft, Drafter};
use super::rows::{self, Rows};
use super::table::{Table, hash};
use crate::codec::lz::expand::PIECE;
use crate::codec::lz::layout::MIN_MATCH;
use crate::codec::lz::simd::{STRIDE, Simd};
use crate::codec::lz::window::{Spot, Window};

const ROW_KEY: u32 = 7;
const SHORT_KEY: u32 = 4;
const SHORT_SLOTS: usize = 1 << 15;
/// Candidates are measured no further than this, and such a match is taken at once.
const ENOUGH: usize = 256;
/// How many positions ahead of their use rows are fetched.
const PREFETCH_DISTANCE: usize = 8;
/// Of a long match, only this many positions at its start and at its end are indexed.
const INDEXED_HEAD: usize = 8;
const INDEXED_TAIL: usize = 16;

/// Rows find the long matches. Were they keyed on short strings, the common ones would flood
/// them, so a plain table supplies the nearest short match.
pub struct Lazy<'a> {
    window: Window<'a>,
    rows: Rows<'a>,
    short: Table<'a, SHORT_SLOTS>,
    depth: usize,
    patience: usize,
    /// The first position that has been neither indexed nor passed over.
    indexed: usize,
    /// The two latest distinct offsets.
    repeats: [usize; 2],
}

impl<'a> Lazy<'a> {
    pub fn new(
        window: Window<'a>,
        rows: &'a mut rows::Storage,
        short: &'a mut Vec<u32>,
        row_bits: u32,
        depth: usize,
        patience: usize,
    ) -> Self {
        let len = window.bytes().len();
        Self {
            window,
            rows: Rows::new(rows, len, row_bits),
            short: Table::new(short, len),
            depth,
            indexed: Spot::BEHIND,
            patience,
            repeats: [1; 2],
        }
    }

    /// Indexes `at`, and returns the latest position with the same short key.
    #[inline(always)]
    fn index(&mut self, simd: impl Simd, at: usize) -> u32 {
        self.rows
            .prefetch(simd, hash(self.window.u64(at + PREFETCH_DISTANCE), ROW_KEY));
        let word = self.window.u64(at);
        self.rows.insert(hash(word, ROW_KEY), at);
        self.short.distance(hash(word, SHORT_KEY), at)
    }

    /// Indexes the positions before `end`, which a match covers.
    #[inline(always)]
    fn index_match(&mut self, simd: impl Simd, end: usize) {
        let head_end = end.min(self.indexed + INDEXED_HEAD);
        for at in self.indexed..head_end {
            self.index(simd, at);
        }
        for at in head_end.max(end.saturating_sub(INDEXED_TAIL))..end {
            self.index(simd, at);
        }
    }

    /// The best match at `at`, which becomes the last position indexed.
    #[inline(always)]
    fn search(&mut self, simd: impl Simd, at: usize) -> Candidate {
        let window = self.window;
        let [latest, earlier] = self.repeats;
        let mut best = Candidate::repeat(
            latest,
            at,
            window.match_up_to(simd, at - latest, at, ENOUGH),
        )
        .or_better(Candidate::repeat(
            earlier,
            at,
            window.match_up_to(simd, at - earlier, at, ENOUGH),
        ));
        for source in self
            .rows
            .candidates(simd, hash(window.u64(at), ROW_KEY))
            .take(self.depth)
        {
            let mut len = window.short_match(simd, source, at);
            if len == STRIDE {
                len = window.match_up_to(simd, source, at, ENOUGH);
            }
            best = best.or_better(Candidate::new(source, at, len));
        }
        let near = self.index(simd, at);
        self.indexed = at + 1;
        let spot = window.spot(at).expect("a searchable position");
        let (offset, len) = spot.measure(simd, 0, near);
        best.or_better(Candidate::new(at - offset as usize, at, len))
    }
}

impl Drafter for Lazy<'_> {
    #[inline(always)]
    fn draft(&mut self, simd: impl Simd, position: &mut usize, draft: &mut Draft) {
        let (window, end) = (self.window, self.window.search_end());
        let (mut anchor, mut at, mut count) = (*position, *position, 0);
        while count < PIECE && at < end {
            let mut best = self.search(simd, at);
            if best.len < MIN_MATCH || best.gain < BYTE_GAIN {
                at = skip(at, at - anchor, hash(window.u64(at), 8));
                continue;
            }
            while at + 1 < end && at < best.at + self.patience && best.len < ENOUGH {
                at += 1;
                let next = self.search(simd, at);
                let delay = BYTE_GAIN * (at - best.at) as isize;
                if next.gain - delay > best.gain && next.len >= MIN_MATCH {
                    best = next;
                }
            }
            if best.offset() != self.repeats[0] {
                self.repeats = [best.offset(), self.repeats[0]];
            }
            at = best.at + best.len;
            if best.len >= STRIDE {
                at += window.full_match(simd, best.source + best.len, at);
            }
            draft.set(count, best.at..at, best.offset() as u32);
            (count, anchor) = (count + 1, at);
            self.index_match(simd, at.min(end));
        }
        *position = at;
        draft.count = count;
    }
}
