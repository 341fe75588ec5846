//! Passing another archive's blocks through the pipeline: as they are coded, or with parts left out.

use super::batch::{Part, PartSource};
use super::worker::{BlockWorker, CodedBatch, CodedPayload};
use crate::format::checksum::crc32;
use crate::format::chunks::StoredChunk;
use crate::format::frame::FrameHeader;
use crate::format::records::Record;
use crate::model::error::Result;

type Job<T> = Box<dyn FnOnce() -> Result<T> + Send>;

/// The way for a worker to get a block.
pub enum RelayedBlock {
    /// The block's header and its unmasked payload.
    Coded(Job<(FrameHeader, Vec<u8>)>),
    /// The block's content, which is no longer than the block size.
    Content(Job<Vec<u8>>),
}

pub fn code(
    worker: &BlockWorker,
    records: Vec<Record>,
    block: Option<RelayedBlock>,
    placed_chunks: Vec<StoredChunk>,
) -> Result<CodedBatch> {
    worker.context.check_cancelled()?;
    let block = match block {
        None => None,
        Some(RelayedBlock::Coded(fetch)) => {
            let (header, mut payload) = fetch()?;
            Some((header.resealed(&mut payload), CodedPayload::Copied(payload)))
        }
        Some(RelayedBlock::Content(fetch)) => {
            let (content, mut data) = (fetch()?, worker.content_buffer(worker.block_size)?);
            data[..content.len()].copy_from_slice(&content);
            Some(worker.seal(data, content.len(), crc32(&content), worker.options.level))
        }
    };
    let part = |record| Part {
        record,
        source: PartSource::Placed,
        trouble: None,
    };
    Ok(CodedBatch {
        parts: records.into_iter().map(part).collect(),
        block,
        chunks: Vec::new(),
        placed_chunks,
    })
}
