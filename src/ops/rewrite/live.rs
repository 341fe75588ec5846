//! Which bytes of which blocks a rewritten archive still needs.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::plan::{Plan, Step};
use crate::model::entry::{EntryKind, Extent};
use crate::model::error::Result;
use crate::read::content::blocks::BlockKey;
use crate::read::index::catalog::Catalog;
use crate::read::index::run::Run;
use crate::write::MAX_BATCH_WEIGHT;

/// The most that the entries of one block weigh in a segment whose extents are not shared.
pub const MOST_WEIGHT_OF_A_BLOCK: usize = 3 * MAX_BATCH_WEIGHT;

/// What becomes of a block that holds bytes which no entry needs.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(all(feature = "backup", feature = "tar")), allow(dead_code))]
pub enum DeadBytes {
    /// The block is copied.
    Keep,
    /// The block is coded again without the dead bytes if they are over an eighth of it.
    Reclaim,
    /// The block is always coded again without the dead bytes.
    Purge,
}

#[derive(Default)]
pub struct LiveBlock {
    /// In order and apart, each with the sum of the lengths of those before it.
    ranges: Vec<(Range<usize>, usize)>,
    pub is_repacked: bool,
    /// The index of the first step that needs it.
    pub first_step: usize,
}

impl LiveBlock {
    pub fn live_len(&self) -> usize {
        self.ranges
            .last()
            .map_or(0, |(range, before)| before + range.len())
    }

    pub fn ranges(&self) -> Vec<Range<usize>> {
        self.ranges.iter().map(|(range, _)| range.clone()).collect()
    }

    /// Where `extent` will start in what becomes of the block, unless some of it is left out.
    pub fn new_offset(&self, extent: Extent) -> Option<usize> {
        let wanted = extent.range();
        if !self.is_repacked {
            return Some(wanted.start);
        }
        let (range, before) = self
            .ranges
            .get(self.ranges.partition_point(|(it, _)| it.end < wanted.end))?;
        Some(before + wanted.start.checked_sub(range.start)?)
    }

    /// Whether an entry needs all of `extent`.
    #[cfg(feature = "backup")]
    pub fn covers(&self, extent: Extent) -> bool {
        let wanted = extent.range();
        let index = self.ranges.partition_point(|(it, _)| it.end < wanted.end);
        (self.ranges.get(index)).is_some_and(|(range, _)| range.start <= wanted.start)
    }

    fn add(&mut self, new: Range<usize>) {
        // Full listings name the same ranges again and again.
        if self.ranges.len() >= 64 && self.ranges.len() == self.ranges.capacity() {
            self.put_in_order();
            self.ranges.reserve(self.ranges.len());
        }
        push_joined(&mut self.ranges, new);
    }

    fn put_in_order(&mut self) {
        let (mut ranges, mut total) = (std::mem::take(&mut self.ranges), 0);
        ranges.sort_unstable_by_key(|(range, _)| range.start);
        for (range, _) in ranges {
            push_joined(&mut self.ranges, range);
        }
        for (range, before) in &mut self.ranges {
            (*before, total) = (total, total + range.len());
        }
    }
}

fn push_joined(ranges: &mut Vec<(Range<usize>, usize)>, new: Range<usize>) {
    match ranges.last_mut() {
        Some((last, _)) if (last.start..=last.end).contains(&new.start) => {
            last.end = last.end.max(new.end);
        }
        _ => ranges.push((new, 0)),
    }
}

/// What a new segment's header must allow, given the blocks that move to it.
#[derive(Clone, Copy)]
pub struct Layout {
    pub block_size: usize,
    /// Whether an entry needs a block that an earlier entry has brought.
    pub shared_extents: bool,
    /// Whether it borrows or lends blocks.
    pub shares: bool,
    /// Whether it has a stream, whose blocks must be its own.
    pub has_stream: bool,
}

pub struct LiveBlocks {
    pub blocks: HashMap<BlockKey, LiveBlock>,
    /// One for each step.
    pub layouts: Vec<Layout>,
}

