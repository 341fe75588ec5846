//! Reading content in order, with the blocks ahead decoded in parallel.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, Extent};
use crate::model::error::Result;
use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::content::extent_index::ExtentCursor;
use crate::read::content::spill::Spill;
use crate::read::frames::{FrameQueue, FrameReader, FrameSource, Slot};

/// Decodes the blocks that it has been told will be wanted, each once as far as memory allows.
pub struct OrderedReader {
    blocks: Blocks,
    /// Whether blocks are left in the archive's cache, for readers that say nothing in advance.
    fills_cache: bool,
    /// Whether a decoded block is compared with its checksum. Its stored bytes always are.
    confirms_blocks: bool,
    most_decoding: usize,
    expected: VecDeque<BlockKey>,
    /// Holds the first `queued` of the expected blocks.
    queue: Option<FrameQueue<Result<Arc<Slot>>>>,
    queued: usize,
    /// How often each block is in `expected`, and the block itself if it is held until then.
    uses: HashMap<BlockKey, (u32, Option<Arc<Slot>>)>,
    held_bytes: u64,
    current: Option<(BlockKey, Arc<Slot>)>,
    spill: Option<Arc<Spill>>,
    /// The stretch that was last read from the spill.
    unspilled: Vec<u8>,
}

/// A stretch of an entry's content.
pub enum Stretch<'a> {
    Data(&'a [u8]),
    Hole(u64),
    Lost(u64),
}

/// An extent's bytes, which can go to another thread.
#[cfg(feature = "search")]
pub enum SharedBytes {
    InBlock(Arc<Slot>, Range<usize>),
    Copied(Vec<u8>),
}

#[cfg(feature = "search")]
impl SharedBytes {
    pub fn as_slice(&self) -> &[u8] {
        match self {
            Self::InBlock(slot, range) => &slot.decoded_bytes()[range.clone()],
            Self::Copied(bytes) => bytes,
        }
    }
}

impl OrderedReader {
    /// One for a pass over many entries, in any order.
    pub fn new(blocks: &Blocks) -> Self {
        let spill = Spill::new(&blocks.frames.archive.context.budget);
        Self {
            fills_cache: false,
            ..Self::caching(blocks, Some(Arc::new(spill)))
        }
    }

    /// One for a caller that [shares](Self::share) whole files with the pool, and checks each file's
    /// checksum there. Those jobs keep the threads busy, so it decodes only one block ahead for each,
    /// and the blocks are still in the processor's cache when their turn comes.
    #[cfg(feature = "search")]
    pub fn sharing(blocks: &Blocks) -> Self {
        Self {
            confirms_blocks: false,
            most_decoding: blocks.frames.archive.context.threads,
            ..Self::new(blocks)
        }
    }

    /// A reader that leaves the blocks it has read in the archive's cache.
    pub fn caching(blocks: &Blocks, spill: Option<Arc<Spill>>) -> Self {
        Self {
            blocks: blocks.clone(),
            fills_cache: true,
            confirms_blocks: true,
            most_decoding: usize::MAX,
            expected: VecDeque::new(),
            queue: None,
            queued: 0,
            uses: HashMap::default(),
            held_bytes: 0,
            current: None,
            spill,
            unspilled: Vec::new(),
        }
    }

    /// Says that `range` of `entry` will be read after all that is already expected.
    pub fn expect(&mut self, entry: &Entry, range: Range<u64>) {
        self.expect_from(entry, ExtentCursor::default(), range);
    }

    /// Like `expect`, with a `cursor` that is not past the start of `range`.
    pub fn expect_from(&mut self, entry: &Entry, cursor: ExtentCursor, range: Range<u64>) {
        for (position, extent) in cursor
            .data_extents(entry)
            .take_while(|(position, _)| *position < range.end)
        {
            let key = self.blocks.key(entry.segment, extent.block);
            let last = self
                .expected
                .back()
                .or(self.current.as_ref().map(|(key, _)| key));
            if position + extent.len > range.start && last != Some(&key) {
                self.expected.push_back(key);
                self.uses.entry(key).or_default().0 += 1;
            }
        }
    }

