//! Putting a segment's blocks in packs, each of which a prune can keep or delete by itself.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;

use super::frames::{FrameWriter, too_many_blocks};
use super::prior_segments::{PriorSegment, PriorSegments, SegmentPlan};
use super::segment::{Closing, SegmentWriter};
use super::worker::BlockWorker;
use crate::format::chunks::StoredChunk;
use crate::format::cipher::{ArchiveKey, encrypted_len};
use crate::format::directory::Trailer;
use crate::format::frame::FrameHeader;
use crate::format::note::{BORROWED_END, SourceSegment};
use crate::model::error::Result;

/// The lengths of a pack's blocks must fit in its note.
const MOST_BLOCKS: u32 = 1 << 19;

pub struct Packer {
    worker: Arc<BlockWorker>,
    key: Option<Arc<ArchiveKey>>,
    pack_len: u64,
    /// The numbers by which the segment borrows the first block of its packs, and the next.
    pub first_block: u32,
    pub next_block: u32,
    /// The sources that there were before the first pack.
    earlier: Vec<SourceSegment>,
    open: Option<OpenPack>,
    done: Packs,
}

#[derive(Default)]
pub struct Packs {
    pub sources: Vec<SourceSegment>,
    pub prior_segments: Vec<PriorSegment>,
    pub len: u64,
}

struct OpenPack {
    writer: SegmentWriter<Vec<u8>>,
    first_block: u32,
    chunks: Vec<StoredChunk>,
    /// About how long it would be if it ended now, without parity.
    len: u64,
}

impl Packer {
    pub fn new(worker: &Arc<BlockWorker>, prior: &PriorSegments, pack_len: u64) -> Self {
        Self {
            worker: Arc::clone(worker),
            key: prior.key.clone(),
            pack_len,
            first_block: prior.next_borrowed(),
            next_block: prior.next_borrowed(),
            earlier: prior.sources.clone(),
            open: None,
            done: Packs::default(),
        }
    }

    /// `chunks` are listed by the pack that takes the block. Packs go to `out` ahead of its segment.
    pub fn write_block<W: Write>(
        &mut self,
        header: FrameHeader,
        payload: &[u8],
        chunks: Vec<StoredChunk>,
        out: &mut FrameWriter<W>,
    ) -> Result<()> {
        if self.next_block == BORROWED_END {
            return Err(too_many_blocks());
        }
        let listed: usize = chunks.iter().map(|it| 24 + 10 * it.extents.len()).sum();
        let len = (encrypted_len(payload.len()) + listed + 64) as u64;
        if self.open.as_ref().is_some_and(|it| !self.has_room(it, len)) {
            self.close_pack(out)?;
        }
        let mut pack = match self.open.take() {
            Some(pack) => pack,
            None => self.start_pack(&out.label)?,
        };
        pack.writer.write_block(header, payload)?;
        pack.chunks.extend(chunks);
        pack.len += len;
        let written = pack.writer.frames.output();
        out.write_ahead(written)?;
        written.clear();
        (self.open, self.next_block) = (Some(pack), self.next_block + 1);
        Ok(())
    }

    /// Whether `pack` will still fit in one volume with `len` more bytes. If this is wrong, it takes two.
    fn has_room(&self, pack: &OpenPack, len: u64) -> bool {
        let (len, percent) = (pack.len + len, u64::from(self.worker.options.recovery));
        let parity = if percent == 0 {
            0
        } else {
            len * percent / 96 + len / 256 + (len / 32).clamp(104 << 10, 1200 << 10)
        };
        len + parity <= self.pack_len && self.next_block - pack.first_block < MOST_BLOCKS
    }

    fn start_pack(&self, label: &str) -> Result<OpenPack> {
        let plan = SegmentPlan {
            shares: true,
            is_pack: true,
            prior: PriorSegments::with_key(self.key.clone()),
            ..SegmentPlan::default()
        };
        Ok(OpenPack {
            writer: SegmentWriter::new(&self.worker, Vec::new(), label, &plan)?,
            first_block: self.next_block,
            chunks: Vec::new(),
            len: 1024 + self.key.as_ref().map_or(0, |key| key.wrapped.len() as u64),
        })
    }

    fn close_pack<W: Write>(&mut self, out: &mut FrameWriter<W>) -> Result<()> {
        let Some(mut pack) = self.open.take() else {
            return Ok(());
        };
        let mut named = BTreeSet::new();
        for extent in pack.chunks.iter_mut().flat_map(|it| &mut it.extents) {
            match extent.block.checked_sub(pack.first_block) {
                Some(own) => extent.block = own,
                None => _ = named.insert(self.source_of(extent.block)),
            }
        }
        let all = |index: usize| match index.checked_sub(self.earlier.len()) {
            Some(index) => self.done.sources[index],
            None => self.earlier[index],
        };
        pack.writer.name_sources(named.into_iter().map(all));
        pack.writer.list(pack.chunks.into_iter());
        let finished = (pack.writer).finish(&Closing::default(), Vec::new(), Trailer::default())?;
        out.write_ahead(&finished.out)?;
        self.done.len += finished.len;
        for source in finished.prior_segments {
            self.done.sources.push(SourceSegment {
                id: source.id,
                first: pack.first_block,
                blocks: source.blocks,
            });
            self.done.prior_segments.push(source);
        }
        Ok(())
    }

    /// The index of the source that has the block `number`, among the earlier ones and then the packs.
    fn source_of(&self, number: u32) -> usize {
        let up_to = |sources: &[SourceSegment]| sources.partition_point(|it| it.first <= number);
        up_to(&self.earlier) + up_to(&self.done.sources) - 1
    }

    /// `chunks` are those that have come since the last block.
    pub fn finish<W: Write>(
        mut self,
        chunks: Vec<StoredChunk>,
        out: &mut FrameWriter<W>,
    ) -> Result<Packs> {
        if let Some(pack) = &mut self.open {
            pack.chunks.extend(chunks);
        }
        self.close_pack(out)?;
        Ok(self.done)
    }
}
