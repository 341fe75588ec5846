//! Reading content in order, with the blocks ahead decoded in parallel.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::content::blocks::{BlockKey, Decoded};
use crate::read::index::catalog::Catalog;
use crate::runtime::pipeline::JobWindow;

/// Holds one decoded block, and decodes those that it has been told will be wanted next.
pub struct BlockCache {
    catalog: Arc<Catalog>,
    window: JobWindow<Result<Option<Decoded>>>,
    /// The first `under_way` of these are in the window.
    expected: VecDeque<BlockKey>,
    under_way: usize,
    current: Option<(BlockKey, Option<Decoded>)>,
}

/// A stretch of an entry's content.
pub enum Stretch<'a> {
    Data(&'a [u8]),
    Hole(u64),
    Lost(u64),
}

impl BlockCache {
    pub fn new(catalog: &Arc<Catalog>) -> Self {
        Self {
            catalog: Arc::clone(catalog),
            window: catalog.decoders.window(),
            expected: VecDeque::new(),
            under_way: 0,
            current: None,
        }
    }

    /// Says that `range` of `entry` will be read after all that is already expected.
    pub fn expect(&mut self, entry: &Entry, range: Range<u64>) {
        for (position, extent) in entry.data_extents() {
            let key = (entry.segment, extent.block);
            let last = self
                .expected
                .back()
                .or(self.current.as_ref().map(|(key, _)| key));
            if position < range.end && position + extent.len > range.start && last != Some(&key) {
                self.expected.push_back(key);
            }
        }
    }

    /// Says that `entry` is all that will be read. If it lies in one block, its own checksum can
    /// stand in for the block's, and the rest of the block need not be decoded.
    pub fn expect_only(&mut self, entry: &Entry) -> Result<()> {
        let (Some((_, extent)), 1) = (entry.data_extents().next(), entry.extents.len()) else {
            return Ok(());
        };
        let Catalog {
            decoders, blocks, ..
        } = &*self.catalog;
        let (key, range) = ((entry.segment, extent.block), extent.range());
        let block = decoders.decode_unconfirmed(key.1, blocks.locate(key), range.end)?;
        let is_sound =
            |block: &Decoded| block.bytes().get(range).map(crc32) == Some(entry.checksum);
        self.current = Some((key, block.filter(is_sound)));
        Ok(())
    }

    fn forget(&mut self) {
        self.expected.clear();
        self.under_way = 0;
        self.window = self.catalog.decoders.window();
    }

    fn top_up(&mut self) {
        let Catalog {
            decoders, blocks, ..
        } = &*self.catalog;
        while let Some(&key) = self.expected.get(self.under_way)
            && self.window.has_room(decoders.depth(blocks.block_size(key)))
        {
            let (decoders, source) = (Arc::clone(decoders), blocks.locate(key));
            self.window.push(move || decoders.decode(key.1, source));
            self.under_way += 1;
        }
    }

    /// `None` if the block is lost.
    fn block(&mut self, key: BlockKey) -> Result<Option<&[u8]>> {
        while self
            .current
            .as_ref()
            .is_none_or(|(current, _)| *current != key)
        {
            self.current = None;
            // A lone block is not worth handing to another thread.
            let block = if self.under_way == 0 && self.expected.len() <= 1 {
                self.expected.clear();
                (
                    key,
                    self.catalog
                        .decoders
                        .decode(key.1, self.catalog.blocks.locate(key))?,
                )
            } else {
                self.top_up();
                let next = self.expected.pop_front().zip(self.window.pop());
                let (next, block) = next.expect("a block is under way");
                self.under_way -= 1;
                self.top_up();
                (next, block?)
            };
            self.current = Some(block);
        }
        Ok(self
            .current
            .as_ref()
            .and_then(|(_, block)| block.as_ref())
            .map(Decoded::bytes))
    }

