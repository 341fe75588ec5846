//! Deciding which bytes of a batch are stored, and where the others already are.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::allowance::ExtentAllowance;
use super::anchors::{self, Anchor};
use super::chunks::{self, Chunk, LEAST_CUT};
use super::history::{History, Repeat};
use super::known::KnownChunks;
use crate::codec::cpu::Backend;
use crate::codec::lz::simd::Isa;
use crate::format::chunks::StoredChunk;
use crate::format::records::Record;
use crate::model::entry::Extent;
use crate::model::error::Result;
use crate::runtime::budget::{Budget, Charge};

/// The repeats in each [`LEAST_CUT`] bytes of a file come from at most this many blocks. So a small
/// file lies in four at most, and a reader of a large one does not hop among more than it can hold.
const MOST_SOURCES: usize = 3;

/// What can be learnt of a batch without knowing those before it.
pub struct Survey {
    chunks: Vec<Chunk>,
    anchors: Vec<Anchor>,
}

impl Survey {
    pub fn new<'a>(
        backend: Backend,
        records: impl Iterator<Item = &'a Record>,
        data: &[u8],
        seed: u64,
    ) -> Self {
        let (chunks, mut seen) = (chunks::cut(records, data, seed), HashSet::new());
        let distinct = (chunks.iter())
            .filter(|chunk| chunk.id.is_some_and(|id| seen.insert(id)))
            .map(|chunk| chunk.extent.range());
        let anchors = anchors::find(Isa::new(backend), data, distinct);
        Self { chunks, anchors }
    }
}

/// What has become of a batch.
pub struct SharedBatch {
    batch: u32,
    /// All extents in order, each with the number of its record.
    pub extents: Vec<(usize, Extent)>,
    /// The ranges of the content that make up the block, and the sum of their lengths.
    kept: Vec<Range<usize>>,
    pub len: usize,
    /// The chunks that are new, if the segment is to list them.
    pub chunks: Vec<StoredChunk>,
}

impl SharedBatch {
    /// Adds `range` to the block, and returns where it will be.
    fn keep(&mut self, range: Range<usize>) -> Extent {
        let extent = Extent {
            block: self.batch,
            offset: self.len as u32,
            len: range.len() as u64,
        };
        self.len += range.len();
        push_joined(&mut self.kept, range);
        extent
    }

    /// Keeps what `repeats` leave of `range`, and adds the extents of all of it to `extents`.
    fn keep_between(&mut self, repeats: &[Repeat], range: Range<usize>, extents: &mut Vec<Extent>) {
        let first = repeats.partition_point(|repeat| repeat.end() <= range.start);
        let mut done = range.start;
        for repeat in (repeats[first..].iter()).take_while(|repeat| repeat.offset < range.end) {
            let covered = repeat.offset.max(done)..repeat.end().min(range.end);
            if covered.start > done {
                extents.push(self.keep(done..covered.start));
            }
            done = covered.end;
            extents.push(repeat.source_of(covered));
        }
        if done < range.end {
            extents.push(self.keep(done..range.end));
        }
    }

    /// Moves the block's bytes to the start of the batch's content.
    pub fn close_gaps(&self, data: &mut [u8]) {
        let mut end = 0;
        for range in &self.kept {
            if range.start > end {
                data.copy_within(range.clone(), end);
            }
            end += range.len();
        }
    }
}

/// What a segment has stored so far.
pub struct Deduplicator {
    pub known: KnownChunks,
    /// How many chunks this segment has stored, if it is to list them.
    listed: Option<usize>,
    history: History,
    allowance: ExtentAllowance,
    /// For `known`, and the chunks that are listed.
    charge: Charge,
}

impl Deduplicator {
    /// `known` is what earlier segments hold, if this one is to list its chunks as they did.
    /// `history` is given what that leaves of `budget`.
    pub fn new(
        known: Option<KnownChunks>,
        history: impl FnOnce(&Budget) -> Result<History>,
        budget: &Budget,
    ) -> Result<Self> {
        let mut charge = budget.charge("the table of the chunks that are stored");
        charge.set(known.as_ref().map_or(0, KnownChunks::memory))?;
        Ok(Self {
            listed: known.as_ref().map(|_| 0),
            known: known.unwrap_or_default(),
            history: history(budget)?,
            allowance: ExtentAllowance::new(),
            charge,
        })
    }

