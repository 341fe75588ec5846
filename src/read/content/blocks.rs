//! Finding blocks by their numbers.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::note::{Note, SegmentId};
use crate::read::frames::{FrameReader, FrameSource, FrameSpan};
use crate::read::index::packs::{FIRST_PACK, Packs};
use crate::read::index::table::MemberTable;
use crate::store::storage::Storage;

/// The number of a segment or a pack, and a block's within it.
pub type BlockKey = (u32, u32);

/// Where the blocks that can still be had are, and the means to read them.
#[derive(Clone)]
pub struct Blocks {
    pub frames: FrameReader,
    pub storage: Storage,
    pub segments: Arc<Vec<SegmentBlocks>>,
    /// For a folder.
    pub packs: Option<Arc<Packs>>,
    /// The block that has just come through a pipe.
    pub at_hand: Option<(BlockKey, FrameSource)>,
    /// For a tar or zip file, whose blocks are not frames.
    pub members: Option<Arc<MemberTable>>,
}

#[derive(Clone, Default)]
pub struct SegmentBlocks {
    /// No block is longer.
    pub block_size: usize,
    /// By rising number.
    pub spans: Vec<(u32, FrameSpan)>,
    /// The identity that its frames must have, if they are encrypted.
    pub id: Option<SegmentId>,
    /// By the first number that stands for one of its blocks: an earlier segment, and how many it has.
    pub sources: BTreeMap<u32, (u32, u32)>,
}

/// The numbers of the segments so far that have identities.
#[derive(Default)]
pub struct Identities(HashMap<SegmentId, u32>);

impl Identities {
    pub fn of_packs(packs: Option<&Packs>) -> Self {
        let numbered = (FIRST_PACK..).zip(packs.map_or(&[][..], |it| &it.segments));
        let ids = numbered.filter_map(|(number, pack)| Some((pack.note.id?, number)));
        Self(ids.collect())
    }

    /// Takes a note of segment `number`. The blocks of a source segment that is not there are missing.
    pub fn learn(&mut self, note: &Note, number: u32, blocks: &mut SegmentBlocks) {
        for source in &note.sources {
            let found = self.0.get(&source.id).filter(|&&found| found != number);
            blocks
                .sources
                .extend(found.map(|&found| (source.first, (found, source.blocks))));
        }
        self.0.extend(note.id.map(|id| (id, number)));
    }
}

impl SegmentBlocks {
    /// Notes a block that a scan has found, unless its number has been passed.
    pub fn push(&mut self, header: FrameHeader, position: u64) {
        if self
            .spans
            .last()
            .is_none_or(|&(last, _)| last < header.number)
        {
            self.block_size = self.block_size.max(header.original_len as usize);
            self.spans
                .push((header.number, FrameSpan::of_frame(header, position)));
        }
    }

    pub fn find(&self, number: u32) -> Option<FrameSpan> {
        let index = self
            .spans
            .binary_search_by_key(&number, |&(number, _)| number);
        index.ok().map(|index| self.spans[index].1)
    }
}

impl Blocks {
    /// With no segments yet.
    pub fn new(frames: FrameReader, storage: Storage) -> Self {
        Self {
            frames,
            storage,
            segments: Arc::default(),
            packs: None,
            at_hand: None,
            members: None,
        }
    }

    /// With one segment that has no frames, for the members of another format.
    #[cfg(feature = "tar")]
    pub fn of_members(storage: Storage) -> Self {
        let segment = SegmentBlocks {
            block_size: 1 << 20,
            ..SegmentBlocks::default()
        };
        Self {
            segments: Arc::new(vec![segment]),
            ..Self::new(FrameReader::new(&storage.archive), storage)
        }
    }

    /// The blocks of the segment or pack with this number.
    pub fn of(&self, holder: u32) -> &SegmentBlocks {
        match (&self.packs, holder.checked_sub(FIRST_PACK)) {
            (Some(packs), Some(index)) => &packs.blocks[index as usize],
            _ => &self.segments[holder as usize],
        }
    }

    /// The storage that the segment or pack with this number lies in.
    pub fn storage_of(&self, holder: u32) -> Storage {
        match self.packs.as_ref().filter(|_| holder >= FIRST_PACK) {
            Some(packs) => self.storage.up_to(packs.end),
            None => self.storage.clone(),
        }
    }

    /// The block that an extent in `segment` means by `number`, which may be an earlier segment's.
    pub fn key(&self, segment: u32, number: u32) -> BlockKey {
        match self.of(segment).sources.range(..=number).next_back() {
            Some((&first, &(source, blocks))) if number - first < blocks => {
                (source, number - first)
            }
            _ => (segment, number),
        }
    }

    pub fn locate(&self, key @ (segment, number): BlockKey) -> FrameSource {
        if let Some(table) = &self.members {
            let source = |place| FrameSource::Members(Arc::clone(table), number, place);
            return table
                .content
                .locate(number)
                .map_or(FrameSource::Missing, source);
        }
        let blocks = self.of(segment);
        match (&self.at_hand, blocks.find(number)) {
            (Some((at_hand, source)), _) if *at_hand == key => source.clone(),
            (_, Some(span)) => FrameSource::Stored {
                storage: self.storage_of(segment),
                span,
                kind: FrameKind::BLOCK,
                number,
                block_size: blocks.block_size,
                segment: blocks.id,
            },
            (_, None) => FrameSource::Missing,
        }
    }
}
