//! The parser by price: the cheapest path through a span's literals and matches.
//!
//! A span's matches are collected first. A pass then walks forward, keeping the cheapest ways to
//! reach every position, and what it chose sets the prices of the next span. A dearer way is kept
//! only if it leaves another offset in force, which may soon be repeated.

use std::ops::Range;

use super::prices::{BIT, Counts, History, Prices, remember};
use crate::codec::lz::layout::{HISTORY, INITIAL_HISTORY, Literals, MIN_MATCH};
use crate::codec::lz::simd::Simd;
use crate::codec::lz::window::Window;
use crate::codec::lz::writer::Writer;

const SPAN: usize = 32 << 10;
/// Of a position's matches, only this many are kept: the shortest ones and the longest.
const MAX_MATCHES: usize = 16;
/// Of a match that is long enough to take at once, only this many positions at each end are
/// shown to the source.
const INDEXED_ENDS: usize = 64;

/// The ways to each position that level 9 keeps. Level 8 keeps one.
pub const MOST_WAYS: usize = 4;

/// A way that costs this much more than the cheapest is not followed.
const SLACK: u32 = 16 * BIT;

/// Generous, since vectors grow by doubling.
pub const MEMORY: usize = 2
    * SPAN
    * (MAX_MATCHES * size_of::<Match>()
        + MOST_WAYS * (size_of::<History>() + size_of::<Arrival>())
        + 20);

#[derive(Clone, Copy)]
pub struct Match {
    pub len: u32,
    pub offset: u32,
}

/// Where the matches come from.
pub trait MatchSource<'a> {
    fn window(&self) -> Window<'a>;

    /// A match this long is taken without a second thought.
    fn enough(&self) -> usize;

    /// Takes note of `at`, which follows all earlier positions, and reports its matches, each longer
    /// than the one before. A length of `enough` or more may be short of the truth.
    fn insert(&mut self, simd: impl Simd, at: usize, report: impl FnMut(Match));
}

/// The last step of a path to a position.
#[derive(Clone, Copy)]
struct Arrival {
    /// Includes what the literals since the last match are expected to add to their sequence.
    price: u32,
    /// The offset of the last match, here or earlier.
    offset: u32,
    /// The literals since the last match. Zero if this step is a match.
    run: u32,
    /// The bytes that this step covers.
    len: u16,
    /// Which of the arrivals at the step's start it continues.
    way: u16,
}

const _: () = assert!(SPAN <= u16::MAX as usize);

impl Arrival {
    const UNREACHED: Self = Self {
        price: u32::MAX,
        offset: 0,
        run: 0,
        len: 0,
        way: 0,
    };

    /// Takes a place among `ways`, which are sorted by price and have different offsets, if it is
    /// cheap enough.
    #[inline(always)]
    fn compete<const WAYS: usize>(self, ways: &mut [Self; WAYS]) {
        if self.price >= ways[WAYS - 1].price {
            return;
        }
        let rival = ways[..WAYS - 1]
            .iter()
            .position(|way| way.offset == self.offset);
        let mut place = rival.unwrap_or(WAYS - 1);
        if self.price >= ways[place].price {
            return;
        }
        while place > 0 && self.price < ways[place - 1].price {
            ways[place] = ways[place - 1];
            place -= 1;
        }
        ways[place] = self;
    }
}

