//! Moving live blocks to the new archive, each with the first entry that needs it.

use std::ops::Range;

use foldhash::HashMap;

use super::live::LiveBlock;
use crate::format::chunks::StoredChunk;
use crate::model::entry::{Entry, Extent, LinkKey};
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::index::catalog::Catalog;
use crate::write::{Batcher, MAX_BATCH_WEIGHT, RelayedBlock};

/// Where an old block has gone.
#[derive(Clone, Copy)]
struct NewPlace {
    /// The number by which later segments borrow it.
    borrowed: u32,
    offset: usize,
}

/// The block that the entries now gathered will precede.
enum NextBlock {
    Copy(BlockKey),
    /// The live parts of several, and the sum of their lengths.
    Pack(Vec<(BlockKey, Vec<Range<usize>>)>, usize),
}

pub struct BlockMover {
    blocks: Blocks,
    block_size: usize,
    live: HashMap<BlockKey, LiveBlock>,
    /// The chunks that the old archive lists, by the block that each starts in.
    chunks: HashMap<BlockKey, Vec<StoredChunk>>,
    places: HashMap<BlockKey, NewPlace>,
    segment: NewSegment,
}

#[derive(Default)]
struct NewSegment {
    /// The number by which later segments will borrow its first block.
    first: u32,
    blocks: u32,
    moved: Vec<BlockKey>,
    links: HashMap<LinkKey, u64>,
    entries: Vec<Entry>,
    weight: usize,
    next_block: Option<NextBlock>,
}

impl BlockMover {
    pub fn new(
        catalog: &Catalog,
        live: HashMap<BlockKey, LiveBlock>,
        block_size: usize,
    ) -> Result<Self> {
        let mut chunks = HashMap::<_, Vec<_>>::default();
        for segment in 0..catalog.segments.len() as u32 {
            for chunk in catalog.chunks(segment)? {
                chunks
                    .entry((segment, chunk.extents[0].block))
                    .or_default()
                    .push(chunk);
            }
        }
        let (blocks, places, segment) = (
            catalog.blocks.clone(),
            HashMap::default(),
            NewSegment::default(),
        );
        Ok(Self {
            blocks,
            block_size,
            live,
            chunks,
            places,
            segment,
        })
    }

    /// Feeds one segment, and returns the chunks for it to list. `first` is the number by which
    /// later segments will borrow its first block.
    pub fn fill(
        &mut self,
        feed: &mut Batcher,
        first: u32,
        entries: impl Iterator<Item = Result<Entry>>,
    ) -> Result<Vec<StoredChunk>> {
        self.segment = NewSegment {
            first,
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
                    self.moved((key.0, extent.block), extent)
                        .filter(|it| it.block < first)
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
        Some(Extent {
            block: place
                .borrowed
                .checked_sub(self.segment.first)
                .unwrap_or(place.borrowed),
            offset: (place.offset + self.live[&key].new_offset(extent)?) as u32,
            len: extent.len,
        })
    }

    fn add(&mut self, mut entry: Entry, feed: &mut Batcher) -> Result<()> {
        for extent in entry.take_extents() {
            entry.push_extent(match extent.is_hole() {
                true => extent,
                false => {
                    let key = self.blocks.key(entry.segment, extent.block);
                    self.place(key, feed)?;
                    self.moved(key, extent)
                        .expect("what an entry needs is live")
                }
            });
        }
        let segment = &mut self.segment;
        if entry.link != 0 {
            let unused = segment.links.len() as u64 + 1;
            entry.link = *segment
                .links
                .entry((entry.segment, entry.link))
                .or_insert(unused);
        }
        segment.weight += entry.weight();
        segment.entries.push(entry);
        match segment.weight > MAX_BATCH_WEIGHT {
            true => self.flush(feed),
            false => Ok(()),
        }
    }

    fn place(&mut self, key: BlockKey, feed: &mut Batcher) -> Result<()> {
        if self.places.contains_key(&key) {
            return Ok(());
        }
        let (is_repacked, live_len) = (self.live[&key].is_repacked(), self.live[&key].live_len());
        let fits = matches!(self.segment.next_block, Some(NextBlock::Pack(_, len)) if len + live_len <= self.block_size);
        if !(is_repacked && fits) {
            self.flush(feed)?;
            self.segment.blocks += 1;
            self.segment.next_block = Some(match is_repacked {
                true => NextBlock::Pack(Vec::new(), 0),
                false => NextBlock::Copy(key),
            });
        }
        let mut offset = 0;
        if let Some(NextBlock::Pack(parts, len)) = &mut self.segment.next_block {
            parts.push((key, self.live[&key].ranges()));
            (offset, *len) = (*len, *len + live_len);
        }
        let borrowed = self.segment.first + self.segment.blocks - 1;
        self.places.insert(key, NewPlace { borrowed, offset });
        self.segment.moved.push(key);
        Ok(())
    }

    fn flush(&mut self, feed: &mut Batcher) -> Result<()> {
        let blocks = self.blocks.clone();
        let block = self.segment.next_block.take().map(|block| match block {
            NextBlock::Copy(key) => RelayedBlock::Coded(Box::new(move || {
                blocks
                    .frames
                    .coded(blocks.locate(key))?
                    .ok_or_else(|| lost(&blocks))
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
        feed.relay(std::mem::take(&mut self.segment.entries), block)
    }
}

fn lost(blocks: &Blocks) -> Error {
    let origin = &blocks.frames.origin;
    origin.error(
        ErrorKind::Damaged,
        format_args!(
            "{} lacks a block that is needed, so nothing was pruned",
            origin.label
        ),
    )
}
