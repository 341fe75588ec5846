//! What an archive holds and where: from each segment's index, or from a scan where that is lost.

use std::sync::{Arc, Mutex};

use foldhash::{HashMap, HashSet};

use super::history::History;
use super::packs::{FIRST_PACK, Packs};
use super::rebuild::scan_segments;
use super::segment::{Page, Segment};
use super::trailers::Trailers;
use crate::format::records::RecordCursor;
use crate::model::error::Result;
use crate::model::select::Selection;
use crate::read::content::blocks::{BlockKey, Blocks, Identities, SegmentBlocks};
use crate::read::frames::{FrameQueue, FrameReader};
use crate::read::scan::{Pending, ScanOptions, Scanner};
use crate::runtime::lru::Lru;
use crate::runtime::monitor::Warning;
use crate::store::archive_context::ArchiveContext;
use crate::store::input::Input;
use crate::store::storage::Storage;

const BOOKMARK_CACHE: usize = 8 << 20;

/// A segment's number, whether its pages are the rebuilt ones, and a page's number.
pub(super) type PageKey = (u32, bool, usize);

/// Clones share all but the archive context that they report to.
#[derive(Clone)]
pub struct Catalog {
    pub blocks: Blocks,
    pub segments: Arc<Vec<Segment>>,
    pub history: Arc<History>,
    /// The snapshot and the series that count where a selection names none.
    pub moment: Option<Arc<Selection>>,
    /// Places to start reading from in pages that have been found sound.
    pub(super) bookmarks: Arc<Mutex<Lru<PageKey, Arc<[RecordCursor]>>>>,
}

impl Catalog {
    /// Goes from the end of the archive back through the trailers, and scans what that leaves.
    pub fn load(storage: &Storage, frames: &FrameReader) -> Result<Self> {
        Ok(Self::load_from(storage, frames, ScanOptions::default())?.0)
    }

    /// Like `load`, but returns the segments that appends have not finished, and does not report them.
    pub fn load_with_pending(
        storage: &Storage,
        frames: &FrameReader,
    ) -> Result<(Self, Vec<Pending>)> {
        let options = ScanOptions {
            expects_pending: true,
            ..ScanOptions::default()
        };
        Self::load_from(storage, frames, options)
    }

    fn load_from(
        storage: &Storage,
        frames: &FrameReader,
        mut options: ScanOptions,
    ) -> Result<(Self, Vec<Pending>)> {
        storage.archive.key()?;
        let mut trailers = Trailers::new(storage, frames);
        let (mut segments, mut spans) = (Vec::new(), Vec::new());
        while let Some((segment, blocks)) = trailers.previous()? {
            segments.push(segment);
            spans.push(blocks);
        }
        segments.reverse();
        spans.reverse();
        let front = storage.up_to(trailers.end);
        options.precedes_a_segment = !segments.is_empty();
        let mut scanner = Scanner::with_options(Input::of_storage(&front, 0), options);
        let scanned = scan_segments(&mut scanner, frames, spans.first())?;
        let mut findings = scanner.into_findings();
        for segment in segments.iter().filter(|it| !it.header.is_pack) {
            (findings.lineage).follow(&segment.note, segment.range.start, &storage.archive)?;
        }
        let (scanned_segments, scanned_spans): (Vec<_>, Vec<_>) = scanned.into_iter().unzip();
        segments.splice(..0, scanned_segments);
        spans.splice(..0, scanned_spans);
        let mut blocks = Blocks::new(frames.clone(), storage.clone());
        blocks.packs = Packs::load(storage, frames)?;
        Ok((Self::from_parts(blocks, segments, spans), findings.pending))
    }

    pub fn new(blocks: Blocks, segments: Vec<(Segment, SegmentBlocks)>) -> Self {
        let (segments, spans) = segments.into_iter().unzip();
        Self::from_parts(blocks, segments, spans)
    }

    /// `spans` has the blocks of each of the `segments`.
    fn from_parts(blocks: Blocks, segments: Vec<Segment>, mut spans: Vec<SegmentBlocks>) -> Self {
        let mut identities = Identities::of_packs(blocks.packs.as_deref());
        for ((number, segment), blocks) in (0..).zip(&segments).zip(&mut spans) {
            identities.learn(&segment.note, number, blocks);
        }
        Self {
            blocks: Blocks {
                segments: Arc::new(spans),
                ..blocks
            },
            history: Arc::new(History::new(segments.iter().map(|it| &it.note))),
            segments: segments.into(),
            moment: None,
            bookmarks: Arc::new(Mutex::new(Lru::new(BOOKMARK_CACHE))),
        }
    }