#[derive(Default)]
pub struct Storage {
    matches: Vec<Match>,
    /// For each position of the span, where its matches start, and then where the last one's end.
    match_starts: Vec<u32>,
    /// For each position, the ways to it, and the offsets in force after each.
    arrivals: Vec<Arrival>,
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
pub fn parse<'a, const WAYS: usize>(
    simd: impl Simd,
    mut source: impl MatchSource<'a>,
    storage: &mut Storage,
    writer: &mut Writer,
) {
    let window = source.window();
    let bytes = window.bytes();
    let mut counts = Counts::NONE;
    let mut progress = Progress {
        anchor: 0,
        history: INITIAL_HISTORY,
    };
    let mut start = 1;
    while start < window.search_end() {
        let span = start..window.search_end().min(start + SPAN);
        storage.collect_matches(simd, &mut source, span.clone());

        let sample = &bytes[start..span.end.min(start + SPAN / 8)];
        // The first span has no earlier one to learn from, so it learns from itself.
        for _ in 0..if start == 1 { 2 } else { 1 } {
            let has_differences =
                writer.allowed_literals() == Literals::Mixed && counts.favours_differences();
            let prices = Prices::new(&counts.clone().with_guess(sample), has_differences);
            counts.decay();
            storage.find_path::<WAYS>(
                simd,
                window,
                span.clone(),
                progress,
                &prices,
                source.enough(),
            );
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
    fn collect_matches<'a>(
        &mut self,
        simd: impl Simd,
        source: &mut impl MatchSource<'a>,
        span: Range<usize>,
    ) {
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
            source.insert(
                simd,
                at,
                #[inline(always)]
                |found| {
                    matches.truncate(first + MAX_MATCHES - 1);
                    matches.push(found);
                },
            );
            if let Some(longest) = matches[first..].last_mut()
                && longest.len as usize >= source.enough()
            {
                if at + longest.len as usize > covered.end {
                    let end = at
                        + source
                            .window()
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
    fn find_path<const WAYS: usize>(
        &mut self,
        simd: impl Simd,
        window: Window,
        span: Range<usize>,
        progress: Progress,
        prices: &Prices,
        enough: usize,
    ) {
        let run_price = |run: u32| prices.expected_token(run) + prices.long_run(run);
        self.arrivals.clear();
        self.arrivals
            .resize(WAYS * (span.len() + 1), Arrival::UNREACHED);
        self.histories.resize(WAYS * span.len(), INITIAL_HISTORY);
        let arrivals = self.arrivals.as_chunks_mut::<WAYS>().0;
        let histories = self.histories.as_chunks_mut::<WAYS>().0;
        let run = (span.start - progress.anchor) as u32;
        arrivals[0][0] = Arrival {
            price: run_price(run),
            offset: progress.history[0],
            run,
            len: 0,
            way: 0,
        };
        histories[0][0] = progress.history;

        let mut here = 0;
        while here < span.len() {
            let (at, cheapest, mut step) = (span.start + here, arrivals[here][0].price, 1);
            for way in 0..WAYS {
                let arrival = arrivals[here][way];
                if arrival.price - cheapest > SLACK {
                    break;
                }
                let mut history =
                    histories[here - usize::from(arrival.len)][usize::from(arrival.way)];
                if arrival.run == 0 && here > 0 {
                    history = remember(&history, arrival.offset);
                }
                histories[here][way] = history;

                let run = arrival.run;
                let literal = prices.literal(window.bytes(), at, arrival.offset);
                Arrival {
                    price: arrival.price - run_price(run) + literal + run_price(run + 1),
                    offset: arrival.offset,
                    run: run + 1,
                    len: 1,
                    way: way as u16,
                }
                .compete(&mut arrivals[here + 1]);

                let base = arrival.price - prices.expected_token(run) + run_price(0);
                let mut offer = Offers {
                    ahead: &mut arrivals[here..],
                    prices,
                    run,
                    way: way as u16,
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
                // A new offset makes the ways alike again, so only the cheapest takes one.
                if way == 0 {
                    let found =
                        self.match_starts[here] as usize..self.match_starts[here + 1] as usize;
                    for &Match { len, offset } in &self.matches[found] {
                        offer.extend(len as usize, offset, base + prices.offset(offset));
                    }
                }
                if offer.longest >= enough {
                    step = step.max(offer.longest);
                }
            }
            here += step;
        }

        self.path.clear();
        let mut way = 0;
        while here > 0 {
            let arrival = arrivals[here][way];
            (here, way) = (here - usize::from(arrival.len), usize::from(arrival.way));
            if arrival.run == 0 {
                let (len, offset) = (arrival.len.into(), arrival.offset);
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
            counts.add_literals(
                bytes,
                progress.anchor.max(span.start)..at,
                progress.history[0],
            );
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
        counts.add_literals(
            bytes,
            progress.anchor.max(span.start)..span.end,
            progress.history[0],
        );
    }
}

/// The matches that leave one position. They come cheapest offset first, so each is offered only
/// at the lengths that none before it reached, and for the sake of its offset at its whole length.
/// The dearer ways offer only that.
struct Offers<'a, const WAYS: usize> {
    /// The arrivals from that position to the end of the span.
    ahead: &'a mut [[Arrival; WAYS]],
    prices: &'a Prices,
    /// The literals before the matches, and the arrival that they continue.
    run: u32,
    way: u16,
    enough: usize,
    longest: usize,
}

impl<const WAYS: usize> Offers<'_, WAYS> {
    #[inline(always)]
    fn extend(&mut self, len: usize, offset: u32, price: u32) {
        let len = len.min(self.ahead.len() - 1);
        if len < MIN_MATCH || WAYS == 1 && len <= self.longest {
            return;
        }
        let shortest = if len >= self.enough || self.way > 0 {
            len
        } else {
            len.min(self.longest + 1)
        };
        for (ways, len) in self.ahead[shortest..=len].iter_mut().zip(shortest as u16..) {
            let price = price + self.prices.match_len(self.run, len.into());
            Arrival {
                price,
                offset,
                run: 0,
                len,
                way: self.way,
            }
            .compete(ways);
        }
        self.longest = self.longest.max(len);
    }
}