    /// Says that `entry` is all that will be read. If it lies in one block, its own checksum can
    /// stand in for the block's, and the rest of the block need not be decoded.
    pub fn expect_only(&mut self, entry: &Entry) -> Result<()> {
        if let (Some((_, extent)), 1) = (entry.data_extents().next(), entry.extents.len())
            && self.blocks.members.is_none()
        {
            let (key, range) = (self.blocks.key(entry.segment, extent.block), extent.range());
            let is_sound =
                |bytes: &[u8]| bytes.get(extent.range()).map(crc32) == Some(entry.checksum);
            let slot = self
                .blocks
                .frames
                .prefix(self.blocks.locate(key), range.end, is_sound)?;
            self.current = slot.map(|slot| (key, slot));
        }
        Ok(())
    }

    /// Takes back all that is expected.
    pub fn forget(&mut self) {
        (self.queue, self.queued, self.held_bytes) = (None, 0, 0);
        self.expected.clear();
        self.uses.clear();
    }

    fn top_up(&mut self) -> &mut FrameQueue<Result<Arc<Slot>>> {
        let queue = self.queue.get_or_insert_with(|| {
            FrameQueue::with_most_jobs(&self.blocks.frames, self.most_decoding)
        });
        let confirms = self.confirms_blocks;
        while let Some(&key) = self.expected.get(self.queued).filter(|_| queue.has_room()) {
            queue.push(
                locate(&self.blocks, self.spill.as_deref(), key),
                0,
                move |frames, slot| {
                    decode(frames, &slot, confirms)?;
                    Ok(slot)
                },
            );
            self.queued += 1;
        }
        queue
    }

    /// The next block that is expected, or else the block `wanted`.
    fn next_block(&mut self, wanted: BlockKey) -> Result<(BlockKey, Arc<Slot>)> {
        // A lone block is not worth handing to another thread.
        if self.queued == 0 && self.expected.len() <= 1 {
            let slot = self
                .blocks
                .frames
                .slot(locate(&self.blocks, self.spill.as_deref(), wanted));
            self.forget();
            return Ok((wanted, slot));
        }
        let slot = self.top_up().pop().expect("a block is under way");
        let key = self.expected.pop_front().expect("it was expected");
        self.queued -= 1;
        let slot = slot.inspect_err(|_| self.forget())?;
        let (uses, held) = self.uses.get_mut(&key).expect("it was counted");
        let weight = slot.weight() as u64;
        *uses -= 1;
        if *uses == 0 {
            self.held_bytes -= held.as_ref().map_or(0, |held| held.weight() as u64);
            self.uses.remove(&key);
        } else if held.is_none()
            && self.held_bytes + weight <= self.blocks.frames.archive.context.memory / 2
        {
            (*held, self.held_bytes) = (Some(Arc::clone(&slot)), self.held_bytes + weight);
        }
        self.top_up();
        Ok((key, slot))
    }

    /// Makes the block `key` the current one.
    fn advance_to(&mut self, key: BlockKey) -> Result<()> {
        while self
            .current
            .as_ref()
            .is_none_or(|(current, _)| *current != key)
        {
            self.current = None;
            let (key, slot) = self.next_block(key)?;
            decode(&self.blocks.frames, &slot, self.confirms_blocks)?;
            if self.fills_cache {
                self.blocks.frames.keep(&slot);
            }
            self.current = Some((key, slot));
        }
        Ok(())
    }

    /// `range` of `extent`, which is in the block `key`. `None` if the extent is lost.
    fn bytes(&mut self, key: BlockKey, extent: Extent, range: Range<u64>) -> Result<Option<&[u8]>> {
        self.advance_to(key)?;
        let (_, slot) = self.current.as_ref().expect("it was just found");
        let Range { start, end } = extent.range();
        let range = start + range.start as usize..start + range.end as usize;
        let block = decode(&self.blocks.frames, slot, self.confirms_blocks)?;
        match (block, &self.spill) {
            _ if slot.lacks(start..end, &self.blocks.frames.archive)? => Ok(None),
            (Some(block), spill) if end <= block.len() => {
                if let Some(spill) = spill.as_ref().filter(|_| slot.losses().is_empty()) {
                    spill.note_use(&self.blocks.frames.archive, key, slot, block, range.len());
                }
                Ok(Some(&block[range]))
            }
            (None, Some(spill)) if spill.holds(key) => {
                spill.read(key, end, range, &mut self.unspilled)
            }
            _ => Ok(None),
        }
    }