    /// Takes the next batch.
    pub fn share(&mut self, batch: u32, data: &[u8], survey: &Survey) -> Result<SharedBatch> {
        let mut shared = SharedBatch {
            batch,
            extents: Vec::with_capacity(survey.chunks.len()),
            kept: Vec::new(),
            len: 0,
            chunks: Vec::new(),
        };
        let section = |chunk: &Chunk| (chunk.part, chunk.position / LEAST_CUT);
        let mut extents = Vec::new();
        for chunks in survey.chunks.chunk_by(|a, b| section(a) == section(b)) {
            let repeats = self.repeats_in(chunks, data, &survey.anchors);
            for chunk in chunks {
                self.place(chunk, &repeats, &mut shared, &mut extents);
                (shared.extents).extend(extents.drain(..).map(|extent| (chunk.part, extent)));
            }
        }
        (self.history).push(batch, data, &shared.kept, &survey.anchors)?;
        let listed = self.listed.unwrap_or(0) * size_of::<StoredChunk>() * 3 / 2;
        self.charge.set(self.known.memory() + listed as u64)?;
        Ok(shared)
    }

    /// The repeats to take in those of `chunks` that are new.
    fn repeats_in(&self, chunks: &[Chunk], data: &[u8], anchors: &[Anchor]) -> Vec<Repeat> {
        let (mut new, mut repeats) = (Vec::new(), Vec::new());
        for chunk in chunks {
            if chunk.id.is_some_and(|id| !self.known.contains(&id)) {
                push_joined(&mut new, chunk.extent.range());
            }
        }
        let least = self.allowance.least_repeat();
        for range in new {
            self.history.find(data, range, anchors, least, &mut repeats);
        }
        keep_best_sources(&mut repeats);
        repeats
    }

    /// Fills `extents`, which is empty, with those of `chunk`.
    fn place(
        &mut self,
        chunk: &Chunk,
        repeats: &[Repeat],
        shared: &mut SharedBatch,
        extents: &mut Vec<Extent>,
    ) {
        let Chunk { extent, .. } = *chunk;
        if extent.is_hole() {
            return extents.push(extent);
        }
        if let Some(id) = &chunk.id {
            self.known.get(id, extent.len, extents);
        }
        let is_known = extents.iter().map(|it| it.len).sum::<u64>() == extent.len;
        if !is_known || !self.allowance.allows_copy(extents.len()) {
            extents.clear();
            shared.keep_between(repeats, extent.range(), extents);
            if let Some(id) = chunk.id {
                self.known.insert(id, extents);
                if let Some(listed) = &mut self.listed {
                    *listed += 1;
                    shared.chunks.push(StoredChunk {
                        id,
                        extents: extents[..].into(),
                    });
                }
            }
        }
        (self.allowance).record(chunk.position, extent.len, extents.len());
    }
}

/// Drops the repeats of all but the [`MOST_SOURCES`] blocks that give the most bytes.
fn keep_best_sources(repeats: &mut Vec<Repeat>) {
    let mut bytes_from = BTreeMap::new();
    for Repeat { source, .. } in &*repeats {
        *bytes_from.entry(source.block).or_insert(0) += source.len;
    }
    let mut best = Vec::from_iter(bytes_from);
    best.sort_by_key(|&(_, bytes)| Reverse(bytes));
    best.truncate(MOST_SOURCES);
    repeats.retain(|repeat| best.iter().any(|&(block, _)| block == repeat.source.block));
}

fn push_joined(ranges: &mut Vec<Range<usize>>, range: Range<usize>) {
    match ranges.last_mut() {
        Some(last) if last.end == range.start => last.end = range.end,
        _ => ranges.push(range),
    }
}
