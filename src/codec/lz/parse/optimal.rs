//! The parser by price: the cheapest path through a span's literals and matches.
//!
//! A span's matches are collected first. A pass then walks forward, keeping the cheapest way to
//! reach every position, and what it chose sets the prices of the next span.

use std::ops::Range;

use super::prices::{Counts, History, Prices, remember};
use super::tree::{Match, Tree};
use crate::codec::lz::layout::{HISTORY, INITIAL_HISTORY, MIN_MATCH};
use crate::codec::lz::simd::Simd;
use crate::codec::lz::window::Window;
use crate::codec::lz::writer::Writer;

const SPAN: usize = 32 << 10;
/// Of a position's matches, only this many are kept: the shortest ones and the longest.
const MAX_MATCHES: usize = 16;
/// Of a match that is long enough to take at once, only this many positions at each end are
/// inserted in the tree.
const INDEXED_ENDS: usize = 64;

/// Generous, since vectors grow by doubling.
pub const MEMORY: usize = 2 * SPAN * (MAX_MATCHES * size_of::<Match>() + size_of::<History>() + 32);

/// The last step of the cheapest known path to a position.
#[derive(Clone, Copy)]
struct Arrival {
    /// Includes what the literals since the last match are expected to add to their sequence.
    price: u32,
    /// The length of the match that ends here, or of the run of literals.
    len: u32,
    /// Zero after a literal.
    offset: u32,
}

impl Arrival {
    const UNREACHED: Self = Self {
        price: u32::MAX,
        len: 0,
        offset: 0,
    };

    fn literal_run(self) -> u32 {
        if self.offset == 0 { self.len } else { 0 }
    }
}

#[derive(Default)]
pub struct Storage {
    matches: Vec<Match>,
    /// For each position of the span, where its matches start, and then where the last one's end.
    match_starts: Vec<u32>,
    arrivals: Vec<Arrival>,
    /// For the span's start and each position reached by a match, the offsets in force there.
    histories: Vec<History>,
    /// The matches of the cheapest path, in order, each with its position.
    path: Vec<(usize, Match)>,
}

/// Where the sequences written so far leave off.
#[derive(Clone, Copy)]
struct Progress {
    anchor: usize,
    history: History,
}

#[inline(always)]
pub fn parse(simd: impl Simd, mut tree: Tree, storage: &mut Storage, writer: &mut Writer) {
    let window = tree.window;
    let bytes = window.bytes();
    let mut counts = Counts::NONE;
    let mut progress = Progress {
        anchor: 0,
        history: INITIAL_HISTORY,
    };
    let mut start = 1;
    while start < window.search_end() {
        let span = start..window.search_end().min(start + SPAN);
        storage.collect_matches(simd, &mut tree, span.clone());

        let sample = &bytes[start..span.end.min(start + SPAN / 8)];
        // The first span has no earlier one to learn from, so it learns from itself.
        for _ in 0..if start == 1 { 2 } else { 1 } {
            let prices = Prices::new(&counts.clone().with_guess(sample));
            counts.decay();
            storage.find_path(simd, window, span.clone(), progress, &prices, tree.enough);
            storage.count_path(bytes, span.clone(), progress, &mut counts);
        }

        for &(at, Match { len, offset }) in &storage.path {
            let mut end = at + len as usize;
            if end == span.end {
                end += window.full_match(simd, end - offset as usize, end);
            }
            writer.push(at - progress.anchor, end - at, offset as usize);
            progress = Progress {
                anchor: end,
                history: remember(&progress.history, offset),
            };
        }
        start = span.end.max(progress.anchor);
    }
}

impl Storage {
    #[inline(always)]
    fn collect_matches(&mut self, simd: impl Simd, tree: &mut Tree, span: Range<usize>) {
        let Self {
            matches,
            match_starts,
            ..
        } = self;
        matches.clear();
        match_starts.clear();
        // A match long enough to take at once stands in for a search at the positions it covers.
        let (mut covered, mut covering_offset) = (0..0, 0);
        for at in span {
            let first = matches.len();
            match_starts.push(first as u32);
            if at >= covered.start + INDEXED_ENDS && at + INDEXED_ENDS < covered.end {
                matches.push(Match {
                    len: (covered.end - at) as u32,
                    offset: covering_offset,
                });
                continue;
            }
            tree.insert(
                simd,
                at,
                #[inline(always)]
                |found| {
                    matches.truncate(first + MAX_MATCHES - 1);
                    matches.push(found);
                },
            );
            if let Some(longest) = matches[first..].last_mut()
                && longest.len as usize >= tree.enough
            {
                if at + longest.len as usize > covered.end {
                    let end = at
                        + tree
                            .window
                            .full_match(simd, at - longest.offset as usize, at);
                    (covered, covering_offset) = (at..end, longest.offset);
                }
                *longest = Match {
                    len: (covered.end - at) as u32,
                    offset: covering_offset,
                };
            }
        }
        match_starts.push(matches.len() as u32);
    }

