//! Moving live blocks to the new archive, each with the first entry that needs it.

use std::ops::Range;

use foldhash::HashMap;

use super::live::{LiveBlocks, MOST_WEIGHT_OF_A_BLOCK};
use super::plan::Entries;
use crate::format::chunks::StoredChunk;
use crate::format::note::FIRST_BORROWED;
use crate::format::records::Record;
use crate::model::entry::{Entry, Extent};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::index::catalog::Catalog;
use crate::write::{Batcher, CreateOptions, MAX_BATCH_WEIGHT, RelayedBlock};

/// Where an old block has gone.
#[derive(Clone, Copy)]
struct NewPlace {
    /// The index of the new segment, unless the block has stayed.
    segment: usize,
    /// The block's number there, and the number by which later segments borrow it.
    number: u32,
    borrowed: u32,
    offset: usize,
}

/// The block that the records now gathered will precede.
enum NextBlock {
    Copy(BlockKey),
    /// The live parts of several, and the sum of their lengths.
    Joined(Vec<(BlockKey, Vec<Range<usize>>)>, usize),
}

pub struct BlockMover {
    blocks: Blocks,
    live: LiveBlocks,
    /// The chunks that the old archive lists, each with its lister, by a block that it waits for.
    chunks: HashMap<BlockKey, Vec<(u32, StoredChunk)>>,
    places: HashMap<BlockKey, NewPlace>,
    segment: NewSegment,
}

#[derive(Default)]
struct NewSegment {
    index: usize,
    /// The number by which later segments will borrow its first block.
    first_borrowed: u32,
    has_packs: bool,
    blocks: u32,
    /// The old blocks in the new one that has begun.
    moved: Vec<BlockKey>,
    records: Vec<Record>,
    weight: usize,
    next_block: Option<NextBlock>,
}

impl BlockMover {
    /// `staying` has the segments and packs of a folder that stay where they are, each with the number
    /// by which its first block is borrowed.
    pub fn new(
        catalog: &Catalog,
        mut live: LiveBlocks,
        staying: &HashMap<u32, u32>,
    ) -> Result<Self> {
        let mut places = HashMap::default();
        for (&key @ (holder, number), block) in &mut live.blocks {
            if let Some(first) = staying.get(&holder) {
                let place = NewPlace {
                    segment: usize::MAX,
                    number,
                    borrowed: first + number,
                    offset: 0,
                };
                places.insert(key, place);
                block.is_repacked = false;
            }
        }
        let mut mover = Self {
            blocks: catalog.blocks.clone(),
            live,
            chunks: HashMap::default(),
            places,
            segment: NewSegment::default(),
        };
        if mover.places.len() < mover.live.blocks.len() {
            for holder in catalog.holders() {
                for chunk in catalog.chunks(holder)? {
                    mover.set_aside(holder, chunk);
                }
            }
        }
        Ok(mover)
    }

    /// Has a chunk that `holder` lists wait for the first of its live blocks that is yet to move, and
    /// gives it back if there is none.
    fn set_aside(&mut self, holder: u32, chunk: StoredChunk) -> Option<StoredChunk> {
        let mut keys = (chunk.extents.iter()).map(|extent| self.blocks.key(holder, extent.block));
        let is_due = |key: &_| self.live.blocks.contains_key(key) && !self.places.contains_key(key);
        let Some(key) = keys.find(is_due) else {
            return Some(chunk);
        };
        self.chunks.entry(key).or_default().push((holder, chunk));
        None
    }

    /// The options for the new segment with this index, and whether it shares with others.
    pub fn layout(&self, index: usize, mut options: CreateOptions) -> (CreateOptions, bool) {
        let layout = self.live.layouts[index];
        options.pack_len.take_if(|_| layout.has_stream);
        let options = options.block_size(layout.block_size);
        (options.dedup(layout.shared_extents), layout.shares)
    }

    /// Starts the new segment with this index, whose blocks go to packs if it `has_packs`.
    pub fn begin(&mut self, index: usize, first_borrowed: u32, has_packs: bool) {
        self.segment = NewSegment {
            index,
            first_borrowed,
            has_packs,
            ..NewSegment::default()
        };
    }

    /// Moves, in order, the blocks of the packs that `is_chosen` chooses, whichever step needs them.
    /// So they come together in new packs.
    pub fn gather(&mut self, feed: &mut Batcher, is_chosen: impl Fn(u32) -> bool) -> Result<()> {
        let keys = self.live.blocks.keys().copied();
        let is_due = |key: &BlockKey| is_chosen(key.0) && !self.places.contains_key(key);
        let mut keys = Vec::from_iter(keys.filter(is_due));
        keys.sort_unstable();
        for key in keys {
            if !self.can_join(key) {
                self.flush(feed)?;
                self.begin_block(key);
            }
            self.place(key);
        }
        self.flush(feed)
    }

    pub fn fill(&mut self, feed: &mut Batcher, entries: Entries) -> Result<()> {
        for entry in entries {
            self.add(entry?, feed)?;
        }
        self.flush(feed)
    }

