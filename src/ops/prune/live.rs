//! Which bytes of which blocks the snapshots that are kept still need.

use std::ops::Range;

use foldhash::HashMap;

use crate::model::entry::{Entry, Extent};
use crate::model::error::Result;
use crate::read::content::blocks::BlockKey;
use crate::read::index::catalog::Catalog;
use crate::read::index::run::Run;

/// A block is coded again, without its dead bytes, once they are more than one part in this many.
const TOLERATED_DEAD: usize = 8;

#[derive(Default)]
pub struct LiveBlock {
    /// In order and apart, each with the sum of the lengths of those before it.
    ranges: Vec<(Range<usize>, usize)>,
    /// The length of the whole block.
    len: usize,
}

impl LiveBlock {
    pub fn live_len(&self) -> usize {
        self.ranges
            .last()
            .map_or(0, |(range, before)| before + range.len())
    }

    pub fn is_repacked(&self) -> bool {
        self.len.saturating_sub(self.live_len()) * TOLERATED_DEAD > self.len
    }

    pub fn ranges(&self) -> Vec<Range<usize>> {
        self.ranges.iter().map(|(range, _)| range.clone()).collect()
    }

    /// Where `extent` will start in what becomes of the block, unless some of it is left out.
    pub fn new_offset(&self, extent: Extent) -> Option<usize> {
        let wanted = extent.range();
        if !self.is_repacked() {
            return Some(wanted.start);
        }
        let (range, before) = self
            .ranges
            .get(self.ranges.partition_point(|(it, _)| it.end < wanted.end))?;
        Some(before + wanted.start.checked_sub(range.start)?)
    }

    fn add(&mut self, new: Range<usize>) {
        match self.ranges.last_mut() {
            Some((last, _)) if (last.start..=last.end).contains(&new.start) => {
                last.end = last.end.max(new.end)
            }
            _ => self.ranges.push((new, 0)),
        }
    }

    fn put_in_order(&mut self) {
        let (mut ranges, mut total) = (std::mem::take(&mut self.ranges), 0);
        ranges.sort_unstable_by_key(|(range, _)| range.start);
        ranges.into_iter().for_each(|(range, _)| self.add(range));
        for (range, before) in &mut self.ranges {
            (*before, total) = (total, total + range.len());
        }
    }
}

/// The blocks that `entries` need.
pub fn live_blocks(
    catalog: &Catalog,
    entries: impl Iterator<Item = Result<Entry>>,
) -> Result<HashMap<BlockKey, LiveBlock>> {
    let mut live = HashMap::<_, LiveBlock>::default();
    for entry in entries {
        let entry = entry?;
        for (_, extent) in entry.data_extents() {
            live.entry(catalog.blocks.key(entry.segment, extent.block))
                .or_default()
                .add(extent.range());
        }
    }
    live.values_mut().for_each(LiveBlock::put_in_order);
    // Every byte of a block was stored for some entry of its segment, so the index knows its length.
    for segment in 0..catalog.segments.len() as u32 {
        let mut run = Run::of_segment(catalog, segment);
        while let Some(entry) = run.next_entry()? {
            for (_, extent) in entry.data_extents() {
                if let Some(block) = live.get_mut(&catalog.blocks.key(segment, extent.block)) {
                    block.len = block.len.max(extent.range().end);
                }
            }
        }
    }
    Ok(live)
}