    /// The members of a tar or zip file, as the entries of one segment.
    #[cfg(feature = "tar")]
    pub fn of_members(
        table: Arc<super::table::MemberTable>,
        archive: &Arc<ArchiveContext>,
    ) -> Self {
        let mut blocks = Blocks::of_members(table.storage.reporting_to(archive));
        let first_blocks = table
            .entries
            .iter()
            .filter_map(|it| it.data_extents().next());
        let is_scattered = !first_blocks.is_sorted_by_key(|(_, extent)| extent.block);
        let spans = blocks.segments.to_vec();
        let segment = Segment {
            range: 0..table.storage.len,
            header: crate::format::header::SegmentHeader::new(is_scattered, spans[0].block_size),
            mark: Default::default(),
            pages: Arc::default(),
            rebuilt_pages: Default::default(),
            has_trailer: false,
            content_bytes: None,
            has_parity: false,
            note: Default::default(),
            directory: None,
        };
        blocks.members = Some(table);
        Self::from_parts(blocks, vec![segment], spans)
    }

    /// The first problem that was met as the members of a tar or zip file were read.
    pub fn member_problem(&self) -> Option<&Warning> {
        self.blocks.members.as_ref()?.problem.as_ref()
    }

    pub fn archive(&self) -> &Arc<ArchiveContext> {
        &self.blocks.frames.archive
    }

    pub fn reporting_to(&self, archive: &Arc<ArchiveContext>) -> Self {
        let mut catalog = self.clone();
        catalog.blocks.frames = self.blocks.frames.reporting_to(archive);
        catalog.blocks.storage.archive = Arc::clone(archive);
        catalog
    }

    /// The numbers of a folder's packs.
    pub fn packs(&self) -> std::ops::Range<u32> {
        let count = (self.blocks.packs.as_ref()).map_or(0, |packs| packs.segments.len());
        FIRST_PACK..FIRST_PACK + count as u32
    }

    /// The numbers of all that may hold blocks: the packs, and then the segments.
    pub fn holders(&self) -> impl Iterator<Item = u32> + Clone + use<> {
        self.packs().chain(0..self.segments.len() as u32)
    }

    /// The segment or pack with this number.
    pub fn holder(&self, number: u32) -> &Segment {
        match (&self.blocks.packs, number.checked_sub(FIRST_PACK)) {
            (Some(packs), Some(index)) => &packs.segments[index as usize],
            _ => &self.segments[number as usize],
        }
    }

    /// The blocks that backups have found damaged.
    pub fn known_damaged_blocks(&self) -> HashSet<BlockKey> {
        let scrubs = self.segments.iter().filter_map(|it| it.note.scrub.as_ref());
        let mut noted = scrubs.flat_map(|scrub| &scrub.damaged).peekable();
        if noted.peek().is_none() {
            return HashSet::default();
        }
        let numbers = HashMap::from_iter(self.holders().map(|it| (self.holder(it).note.id, it)));
        let key = |&(id, block): &_| Some((*numbers.get(&Some(id))?, block));
        noted.filter_map(key).collect()
    }

    /// The bytes of content in all segments, if every trailer says.
    pub fn content_bytes(&self) -> Option<u64> {
        self.segments.iter().try_fold(0u64, |total, segment| {
            total.checked_add(segment.content_bytes?)
        })
    }

    pub(super) fn scanner(&self, segment: &Segment) -> Scanner {
        let storage = self.blocks.storage.up_to(segment.range.end);
        Scanner::new(Input::of_storage(&storage, segment.range.start))
    }

    /// Pages to replace those of `segment`, one of which is damaged.
    pub(super) fn rebuild_pages(&self, segment: u32) -> Result<Arc<[Page]>> {
        let segment = &self.segments[segment as usize];
        if let Some(pages) = segment.rebuilt_pages.get() {
            return Ok(Arc::clone(pages));
        }
        let found =
            scan_segments(&mut self.scanner(segment), &self.blocks.frames, None)?.into_iter();
        let pages = found
            .max_by_key(|(_, blocks)| blocks.spans.len())
            .map(|(segment, _)| segment.pages);
        Ok(Arc::clone(
            segment
                .rebuilt_pages
                .get_or_init(|| pages.unwrap_or_default()),
        ))
    }

    /// Reports the index pages that fail their checksums, without decoding their records.
    pub fn check_pages(&self) -> Result<()> {
        let mut queue = FrameQueue::new(&self.blocks.frames);
        for (index, segment) in (0..).zip(&*self.segments) {
            for (number, page) in segment.pages.iter().enumerate() {
                while !queue.has_room() {
                    queue.pop().transpose()?;
                }
                let source = page.source(number, index, &self.blocks);
                queue.plan(source, 0, |frames, slot| frames.original(&slot).map(drop));
            }
        }
        std::iter::from_fn(|| queue.pop()).collect()
    }

    /// Whether any of the damage found so far is in or just before a segment with parity.
    pub fn parity_could_help(&self) -> bool {
        self.archive().found_damage().keys().any(|&position| {
            let segments = match &self.blocks.packs {
                Some(packs) if position >= self.blocks.storage.len => &packs.segments,
                _ => &*self.segments,
            };
            let next = segments.partition_point(|segment| segment.range.end < position);
            segments[next..]
                .iter()
                .enumerate()
                .take_while(|(index, it)| *index == 0 || it.range.start <= position)
                .any(|(_, it)| it.has_parity)
        })
    }
}