impl LiveBlocks {
    pub fn find(plan: &Plan, dead_bytes: DeadBytes) -> Result<Self> {
        let mut live = Self {
            blocks: HashMap::default(),
            layouts: Vec::new(),
        };
        for step in &plan.steps {
            live.add_step(plan, step)?;
        }
        live.blocks.values_mut().for_each(LiveBlock::put_in_order);
        let catalog = &plan.catalog;
        let keys = live.blocks.keys().copied();
        let unstated = Vec::from_iter(keys.filter(|&key| stated_length(catalog, key).is_none()));
        let lengths = match dead_bytes {
            DeadBytes::Keep => return Ok(live),
            _ if unstated.is_empty() => HashMap::default(),
            DeadBytes::Reclaim => indexed_lengths(catalog)?,
            DeadBytes::Purge => true_lengths(catalog, unstated)?,
        };
        for (key, block) in &mut live.blocks {
            let len = stated_length(catalog, *key).or(lengths.get(key).copied());
            let len = len.unwrap_or(0);
            let dead = len.saturating_sub(block.live_len());
            let tolerated = if dead_bytes == DeadBytes::Purge {
                0
            } else {
                len / 8
            };
            block.is_repacked = dead > tolerated;
        }
        Ok(live)
    }

    fn add_step(&mut self, plan: &Plan, step: &Step) -> Result<()> {
        let catalog = &plan.catalog;
        let old = &catalog.segments[step.first as usize..=step.last as usize];
        let mut layout = Layout {
            block_size: catalog.segments[step.last as usize].header.block_size,
            shared_extents: false,
            shares: (old.iter()).any(|it| it.note.chunk_lists.is_some() || it.header.borrows),
            has_stream: false,
        };
        // The block that came last, with the weight of the entries since.
        let (mut newest, mut weight, mut links) = (None, 0, HashSet::default());
        for entry in plan.old_entries(step)? {
            let entry = entry?;
            layout.has_stream |= entry.kind == EntryKind::Stream;
            let is_later_name = entry.link != 0 && !links.insert((entry.segment, entry.link));
            for (_, extent) in entry.data_extents() {
                let key = catalog.blocks.key(entry.segment, extent.block);
                if !self.blocks.contains_key(&key) {
                    let size = catalog.holder(key.0).header.block_size;
                    layout.block_size = layout.block_size.max(size);
                    (newest, weight) = (Some(key), 0);
                    self.blocks.entry(key).or_default().first_step = self.layouts.len();
                } else if newest != Some(key) || weight > MOST_WEIGHT_OF_A_BLOCK {
                    layout.shared_extents |= !is_later_name;
                }
                self.blocks.entry(key).or_default().add(extent.range());
            }
            weight += entry.weight();
        }
        self.layouts.push(layout);
        Ok(())
    }
}

/// The original length of a pack's block, which its note gives.
pub fn stated_length(catalog: &Catalog, (holder, number): BlockKey) -> Option<usize> {
    let lens = &catalog.holder(holder).note.block_lens;
    lens.get(number as usize).map(|&len| len as usize)
}

/// How far into each block any entry reaches. A block that an earlier prune has left with dead bytes
/// at its end is longer than that.
fn indexed_lengths(catalog: &Catalog) -> Result<HashMap<BlockKey, usize>> {
    let mut lengths = HashMap::<_, usize>::default();
    for segment in 0..catalog.segments.len() as u32 {
        let mut run = Run::of_segment(catalog, segment);
        while let Some(entry) = run.next_entry()? {
            for (_, extent) in entry.data_extents() {
                let key = catalog.blocks.key(segment, extent.block);
                let len = lengths.entry(key).or_default();
                *len = extent.range().end.max(*len);
            }
        }
    }
    Ok(lengths)
}

/// The lengths that the blocks themselves state, which takes reading them.
fn true_lengths(catalog: &Catalog, mut keys: Vec<BlockKey>) -> Result<HashMap<BlockKey, usize>> {
    let blocks = &catalog.blocks;
    keys.sort_unstable();
    let measure = |key| {
        let header = blocks.frames.coded(blocks.locate(key))?.map(|it| it.0);
        Ok((key, header.map_or(0, |it| it.original_len as usize)))
    };
    let lengths = catalog.archive().context.pool.map(keys, measure);
    lengths.into_iter().collect()
}
