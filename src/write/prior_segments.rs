//! What a segment is told of the archive that it joins, and hands on to the next.

use std::sync::Arc;

use super::dedup::KnownChunks;
use crate::format::chunks::StoredChunk;
use crate::format::cipher::ArchiveKey;
use crate::format::note::{BORROWED_END, FIRST_BORROWED, SegmentId, SourceSegment};
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::index::catalog::Catalog;

#[derive(Default)]
pub struct PriorSegments {
    pub key: Option<Arc<ArchiveKey>>,
    /// The identity of the last segment that has one.
    pub last_id: Option<SegmentId>,
    /// In order of their block numbers, which leave no gaps.
    pub(super) sources: Vec<SourceSegment>,
    /// What those hold.
    pub(super) known: KnownChunks,
}

/// A segment or a pack whose blocks later segments may borrow.
pub struct PriorSegment {
    pub id: SegmentId,
    pub blocks: u32,
    /// In its own blocks, and in those of earlier ones by the numbers that they are borrowed by.
    pub chunks: Vec<StoredChunk>,
}

impl PriorSegment {
    /// The segment or pack with this number, without its chunks, if it lends its blocks.
    pub fn of(catalog: &Catalog, number: u32) -> Option<Self> {
        let note = &catalog.holder(number).note;
        Some(Self {
            id: note.id.filter(|_| note.chunk_lists.is_some())?,
            blocks: catalog.blocks.of(number).spans.len() as u32,
            chunks: Vec::new(),
        })
    }
}

impl PriorSegments {
    pub fn with_key(key: Option<Arc<ArchiveKey>>) -> Self {
        Self {
            key,
            ..Self::default()
        }
    }

    /// The memory that the source segments' chunks take.
    pub fn memory(&self) -> u64 {
        self.known.memory()
    }

    pub fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    /// The number that the next source segment's first block will have.
    pub fn next_borrowed(&self) -> u32 {
        self.sources
            .last()
            .map_or(FIRST_BORROWED, |last| last.first + last.blocks)
    }

    /// Offers a segment's blocks to those that follow.
    pub fn add_source(&mut self, PriorSegment { id, blocks, chunks }: PriorSegment) -> Result<()> {
        let first = self.next_borrowed();
        if blocks > BORROWED_END - first {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                "the archive has too many blocks",
            ));
        }
        if blocks > 0 {
            self.sources.push(SourceSegment { id, first, blocks });
        }
        for StoredChunk { id, mut extents } in chunks {
            let own = extents.iter_mut().filter(|it| it.block < FIRST_BORROWED);
            own.for_each(|extent| extent.block += first);
            self.known.insert(id, &extents);
        }
        Ok(())
    }
}

/// What a segment is to be, beyond what the user's options say.
#[derive(Default)]
pub struct SegmentPlan {
    /// Whether it is being appended.
    pub is_pending: bool,
    /// Whether it borrows from earlier segments, and lists its chunks for later ones.
    pub shares: bool,
    /// Whether its blocks go to packs even if it does not share.
    pub has_packs: bool,
    pub is_pack: bool,
    pub snapshot: SnapshotInfo,
    pub prior: PriorSegments,
}
