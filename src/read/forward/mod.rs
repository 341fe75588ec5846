//! Reading entries from the stream of frames, as a pipe must and as `test` does.

mod ahead;
mod audit;
mod digest;
mod stream_entries;

use std::sync::Arc;

use crate::format::Fault;
use crate::format::frame::FrameKind;
use crate::format::records::Record;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::read::content::blocks::{Blocks, Identities, SegmentBlocks};
use crate::read::content::scatter::{EntryFilter, Scatter};
use crate::read::frames::FrameReader;
use crate::read::frames::FrameSource;
use crate::read::index::packs::Packs;
use crate::read::index::rebuild::Rebuilder;
use crate::read::scan::{BlockPolicy, Event, Frame, Join, Payload, ScanOptions, Scanner};
use crate::store::input::Input;
use crate::store::spool::Spool;
use crate::store::storage::Storage;
use ahead::{FrameRecords, FramesAhead};
use audit::Audit;
use digest::Digested;

/// The most memory that the records ahead of one block may take.
const MAX_WAITING_WEIGHT: usize = 64 << 20;

/// After bytes were lost or gained, the frames may be those of a segment with shared extents whose
/// header has gone. That is unlikely, so only this much of a pipe is kept in case.
const MOST_KEPT_IN_DOUBT: u64 = 1 << 30;

/// One pass over an archive.
pub struct Forward {
    input: Input,
    /// Takes those blocks of a pipe that later entries may need.
    spool: Arc<Spool>,
    /// The pass ends after this many segments.
    pub last_segment: Option<u32>,
    /// If there is one, it sees every frame, and the blocks whose entries are lost are kept for it.
    pub index: Option<Rebuilder>,
}

/// What a forward read has found, besides entries.
#[derive(Default)]
pub struct Outline {
    pub has_parity: bool,
    /// The segments that say that they build on lost entries.
    pub gaps: Vec<u32>,
    pub index: Option<Rebuilder>,
    /// If there is an index: the positions, in order, of damaged blocks that have not been reported.
    pub unsound_blocks: Vec<u64>,
}

impl Forward {
    pub fn new(input: Input, spool: Arc<Spool>) -> Self {
        Self {
            input,
            spool,
            last_segment: None,
            index: None,
        }
    }

    /// The blocks to make the scatter with. They have caches of their own, since what a pipe's spool
    /// lacks must not pass for damage in a later operation.
    pub fn blocks(&self) -> Blocks {
        let archive = &self.input.archive;
        let spooled = || Storage {
            archive: Arc::clone(archive),
            store: Arc::clone(&self.spool) as _,
            len: u64::MAX,
            folder: None,
        };
        Blocks::new(
            FrameReader::new(archive),
            self.input.storage().cloned().unwrap_or_else(spooled),
        )
    }

