//! What a worker does with a batch: read it, checksum it, drop its duplicates, and code it.

use std::sync::Arc;

use super::batch::{Batch, Part, PartSource};
use super::batch_reader::read_batch;
use super::dedup::{self, Turns};
use super::options::CreateOptions;
use crate::codec::block::{self, Method};
use crate::codec::cpu::Backend;
use crate::format::checksum::{crc32, join, with_zeros};
use crate::format::chunks::StoredChunk;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::model::error::Result;
use crate::runtime::buffer::Buffer;
use crate::runtime::context::Context;
use crate::runtime::object_pool::{ObjectPool, Pooled};

/// What the jobs of one segment share.
pub struct BlockWorker {
    pub context: Arc<Context>,
    pub backend: Backend,
    pub options: CreateOptions,
    /// The most content in any block, and in one that holds only one file.
    pub block_size: usize,
    pub lone_block_size: usize,
    /// For the places where content is cut into chunks.
    pub chunking_seed: u64,
    contents: ObjectPool<Buffer>,
    codings: ObjectPool<Vec<u8>>,
    encoders: ObjectPool<block::Encoder>,
}

pub struct CodedBatch {
    pub parts: Vec<Part>,
    pub block: Option<(FrameHeader, CodedPayload)>,
    /// The chunks to list that are complete with this batch. Their extents name batches.
    pub chunks: Vec<StoredChunk>,
    /// The same, with extents that name blocks.
    pub placed_chunks: Vec<StoredChunk>,
}

pub enum CodedPayload {
    /// The first so many bytes of the content.
    Stored(Pooled<Buffer>, usize),
    Coded(Pooled<Vec<u8>>),
    /// As another archive had it.
    Copied(Vec<u8>),
}

impl CodedPayload {
    pub fn bytes(&mut self) -> &mut [u8] {
        match self {
            Self::Stored(content, len) => &mut content[..*len],
            Self::Coded(coded) => coded,
            Self::Copied(coded) => coded,
        }
    }
}

impl BlockWorker {
    pub fn new(
        context: Arc<Context>,
        options: &CreateOptions,
        chunking_seed: u64,
    ) -> Result<Arc<Self>> {
        let lone_block_size = options.checked_block_size()?;
        let block_size = options.shared_block_size(lone_block_size);
        Ok(Arc::new(Self {
            context,
            backend: crate::sys::backend()?,
            block_size,
            lone_block_size,
            chunking_seed,
            options: options.clone(),
            contents: ObjectPool::default(),
            codings: ObjectPool::default(),
            encoders: ObjectPool::default(),
        }))
    }

    pub fn depth(&self) -> usize {
        let encoder = block::encoder_memory(self.options.level, self.block_size);
        // The search for duplicates can hold on to a block that the history has let go.
        let blocks = if self.options.dedup { 3 } else { 2 };
        self.context
            .depth(blocks * self.block_size + encoder, self.block_size)
    }

    /// Room for `len` bytes of a block, and for one more to show that a file is longer than it claims.
    pub fn content_buffer(&self, len: usize) -> Result<Pooled<Buffer>> {
        let mut buffer = self.contents.take(Buffer::default);
        if buffer.len() <= len {
            let room = self.room_for(len);
            crate::sys::process::check_room_for_block("one block", room)?;
            *buffer = Buffer::default();
            *buffer = Buffer::new(room + 1);
        }
        Ok(buffer)
    }

    /// A whole block's room, which serves every later batch too, unless `len` is far less.
    fn room_for(&self, len: usize) -> usize {
        if len <= self.block_size / 8 {
            len
        } else {
            self.block_size
        }
    }

    /// `turns` are the batch's places in the queues for duplicates, if they are looked for.
    pub fn code(&self, mut batch: Batch, turns: Option<Turns>) -> Result<CodedBatch> {
        self.context.check_cancelled()?;
        let mut data = match batch.data.take() {
            Some(data) => data,
            None => self.content_buffer(batch.len)?,
        };
        let mut parts = batch.parts;
        let (mut len, mut checksum) = self.fill(&mut parts, &mut data)?;
        // Backwards, so that the next batch hears of its file before the first part waits for another.
        parts.iter_mut().rev().for_each(|part| self.conclude(part));
        let (mut level, mut chunks) = (self.options.level, Vec::new());
        if let Some(turns) = turns {
            let shorter;
            (shorter, chunks) = dedup::remove_known(turns, &mut parts, &mut data[..len])?;
            if let Some(shorter) = shorter {
                // Level 4 takes over twice as long as level 3, which the duplicates have saved.
                if level == 3 && shorter <= len / 3 {
                    level = 4;
                }
                (len, checksum) = (shorter, crc32(&data[..shorter]));
            }
        }
        let memory = data.len() + len + block::encoder_memory(level, len);
        crate::sys::process::check_room_for_block("coding one block", memory)?;
        let block = (len > 0).then(|| self.seal(data, len, checksum, level));
        Ok(CodedBatch {
            parts,
            block,
            chunks,
            placed_chunks: Vec::new(),
        })
    }

    /// Gets the content into `data`, and sets each part's checksum while its bytes are in the
    /// cache. Returns the length and checksum of it all.
    fn fill(&self, parts: &mut [Part], data: &mut [u8]) -> Result<(usize, u32)> {
        let (mut len, mut whole) = (0, 0);
        read_batch(&self.context, &self.options, parts, data, |part, data| {
            let entry = &mut part.record.entry;
            entry.checksum = entry.extents.iter().fold(0, |so_far, &extent| {
                if extent.is_hole() {
                    return with_zeros(so_far, extent.len);
                }
                let checksum = crc32(&data[extent.range()]);
                (len, whole) = (extent.range().end, join(whole, checksum, extent.len));
                join(so_far, checksum, extent.len)
            });
        })?;
        Ok((len, whole))
    }

    /// Lets go of a split file. This can wait for earlier jobs.
    fn conclude(&self, part: &mut Part) {
        if matches!(part.source, PartSource::Split(_))
            && let PartSource::Split(split) = std::mem::replace(&mut part.source, PartSource::Batch)
            && let Err((status, trouble)) = split.conclude(&self.context, &part.record)
        {
            (part.record.entry.status, part.trouble) = (status, Some(trouble));
        }
    }

    pub fn seal(
        &self,
        mut data: Pooled<Buffer>,
        len: usize,
        checksum: u32,
        level: u8,
    ) -> (FrameHeader, CodedPayload) {
        let mut encoder = self
            .encoders
            .take(|| block::Encoder::new(self.backend, level));
        encoder.set_level(level);
        let mut coded = self.codings.take(Vec::new);
        coded.clear();
        let method = encoder.encode(&mut data[..len], &mut coded);
        let mut payload = match method {
            Method::Stored => CodedPayload::Stored(data, len),
            _ => CodedPayload::Coded(coded),
        };
        let header = FrameHeader::seal(FrameKind::BLOCK, method, len, checksum, payload.bytes());
        (header, payload)
    }
}
