//! One of the sorted sources that a view is merged from.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use super::catalog::Catalog;
use super::listing::Listing;
use super::run::Run;
use super::wanted::Wanted;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;

pub struct Layer {
    /// The number of its last segment. A layer lies over those with lower numbers.
    pub number: u32,
    source: Source,
}

enum Source {
    Cumulative(Box<Run>),
    Standalone(Listing),
}

impl Layer {
    /// `open_runs` is the number of runs in all layers, which share the memory.
    pub fn new(
        catalog: &Catalog,
        number: u32,
        wanted: &Arc<Wanted>,
        open_runs: u32,
    ) -> Result<Self> {
        let source = if catalog.history.is_standalone(number) {
            Source::Standalone(Listing::new(catalog, number, wanted, open_runs)?)
        } else {
            Source::Cumulative(Box::new(Run::new(catalog, number, wanted, open_runs)))
        };
        let mut layer = Self { number, source };
        layer.fill()?;
        Ok(layer)
    }

    pub fn is_standalone(&self) -> bool {
        matches!(self.source, Source::Standalone(_))
    }

    /// The layer's next few entries. There are none only at its end, or between `pop` and `fill`.
    pub fn ready(&self) -> &VecDeque<Entry> {
        match &self.source {
            Source::Cumulative(run) => &run.ready,
            Source::Standalone(listing) => &listing.ready,
        }
    }

    pub fn pop(&mut self) -> Option<Entry> {
        match &mut self.source {
            Source::Cumulative(run) => run.ready.pop_front(),
            Source::Standalone(listing) => listing.ready.pop_front(),
        }
    }

    /// Makes an entry ready, unless there are no more.
    pub fn fill(&mut self) -> Result<()> {
        match &mut self.source {
            Source::Cumulative(run) => run.fill(),
            Source::Standalone(listing) => listing.fill(),
        }
    }

    /// Passes over all that lies below `path`, as its next entry does.
    pub fn skip_below(&mut self, path: &[u8]) -> Result<()> {
        match &mut self.source {
            Source::Cumulative(run) => run.skip_past(path),
            Source::Standalone(listing) => listing.skip_below(path),
        }
    }
}

// A heap of layers, each with an entry ready, has the earliest path of the lowest layer on top.
impl Ord for Layer {
    fn cmp(&self, other: &Self) -> Ordering {
        name::compare(&other.ready()[0].path, &self.ready()[0].path)
            .then(other.number.cmp(&self.number))
    }
}

impl PartialOrd for Layer {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Layer {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Layer {}