    /// `range` of an extent of an entry in `segment`.
    pub fn stretch(
        &mut self,
        segment: u32,
        extent: Extent,
        range: Range<u64>,
    ) -> Result<Stretch<'_>> {
        let len = range.end - range.start;
        if extent.is_hole() {
            return Ok(Stretch::Hole(len));
        }
        let bytes = self.bytes(self.blocks.key(segment, extent.block), extent, range)?;
        Ok(bytes.map_or(Stretch::Lost(len), Stretch::Data))
    }

    /// All of a data extent of an entry in `segment`, or `None` if the extent is lost. Only bytes
    /// from the spill are copied.
    #[cfg(feature = "search")]
    pub fn share(&mut self, segment: u32, extent: Extent) -> Result<Option<SharedBytes>> {
        let key = self.blocks.key(segment, extent.block);
        self.advance_to(key)?;
        let slot = Arc::clone(&self.current.as_ref().expect("it was just found").1);
        let is_in_block = decode(&self.blocks.frames, &slot, self.confirms_blocks)?.is_some();
        Ok(self.bytes(key, extent, 0..extent.len)?.map(|bytes| {
            if is_in_block {
                SharedBytes::InBlock(slot, extent.range())
            } else {
                SharedBytes::Copied(bytes.to_vec())
            }
        }))
    }

    /// Passes `range` of `entry` to `take`, in order. Returns false if any of it is lost, or if it
    /// is the whole content and fails its checksum.
    pub fn read(
        &mut self,
        entry: &Entry,
        range: Range<u64>,
        take: impl FnMut(Stretch) -> Result<()>,
    ) -> Result<bool> {
        self.read_from(entry, ExtentCursor::default(), range, take)
    }

    /// Like `read` for all of `entry`, but passes on only the data, each stretch with its position.
    #[cfg(feature = "tar")]
    pub fn read_data(
        &mut self,
        entry: &Entry,
        mut take: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<bool> {
        let mut position = 0;
        self.read(entry, 0..entry.size, |stretch| {
            position += match stretch {
                Stretch::Data(bytes) => take(position, bytes).map(|()| bytes.len() as u64)?,
                Stretch::Hole(len) | Stretch::Lost(len) => len,
            };
            Ok(())
        })
    }

    /// Like `read`, with a `cursor` that is not past the start of `range`.
    pub fn read_from(
        &mut self,
        entry: &Entry,
        cursor: ExtentCursor,
        range: Range<u64>,
        mut take: impl FnMut(Stretch) -> Result<()>,
    ) -> Result<bool> {
        let context = Arc::clone(&self.blocks.frames.archive.context);
        let is_all = range.start == 0 && range.end >= entry.size;
        let (mut checksum, mut is_sound) = (0, true);
        for (start, extent) in cursor.extents(entry) {
            let (from, to) = (start.max(range.start), (start + extent.len).min(range.end));
            if start >= range.end {
                break;
            } else if from >= to {
                continue;
            }
            context.check_cancelled()?;
            let stretch = self.stretch(entry.segment, extent, from - start..to - start)?;
            match stretch {
                Stretch::Lost(_) => is_sound = false,
                _ if !is_all => {}
                Stretch::Data(bytes) => checksum = join(checksum, crc32(bytes), to - from),
                Stretch::Hole(len) => checksum = with_zeros(checksum, len),
            }
            take(stretch)?;
            context.advance(if extent.is_hole() { 0 } else { to - from });
        }
        Ok(is_sound && (!is_all || entry.accepts(checksum)))
    }
}

/// The block's original bytes. `None` means damage, which has been reported.
fn decode<'a>(frames: &FrameReader, slot: &'a Slot, confirms: bool) -> Result<Option<&'a [u8]>> {
    if confirms {
        return frames.original(slot);
    }
    Ok(frames.unconfirmed(slot)?.map(|decoded| decoded.bytes()))
}

/// Where to get a block to decode, which is nowhere if `spill` has it decoded.
fn locate(blocks: &Blocks, spill: Option<&Spill>, key: BlockKey) -> FrameSource {
    if spill.is_some_and(|spill| spill.holds(key)) {
        return FrameSource::Missing;
    }
    blocks.locate(key)
}