    /// The chunks whose last blocks have just been placed, as the present segment lists them.
    fn take_chunks(&mut self) -> Vec<StoredChunk> {
        let mut listed = Vec::new();
        for key in std::mem::take(&mut self.segment.moved) {
            for (holder, chunk) in self.chunks.remove(&key).unwrap_or_default() {
                let Some(StoredChunk { id, extents }) = self.set_aside(holder, chunk) else {
                    continue;
                };
                let place = |&extent: &Extent| {
                    let moved = self.moved(self.blocks.key(holder, extent.block), extent);
                    moved.filter(|it| it.block < FIRST_BORROWED || self.segment.has_packs)
                };
                let extents = extents.iter().map(place).collect::<Option<_>>();
                listed.extend(extents.map(|extents| StoredChunk { id, extents }));
            }
        }
        listed
    }

    /// `extent` of the old block `key`, as the present segment names it.
    fn moved(&self, key: BlockKey, extent: Extent) -> Option<Extent> {
        let place = self.places.get(&key)?;
        let is_own = place.segment == self.segment.index;
        Some(Extent {
            block: if is_own { place.number } else { place.borrowed },
            offset: (place.offset + self.live.blocks[&key].new_offset(extent)?) as u32,
            len: extent.len,
        })
    }

    /// Each block that `entry` brings is preceded by a record of its own, as a pipe's reader needs.
    fn add(&mut self, mut entry: Entry, feed: &mut Batcher) -> Result<()> {
        let (extents, mut start) = (entry.take_extents(), 0);
        for extent in extents {
            if extent.is_hole() {
                entry.push_extent(extent);
                continue;
            }
            let key = self.blocks.key(entry.segment, extent.block);
            if !self.places.contains_key(&key) {
                if !self.can_join(key) {
                    if self.segment.next_block.is_some() && entry.data_len() > 0 {
                        let (mut part, size) = (entry.metadata(), entry.size);
                        (part.extents, part.size) = (entry.take_extents(), size);
                        self.segment.records.push(Record {
                            entry: part,
                            start,
                            closes: false,
                        });
                        start += size;
                    }
                    self.flush(feed)?;
                    self.begin_block(key);
                }
                self.place(key);
            }
            let moved = self.moved(key, extent);
            entry.push_extent(moved.expect("what an entry needs is live"));
        }
        self.segment.weight += entry.weight();
        self.segment.records.push(Record {
            entry,
            start,
            closes: true,
        });
        if self.segment.weight > MAX_BATCH_WEIGHT + MOST_WEIGHT_OF_A_BLOCK {
            self.flush(feed)?;
        }
        Ok(())
    }

    fn can_join(&self, key: BlockKey) -> bool {
        let (live, segment) = (&self.live.blocks[&key], &self.segment);
        let Some(NextBlock::Joined(_, len)) = segment.next_block else {
            return false;
        };
        live.is_repacked
            && len + live.live_len() <= self.live.layouts[segment.index].block_size
            && segment.weight <= MAX_BATCH_WEIGHT
    }

    fn begin_block(&mut self, key: BlockKey) {
        self.segment.blocks += 1;
        self.segment.next_block = Some(if self.live.blocks[&key].is_repacked {
            NextBlock::Joined(Vec::new(), 0)
        } else {
            NextBlock::Copy(key)
        });
    }

    /// Puts the old block `key` in the new block that has begun.
    fn place(&mut self, key: BlockKey) {
        let (segment, live, mut offset) = (&mut self.segment, &self.live.blocks[&key], 0);
        if let Some(NextBlock::Joined(parts, len)) = &mut segment.next_block {
            parts.push((key, live.ranges()));
            (offset, *len) = (*len, *len + live.live_len());
        }
        let place = NewPlace {
            segment: segment.index,
            number: segment.blocks - 1,
            borrowed: segment.first_borrowed + segment.blocks - 1,
            offset,
        };
        self.places.insert(key, place);
        segment.moved.push(key);
    }

    fn flush(&mut self, feed: &mut Batcher) -> Result<()> {
        let blocks = self.blocks.clone();
        let block = self.segment.next_block.take().map(|block| match block {
            NextBlock::Copy(key) => RelayedBlock::Coded(Box::new(move || {
                let coded = blocks.frames.coded(blocks.locate(key))?;
                coded.ok_or_else(|| lost(&blocks))
            })),
            NextBlock::Joined(parts, len) => RelayedBlock::Content(Box::new(move || {
                let mut content = Vec::with_capacity(len);
                for (key, ranges) in parts {
                    let slot = blocks.frames.slot(blocks.locate(key));
                    let original = blocks.frames.original(&slot)?.unwrap_or_default();
                    for range in ranges {
                        content
                            .extend_from_slice(original.get(range).ok_or_else(|| lost(&blocks))?);
                    }
                }
                Ok(content)
            })),
        });
        self.segment.weight = 0;
        let (records, chunks) = (
            std::mem::take(&mut self.segment.records),
            self.take_chunks(),
        );
        feed.relay(records, block, chunks)
    }
}

fn lost(blocks: &Blocks) -> Error {
    let archive = &blocks.frames.archive;
    let message = format_args!(
        "{} is damaged, so its blocks cannot be copied",
        archive.label
    );
    (archive.error(ErrorKind::Damaged, message)).with_remedy(Remedy::Repair)
}
