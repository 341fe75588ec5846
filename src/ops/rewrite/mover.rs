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
    /// The index of the new segment.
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
    Pack(Vec<(BlockKey, Vec<Range<usize>>)>, usize),
}

pub struct BlockMover {
    blocks: Blocks,
    live: LiveBlocks,
    /// The chunks that the old archive lists, by the block that each starts in.
    chunks: HashMap<BlockKey, Vec<StoredChunk>>,
    places: HashMap<BlockKey, NewPlace>,
    segment: NewSegment,
}

#[derive(Default)]
struct NewSegment {
    index: usize,
    /// The number by which later segments will borrow its first block.
    first_borrowed: u32,
    blocks: u32,
    moved: Vec<BlockKey>,
    records: Vec<Record>,
    weight: usize,
    next_block: Option<NextBlock>,
}

impl BlockMover {
    pub fn new(catalog: &Catalog, live: LiveBlocks) -> Result<Self> {
        let mut chunks = HashMap::<_, Vec<_>>::default();
        for segment in 0..catalog.segments.len() as u32 {
            for chunk in catalog.chunks(segment)? {
                let key = (segment, chunk.extents[0].block);
                if live.blocks.contains_key(&key) {
                    chunks.entry(key).or_default().push(chunk);
                }
            }
        }
        Ok(Self {
            blocks: catalog.blocks.clone(),
            live,
            chunks,
            places: HashMap::default(),
            segment: NewSegment::default(),
        })
    }

    /// The options for the new segment with this index, and whether it shares with others.
    pub fn layout(&self, index: usize, options: CreateOptions) -> (CreateOptions, bool) {
        let layout = self.live.layouts[index];
        let options = options.block_size(layout.block_size);
        (options.dedup(layout.shared_extents), layout.shares)
    }

    /// Feeds the new segment with this index, and returns the chunks for it to list.
    pub fn fill(
        &mut self,
        feed: &mut Batcher,
        index: usize,
        first_borrowed: u32,
        entries: Entries,
    ) -> Result<Vec<StoredChunk>> {
        self.segment = NewSegment {
            index,
            first_borrowed,
            ..NewSegment::default()
        };
        for entry in entries {
            self.add(entry?, feed)?;
        }
        self.flush(feed)?;
        let mut listed = Vec::new();
        for key in std::mem::take(&mut self.segment.moved) {
            for StoredChunk { id, extents } in self.chunks.remove(&key).unwrap_or_default() {
                let own = |&extent: &Extent| {
                    let moved = self.moved((key.0, extent.block), extent);
                    moved.filter(|it| it.block < FIRST_BORROWED)
                };
                let extents = extents.iter().map(own).collect::<Option<_>>();
                listed.extend(extents.map(|extents| StoredChunk { id, extents }));
            }
        }
        Ok(listed)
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
                if !self.fits_in_pack(key) {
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

    fn fits_in_pack(&self, key: BlockKey) -> bool {
        let (live, segment) = (&self.live.blocks[&key], &self.segment);
        let Some(NextBlock::Pack(_, len)) = segment.next_block else {
            return false;
        };
        live.is_repacked
            && len + live.live_len() <= self.live.layouts[segment.index].block_size
            && segment.weight <= MAX_BATCH_WEIGHT
    }

    fn begin_block(&mut self, key: BlockKey) {
        self.segment.blocks += 1;
        self.segment.next_block = Some(if self.live.blocks[&key].is_repacked {
            NextBlock::Pack(Vec::new(), 0)
        } else {
            NextBlock::Copy(key)
        });
    }

    /// Puts the old block `key` in the new block that has begun.
    fn place(&mut self, key: BlockKey) {
        let (segment, live, mut offset) = (&mut self.segment, &self.live.blocks[&key], 0);
        if let Some(NextBlock::Pack(parts, len)) = &mut segment.next_block {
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
            NextBlock::Pack(parts, len) => RelayedBlock::Content(Box::new(move || {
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
        feed.relay(std::mem::take(&mut self.segment.records), block)
    }
}

fn lost(blocks: &Blocks) -> Error {
    let origin = &blocks.frames.origin;
    let message = format_args!(
        "{} is damaged, so its blocks cannot be copied",
        origin.label
    );
    (origin.error(ErrorKind::Damaged, message)).with_remedy(Remedy::Repair)
}