    /// Fills `path`. Positions in here count from the span's start.
    #[inline(always)]
    fn find_path(
        &mut self,
        simd: impl Simd,
        window: Window,
        span: Range<usize>,
        progress: Progress,
        prices: &Prices,
        enough: usize,
    ) {
        let Self {
            arrivals,
            histories,
            ..
        } = self;
        let run_price = |run: u32| prices.expected_token(run) + prices.long_run(run);
        arrivals.clear();
        arrivals.resize(span.len() + 1, Arrival::UNREACHED);
        histories.resize(span.len(), INITIAL_HISTORY);
        let run = (span.start - progress.anchor) as u32;
        arrivals[0] = Arrival {
            price: run_price(run),
            len: run,
            offset: 0,
        };
        histories[0] = progress.history;

        let mut here = 0;
        while here < span.len() {
            let (at, arrival) = (span.start + here, arrivals[here]);
            let run = arrival.literal_run();
            if arrival.offset != 0 {
                let from = here - arrival.len as usize;
                let before = &histories[from.saturating_sub(arrivals[from].literal_run() as usize)];
                histories[here] = remember(before, arrival.offset);
            }
            let history = &histories[here.saturating_sub(run as usize)];
            let ahead = &mut arrivals[here..];

            let price = arrival.price - run_price(run)
                + prices.literal(window.bytes()[at])
                + run_price(run + 1);
            if price < ahead[1].price {
                ahead[1] = Arrival {
                    price,
                    len: run + 1,
                    offset: 0,
                };
            }

            let base = arrival.price - prices.expected_token(run) + run_price(0);
            let mut offer = Offers {
                ahead,
                prices,
                run,
                enough,
                longest: MIN_MATCH - 1,
            };
            let word = window.u32(at);
            let mut ages = 0u32;
            for (age, &offset) in history.iter().enumerate() {
                ages |= u32::from((window.u32(at - offset as usize) ^ word) << 8 == 0) << age;
            }
            while ages != 0 {
                let age = ages.trailing_zeros() as usize % HISTORY;
                ages &= ages - 1;
                let offset = history[age];
                let len = window.match_up_to(simd, at - offset as usize, at, offer.ahead.len());
                offer.extend(len, offset, base + prices.repeat(age));
            }
            for found in &self.matches
                [self.match_starts[here] as usize..self.match_starts[here + 1] as usize]
            {
                offer.extend(
                    found.len as usize,
                    found.offset,
                    base + prices.offset(found.offset),
                );
            }
            here += if offer.longest >= enough {
                offer.longest
            } else {
                1
            };
        }

        self.path.clear();
        while here > 0 {
            let Arrival { len, offset, .. } = arrivals[here];
            here = here.saturating_sub(len as usize);
            if offset != 0 {
                self.path.push((span.start + here, Match { len, offset }));
            }
        }
        self.path.reverse();
    }

    fn count_path(
        &self,
        bytes: &[u8],
        span: Range<usize>,
        mut progress: Progress,
        counts: &mut Counts,
    ) {
        for &(at, Match { len, offset }) in &self.path {
            counts.add_literals(&bytes[progress.anchor.max(span.start)..at]);
            counts.add_sequence(
                (at - progress.anchor) as u32,
                len,
                offset,
                &progress.history,
            );
            progress = Progress {
                anchor: at + len as usize,
                history: remember(&progress.history, offset),
            };
        }
        counts.add_literals(&bytes[progress.anchor.max(span.start)..span.end]);
    }
}

/// The matches that leave one position. They come cheapest offset first, so each is offered only
/// at the lengths that none before it reached.
struct Offers<'a> {
    /// The arrivals from that position to the end of the span.
    ahead: &'a mut [Arrival],
    prices: &'a Prices,
    run: u32,
    enough: usize,
    longest: usize,
}

impl Offers<'_> {
    #[inline(always)]
    fn extend(&mut self, len: usize, offset: u32, price: u32) {
        let len = len.min(self.ahead.len() - 1);
        if len <= self.longest {
            return;
        }
        let shortest = if len >= self.enough {
            len
        } else {
            self.longest + 1
        };
        for (arrival, len) in self.ahead[shortest..=len].iter_mut().zip(shortest as u32..) {
            let price = price + self.prices.match_len(self.run, len);
            if price < arrival.price {
                *arrival = Arrival { price, len, offset };
            }
        }
        self.longest = len;
    }
}
