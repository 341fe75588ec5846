//! Deciding which bytes of a batch are stored, and where the others already are.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use super::allowance::ExtentAllowance;
use super::chunks::{self, Chunk, push_joined};
use super::known::ChunkPlaces;
use super::new_content::NewContent;
use super::repeat::{self, Repeat};
use super::search::Match;
use crate::format::chunks::StoredChunk;
use crate::model::entry::Extent;
use crate::model::error::Result;
use crate::runtime::budget::Charge;

/// The repeats in each [section](chunks::sections) of a file come from at most this many blocks. So a small
/// file lies in four at most, and a reader of a large one does not hop among more than it can hold.
const MOST_SOURCES: usize = 3;

/// What has become of a batch.
pub struct SharedBatch {
    pub batch: u32,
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
        let mut done = range.start;
        for repeat in repeat::within(repeats, range.clone()) {
            if repeat.offset > done {
                extents.push(self.keep(done..repeat.offset));
            }
            done = repeat.end();
            extents.push(repeat.source);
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

/// Where a segment has stored its chunks so far.
pub struct Placer {
    pub places: ChunkPlaces,
    /// How many chunks this segment has stored, if it is to list them.
    listed: Option<usize>,
    allowance: ExtentAllowance,
    /// For `places`, and the chunks that are listed.
    charge: Charge,
}

impl Placer {
    pub fn new(places: ChunkPlaces, lists_chunks: bool, mut charge: Charge) -> Result<Self> {
        charge.set(places.memory())?;
        Ok(Self {
            places,
            listed: lists_chunks.then_some(0),
            allowance: ExtentAllowance::new(),
            charge,
        })
    }

    /// Takes the next batch, and notes in `content` where its new chunks have gone.
    #[inline(never)] // A profile shows the turn by this name.
    pub fn place(
        &mut self,
        batch: u32,
        chunks: &[Chunk],
        mut matches: &[Match],
        content: &NewContent,
    ) -> Result<SharedBatch> {
        let mut shared = SharedBatch {
            batch,
            extents: Vec::with_capacity(chunks.len()),
            kept: Vec::new(),
            len: 0,
            chunks: Vec::new(),
        };
        let (mut extents, mut new_places) = (Vec::new(), Vec::<Repeat>::new());
        for section in chunks::sections(chunks) {
            let last_new = section.iter().rfind(|chunk| chunk.is_new);
            let end = last_new.map_or(0, |chunk| chunk.extent.range().end);
            let own;
            (own, matches) = matches.split_at(matches.partition_point(|it| it.offset < end));
            let repeats = self.repeats_of(own);
            for chunk in section {
                self.place_chunk(chunk, &repeats, &mut shared, &mut extents);
                for source in extents.drain(..) {
                    shared.extents.push((chunk.part, source));
                    if chunk.is_new {
                        let offset = new_places.last().map_or(0, |last| last.end());
                        Repeat { offset, source }.join_to(&mut new_places);
                    }
                }
            }
        }
        content.places.get_or_init(|| new_places);
        let listed = self.listed.unwrap_or(0) * size_of::<StoredChunk>() * 3 / 2;
        self.charge.set(self.places.memory() + listed as u64)?;
        Ok(shared)
    }

    /// The repeats to take, given the matches of one section.
    fn repeats_of(&self, matches: &[Match]) -> Vec<Repeat> {
        let mut repeats = Vec::new();
        for repeat in matches.iter().flat_map(Match::repeats) {
            repeat.join_to(&mut repeats);
        }
        let least = self.allowance.least_repeat() as u64;
        repeats.retain(|repeat| repeat.source.len >= least);
        keep_best_sources(&mut repeats);
        repeats
    }

    /// Fills `extents`, which is empty, with those of `chunk`.
    fn place_chunk(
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
        if chunk.id.is_some() {
            self.places.get(chunk.number, extent.len, extents);
        }
        let is_known = extents.iter().map(|it| it.len).sum::<u64>() == extent.len;
        if !is_known || !self.allowance.allows_copy(extents.len()) {
            extents.clear();
            shared.keep_between(repeats, extent.range(), extents);
            if let Some(id) = chunk.id {
                self.places.set(chunk.number, extents);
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
    if repeats.len() <= MOST_SOURCES {
        return;
    }
    let mut bytes_from = BTreeMap::new();
    for Repeat { source, .. } in &*repeats {
        *bytes_from.entry(source.block).or_insert(0) += source.len;
    }
    let mut best = Vec::from_iter(bytes_from);
    best.sort_by_key(|&(_, bytes)| Reverse(bytes));
    best.truncate(MOST_SOURCES);
    repeats.retain(|repeat| best.iter().any(|&(block, _)| block == repeat.source.block));
}