    /// What `entry` has from `skip` bytes into its extent number `index`, to that extent's end.
    fn stretch(&mut self, entry: &Entry, index: usize, skip: u64) -> Result<Stretch<'_>> {
        let extent = entry.extents[index];
        if extent.is_hole() {
            return Ok(Stretch::Hole(extent.len - skip));
        }
        Ok(
            match self
                .block((entry.segment, extent.block))?
                .and_then(|block| block.get(extent.range()))
            {
                Some(bytes) => Stretch::Data(&bytes[skip as usize..]),
                None => Stretch::Lost(extent.len - skip),
            },
        )
    }

    /// Passes `range` of `entry` to `take`, in order. Returns false if any of it is lost, or if it
    /// is the whole content and fails its checksum.
    pub fn read(
        &mut self,
        entry: &Entry,
        range: Range<u64>,
        mut take: impl FnMut(Stretch) -> Result<()>,
    ) -> Result<bool> {
        let context = Arc::clone(&self.catalog.decoders.origin.context);
        let (mut end, mut checksum, mut is_sound) = (0, 0, true);
        for (index, extent) in entry.extents.iter().enumerate() {
            let start = end;
            end += extent.len;
            let (from, to) = (start.max(range.start), end.min(range.end));
            if from >= to {
                continue;
            }
            context.check_cancelled()?;
            let stretch = match self.stretch(entry, index, from - start)? {
                Stretch::Data(bytes) => Stretch::Data(&bytes[..(to - from) as usize]),
                Stretch::Hole(_) => Stretch::Hole(to - from),
                Stretch::Lost(_) => Stretch::Lost(to - from),
            };
            match stretch {
                Stretch::Data(bytes) => checksum = join(checksum, crc32(bytes), to - from),
                Stretch::Hole(len) => checksum = with_zeros(checksum, len),
                Stretch::Lost(_) => is_sound = false,
            }
            take(stretch)?;
            context.advance(to - from);
        }
        Ok(is_sound && (range.start > 0 || range.end < entry.size || checksum == entry.checksum))
    }
}

/// One entry's content, from [`Archive::reader`](crate::Archive::reader).
///
/// Each block is checked before any of it is given out, and the content's own checksum when it has
/// been read from start to end. Damage is an error of the kind `InvalidData`.
pub struct EntryReader {
    cache: BlockCache,
    entry: Entry,
    /// Where each extent ends.
    ends: Vec<u64>,
    position: u64,
    /// The bytes read since the last seek. After many, the blocks ahead are decoded in parallel.
    run: u64,
    /// The length and checksum of what has been read in order from the start.
    checked: (u64, u32),
}

impl EntryReader {
    pub(crate) fn new(catalog: &Arc<Catalog>, entry: &Entry) -> Result<Self> {
        let refuse = |kind, complaint| {
            Err(Error::new(
                kind,
                format_args!("{} {complaint}", entry.label()),
            ))
        };
        if !entry.kind.has_content() || entry.segment as usize >= catalog.segments.len() {
            return refuse(ErrorKind::InvalidInput, "is not a file of this archive");
        } else if let Some(complaint) = entry.status.complaint() {
            return refuse(ErrorKind::Damaged, complaint);
        }
        let mut end = 0;
        let ends = entry.extents.iter().map(|extent| {
            end += extent.len;
            end
        });
        Ok(Self {
            cache: BlockCache::new(catalog),
            entry: entry.clone(),
            ends: ends.collect(),
            position: 0,
            run: 0,
            checked: (0, 0),
        })
    }
}

impl Read for EntryReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        const LONG_RUN: u64 = 1 << 20;
        let index = self.ends.partition_point(|&end| end <= self.position);
        let Some(extent) = self.entry.extents.get(index) else {
            return Ok(0);
        };
        let lost = || {
            Error::new(
                ErrorKind::Damaged,
                format_args!("{} {}", self.entry.label(), EntryStatus::LOST),
            )
        };
        let len = (self.ends[index] - self.position).min(out.len() as u64) as usize;
        let out = &mut out[..len];
        match self.cache.stretch(
            &self.entry,
            index,
            self.position - (self.ends[index] - extent.len),
        )? {
            Stretch::Data(bytes) => out.copy_from_slice(&bytes[..len]),
            Stretch::Hole(_) => out.fill(0),
            Stretch::Lost(_) => return Err(lost().into()),
        }
        let end = self.position + len as u64;
        if self.checked.0 == self.position {
            let mut hasher = crc32fast::Hasher::new_with_initial(self.checked.1);
            hasher.update(out);
            let checksum = hasher.finalize();
            if end == self.entry.size && checksum != self.entry.checksum {
                return Err(lost().into());
            }
            self.checked = (end, checksum);
        }
        if self.run < LONG_RUN && self.run + len as u64 >= LONG_RUN {
            self.cache.expect(&self.entry, end..u64::MAX);
        }
        (self.position, self.run) = (end, self.run + len as u64);
        Ok(len)
    }
}

impl Seek for EntryReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.entry.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let position = position.ok_or_else(|| Error::invalid("cannot seek before the start"))?;
        if position != self.position {
            self.cache.forget();
            (self.position, self.run) = (position, 0);
        }
        Ok(position)
    }
}
