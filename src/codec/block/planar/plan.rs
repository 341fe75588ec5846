//! Decides which of a block's arrays are better off as planes than left to matches.
//!
//! Each test is costlier than the one before, and sees only what that has passed: a glance at each
//! page, a trial of a few slices, a search for far repeats, and last the fitting of layouts.

use super::trial::{Forecast, SLICE};
use crate::codec::planes::{self, Kernels, Repeats, Run, RunFinder, Span};

/// Arrays are looked into if they fill one part in this many of the block.
const LEAST_SHARE: usize = 32;

/// Repetitive runs are mostly the tables of programs, which matches serve well. They are looked
/// into only where runs fill one part in this many of the block, or where one is this long.
const LEAST_REPETITIVE_SHARE: usize = 3;
const LONG_RUN: usize = 256 << 10;

/// The method costs both coders a copy of the block, so it must save one part in this many.
const LEAST_SAVING: usize = 256;

/// The bytes that a far match costs, and what it costs as one match in each of a few planes.
const MATCH_PRICE: usize = 4;
const PLANAR_MATCH_PRICE: usize = 3 * MATCH_PRICE;

pub struct Plan {
    pub spans: Vec<Span>,
    /// Whether the planes are known to have long repeats.
    pub has_repeats: bool,
    /// If the block codes to less than this, no other method need be tried.
    pub sure_below: usize,
}

/// What planes promise for some runs.
struct Prospect {
    saving: usize,
    has_repeats: bool,
    sure_below: usize,
}

impl Plan {
    /// The plan for `block`, if any of it is worth splitting.
    pub fn new(
        kernels: Kernels,
        block: &[u8],
        mut forecast: impl FnMut(&[Run]) -> Option<Forecast>,
    ) -> Option<Self> {
        let finder = RunFinder::new(kernels, block);
        let mut runs = finder.runs();
        if Run::total(&runs) < block.len() / LEAST_REPETITIVE_SHARE {
            runs.retain(|run| !run.pattern.is_repetitive() || run.bytes.len() >= LONG_RUN);
        }
        // Runs of one kind are taken or left together, which keeps the copies of an array together.
        let (repetitive, varied): (Vec<_>, _) = runs
            .into_iter()
            .partition(|run| run.pattern.is_repetitive());
        let (mut taken, mut prospects) = (Vec::new(), Vec::new());
        for runs in [varied, repetitive] {
            if Run::total(&runs) > block.len() / LEAST_SHARE
                && let Some(forecast) = forecast(&runs)
                && let Some(prospect) = Prospect::new(kernels, block, &runs, forecast)
            {
                taken.extend(runs);
                prospects.push(prospect);
            }
        }
        let saving: usize = prospects.iter().map(|prospect| prospect.saving).sum();
        if saving <= block.len() / LEAST_SAVING {
            return None;
        }
        taken.sort_by_key(|run| run.bytes.start);
        finder.trace_ends(&mut taken);
        let plan = Self {
            spans: planes::spans(kernels, block, &taken),
            has_repeats: prospects.iter().any(|prospect| prospect.has_repeats),
            sure_below: prospects.iter().map(|prospect| prospect.sure_below).min()?,
        };
        (!plan.spans.is_empty()).then_some(plan)
    }
}

impl Prospect {
    fn new(kernels: Kernels, block: &[u8], runs: &[Run], forecast: Forecast) -> Option<Self> {
        let less_a_part = |size: usize, parts: usize| size - size / parts;
        let len = Run::total(runs);
        let fills_block = len >= less_a_part(block.len(), 8);
        // The more that matches do, and the more mixed the block is, the less a sample says.
        let is_repetitive = runs[0].pattern.is_repetitive();
        let margin = match (is_repetitive, fills_block) {
            (false, _) => 24,
            (true, true) => 8,
            (true, false) => 4,
        };
        let least_margin = if fills_block { 24 } else { margin };
        if forecast.as_planes >= less_a_part(forecast.as_they_are, least_margin) {
            return None;
        }

        let repeats = Repeats::find(kernels, block, runs, SLICE / 2);
        let rival = repeats.discount(forecast.as_they_are, len, MATCH_PRICE);
        let as_planes = repeats.discount(forecast.as_planes, len, PLANAR_MATCH_PRICE);
        if as_planes >= less_a_part(rival, least_margin) {
            return None;
        }
        let sure_below = if fills_block {
            // The block's real size then shows whether the forecast was right.
            less_a_part(rival, margin) + (block.len() - len) / 4
        } else if forecast.as_planes < less_a_part(rival, margin) {
            usize::MAX
        } else {
            // The planes win only if they match as well, which copies of unlike layouts would not.
            0
        };
        Some(Self {
            saving: rival - as_planes,
            has_repeats: repeats.are_long(),
            sure_below,
        })
    }
}