    /// Offers every entry to `filter`, and leaves `scatter` drained.
    pub fn read<F: EntryFilter>(
        self,
        filter: &mut F,
        scatter: &mut Scatter<F::Sink>,
    ) -> Result<Outline> {
        let Self {
            input,
            spool,
            last_segment,
            mut index,
        } = self;
        input.archive.key()?;
        if let Some(storage) = input.storage() {
            scatter.blocks.packs = Packs::load(storage, &scatter.blocks.frames)?;
        }
        let mut identities = Identities::of_packs(scatter.blocks.packs.as_deref());
        let mut gaps = Vec::new();
        let spool = input.storage().is_none().then_some(&*spool);
        // Skipping a block, and fetching it later, would cost a server two requests in turn.
        let blocks = match input.storage() {
            Some(storage) if !storage.is_distant() => BlockPolicy::Skip,
            _ if index.is_some() => BlockPolicy::CheckQuietly,
            _ => BlockPolicy::Check,
        };
        let options = ScanOptions {
            blocks,
            ..ScanOptions::default()
        };
        let mut scanner = Scanner::with_options(input, options);
        let (mut segment, mut has_parity) = (0, false);
        while let Some(Event::Start(start, header)) = scanner.next_event()? {
            if let Some(index) = &mut index {
                index.start(start, header)?;
            }
            Arc::make_mut(&mut scatter.blocks.segments).push(SegmentBlocks::default());
            let reader = scatter.blocks.frames.clone();
            let mut frames = FramesAhead::new(&mut scanner, &reader, segment);
            let mut entries = SegmentReader {
                audit: Audit::new(&reader, segment, header),
                filter,
                scatter,
                segment,
                spool,
                room_in_spool: if header.shared_extents { u64::MAX } else { 0 },
                damage_at_last_block: index.as_ref().map(|_| reader.archive.damage_count()),
                waiting: Vec::new(),
                waiting_weight: 0,
                needs_next_block: false,
                open: None,
            };
            while let Some((frame, records)) = frames.next_frame()? {
                has_parity |= frame.header.kind == FrameKind::PARITY;
                if let Some(index) = &mut index {
                    index.take(&frame)?;
                }
                if frame
                    .note
                    .as_ref()
                    .is_some_and(|note| note.snapshot.has_gap)
                {
                    gaps.push(segment);
                }
                let is_news = frame.note.is_some() || frame.join != Join::Unbroken;
                if is_news {
                    let blocks =
                        &mut Arc::make_mut(&mut entries.scatter.blocks.segments)[segment as usize];
                    blocks.id = frame.segment_id;
                    frame
                        .note
                        .iter()
                        .for_each(|note| identities.learn(note, segment, blocks));
                }
                entries.take(frame, records)?;
            }
            entries.end_entries()?;
            index
                .iter_mut()
                .for_each(|index| index.end(scanner.segment_end()));
            segment += 1;
            // After damage, it takes the whole index to tell how many segments have passed.
            if Some(segment) == last_segment && reader.archive.damage_count() == 0 {
                break;
            }
        }
        scatter.drain()?;
        Ok(Outline {
            has_parity,
            gaps,
            index,
            unsound_blocks: scanner.into_findings().unsound_blocks,
        })
    }
}

/// Copies a sound frame from a pipe.
pub fn keep_frame(spool: &Spool, frame: &Frame) -> Result<()> {
    let bytes = frame
        .bytes()
        .map(|payload| frame.header.with_payload(payload));
    bytes.map_or(Ok(()), |bytes| spool.keep(&bytes, frame.position))
}

struct SegmentReader<'a, F: EntryFilter> {
    filter: &'a mut F,
    scatter: &'a mut Scatter<F::Sink>,
    audit: Audit,
    segment: u32,
    /// For a pipe.
    spool: Option<&'a Spool>,
    /// How many more bytes of blocks are kept because any later entry may need them.
    room_in_spool: u64,
    /// How many places were known to be damaged then, if blocks that follow damage are kept.
    damage_at_last_block: Option<usize>,
    /// The records that have come since the last block.
    waiting: Vec<Record>,
    waiting_weight: usize,
    /// Whether any of them has an extent in the block to come.
    needs_next_block: bool,
    /// The metadata of the entry that has parts yet to come, and its size so far.
    open: Option<(Entry, u64)>,
}

impl<F: EntryFilter> SegmentReader<'_, F> {
    fn take(&mut self, frame: Arc<Frame>, records: FrameRecords) -> Result<()> {
        self.audit.see_frame(&frame)?;
        if frame.join == Join::Moved {
            self.room_in_spool = self.room_in_spool.max(MOST_KEPT_IN_DOUBT);
        }
        match frame.header.kind {
            FrameKind::ENTRIES => self.take_entries(&frame, records),
            FrameKind::BLOCK => self.take_block(frame),
            kind if kind.is_optional() => Ok(()),
            _ => {
                self.end_entries()?;
                self.audit
                    .see_index(&frame, records, |entry| self.filter.would_miss(entry))
            }
        }
    }

    fn take_entries(&mut self, frame: &Frame, records: FrameRecords) -> Result<()> {
        let reader = self.scatter.blocks.frames.clone();
        let found = reader.accept(frame, records, |digested| {
            let Digested::Records(found) = digested else {
                unreachable!("an entry frame is no page");
            };
            self.audit.see_records(&found, frame.header.number)?;
            Ok(found)
        })?;
        let mut found = found.unwrap_or_default();
        self.waiting_weight += found.weight;
        self.needs_next_block |= found.needs_next_block;
        if self.waiting.is_empty() && !found.has_parts_within {
            std::mem::swap(&mut self.waiting, &mut found.records);
        }
        for record in found.records {
            // A later name of a file is offered whole, however many records it takes.
            match self.waiting.last_mut() {
                Some(last) if !last.closes && last.start == 0 && record.continues(&last.entry) => {
                    last.closes = record.closes;
                    if let Err(fault) = record.append_to(&mut last.entry) {
                        reader.archive.fault(frame.header, frame.position, &fault)?;
                        last.closes = false;
                    }
                }
                _ => self.waiting.push(record),
            }
        }
        if self.needs_next_block || self.waiting.last().is_some_and(|last| !last.closes) {
            if self.waiting_weight <= MAX_WAITING_WEIGHT {
                return Ok(());
            }
            // An entry whose blocks are all borrowed can be offered in parts.
            if self.needs_next_block {
                let fault = Fault::Malformed("the entries ahead of one block are past the limit");
                reader.archive.fault(frame.header, frame.position, &fault)?;
            }
        }
        self.offer_waiting()
    }

    fn take_block(&mut self, frame: Arc<Frame>) -> Result<()> {
        let key = (self.segment, frame.header.number);
        let is_kept = match self.spool {
            None => !matches!(frame.payload, Payload::Damaged),
            Some(spool) => {
                self.is_worth_keeping(&frame) && keep_frame(spool, &frame).map(|()| true)?
            }
        };
        if is_kept {
            let segments = Arc::make_mut(&mut self.scatter.blocks.segments);
            segments[self.segment as usize].push(frame.header, frame.position);
        }
        self.scatter.blocks.at_hand =
            (frame.bytes()).map(|_| (key, FrameSource::AtHand(Arc::clone(&frame))));
        self.offer_waiting()?;
        self.scatter.dispatch(key, F::CHECKS_EVERY_BLOCK)?;
        self.scatter.blocks.at_hand = None;
        Ok(())
    }

    fn is_worth_keeping(&mut self, block: &Frame) -> bool {
        if block.bytes().is_none() {
            return false;
        }
        let damage = self.scatter.blocks.frames.archive.damage_count();
        let follows_damage = self
            .damage_at_last_block
            .as_mut()
            .is_some_and(|before| std::mem::replace(before, damage) != damage);
        self.room_in_spool = self.room_in_spool.saturating_sub(block.header.len());
        follows_damage || self.room_in_spool > 0
    }

    fn offer_waiting(&mut self) -> Result<()> {
        (self.waiting_weight, self.needs_next_block) = (0, false);
        for record in std::mem::take(&mut self.waiting) {
            let Record {
                entry,
                start,
                closes,
            } = &record;
            let resumes = self
                .open
                .take()
                .is_some_and(|(open, size)| record.repeats(&open) && size <= *start);
            self.open = (!closes).then(|| (entry.metadata(), start + entry.size));
            if resumes {
                self.scatter.resume(record)?;
            } else {
                self.scatter.end_open_entry();
                if let Some(target) = self.filter.admit_record(&record, self.scatter)? {
                    self.scatter.begin(record, target)?;
                }
            }
        }
        Ok(())
    }

    fn end_entries(&mut self) -> Result<()> {
        self.offer_waiting()?;
        self.scatter.end_open_entry();
        self.open = None;
        Ok(())
    }
}
