//! Reading entries from the stream of frames, as a pipe must and as `test` does.

mod ahead;
mod audit;
mod digest;
mod ledger;

use std::sync::Arc;

use crate::format::Fault;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::records::Record;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::read::content::blocks::SegmentBlocks;
use crate::read::content::scatter::{Scatter, Sink};
use crate::read::scan::{Event, Frame, Payload, Scanner};
use crate::store::origin::{Input, Storage};
use ahead::{FrameRecords, FramesAhead};
use audit::Audit;
use digest::Digested;

/// The most memory that the records ahead of one block may take.
const MAX_WAITING_WEIGHT: usize = 64 << 20;

/// Decides, in the order of the archive, what becomes of each entry.
pub trait EntryFilter {
    type Sink: Sink;

    /// Whether blocks that no admitted entry needs are decoded all the same.
    const CHECKS_EVERY_BLOCK: bool = false;

    /// `None` passes over the entry. In a pipe, `entry` may be only the first part of it.
    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<Self::Sink>,
    ) -> Result<Option<<Self::Sink as Sink>::Target>>;

    /// Whether a later name of the linked file just offered may need its content again.
    fn may_need_again(&self) -> bool {
        false
    }

    /// Whether the loss of this entry, which only the index still knows of, is worth a warning.
    fn would_miss(&mut self, _entry: &Entry) -> bool {
        false
    }
}

/// Offers an entry from the index.
pub fn offer<G: EntryFilter>(
    gate: &mut G,
    scatter: &mut Scatter<G::Sink>,
    entry: Entry,
) -> Result<()> {
    match gate.admit(&entry, scatter)? {
        Some(target) => scatter.begin(Record::whole(entry), target),
        None => Ok(()),
    }
}

/// What a forward read has found, besides entries.
pub struct Outline {
    pub segments: u32,
    pub has_parity: bool,
}

/// Reads up to `last_segment` segments. `scatter` must start with no blocks, and is left drained.
pub fn read_forward<G: EntryFilter>(
    input: Input,
    gate: &mut G,
    scatter: &mut Scatter<G::Sink>,
    last_segment: Option<u32>,
) -> Result<Outline> {
    scatter.blocks.storage = input.storage().cloned();
    let is_pipe = input.storage().is_none();
    let mut scanner = Scanner::new(input);
    let mut outline = Outline {
        segments: 0,
        has_parity: false,
    };
    while Some(outline.segments) != last_segment
        && let Some(Event::Start(_, header)) = scanner.next_event()?
    {
        scatter
            .blocks
            .segments
            .push(SegmentBlocks::new(header.block_size));
        let mut frames =
            FramesAhead::new(&mut scanner, scatter.decoders(), outline.segments, is_pipe);
        let mut reader = SegmentReader {
            audit: Audit::new(scatter.decoders(), outline.segments, header),
            gate,
            scatter,
            segment: outline.segments,
            is_pipe,
            keeps_all_blocks: header.shared_extents,
            keeps_next_block: false,
            waiting: Vec::new(),
            waiting_weight: 0,
            needs_next_block: false,
            open: None,
        };
        while let Some((frame, records)) = frames.next_frame()? {
            outline.has_parity |= frame.header.kind == FrameKind::PARITY;
            reader.take(frame, records)?;
        }
        reader.end_entries()?;
        outline.segments += 1;
    }
    scatter.drain()?;
    Ok(outline)
}

struct SegmentReader<'a, G: EntryFilter> {
    gate: &'a mut G,
    scatter: &'a mut Scatter<G::Sink>,
    audit: Audit,
    segment: u32,
    is_pipe: bool,
    /// A pipe's blocks are copied to a temporary file if later entries may need them.
    keeps_all_blocks: bool,
    keeps_next_block: bool,
    /// The records that have come since the last block.
    waiting: Vec<Record>,
    waiting_weight: usize,
    /// Whether any of them has an extent in the block to come.
    needs_next_block: bool,
    /// The metadata of the entry that has parts yet to come, and its size so far.
    open: Option<(Entry, u64)>,
}

impl<G: EntryFilter> SegmentReader<'_, G> {
    fn take(&mut self, frame: Arc<Frame>, records: FrameRecords) -> Result<()> {
        self.audit.see_frame(&frame)?;
        match frame.header.kind {
            FrameKind::ENTRIES => self.take_entries(&frame, records),
            FrameKind::BLOCK => self.take_block(frame),
            kind if kind.is_optional() => Ok(()),
            _ => {
                self.end_entries()?;
                self.audit
                    .see_index(&frame, records, |entry| self.gate.would_miss(entry))
            }
        }
    }

    fn take_entries(&mut self, frame: &Frame, records: FrameRecords) -> Result<()> {
        let decoders = Arc::clone(self.scatter.decoders());
        let found = decoders.accept(frame, records, |digested| {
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
                        decoders
                            .origin
                            .fault(frame.header, frame.position, &fault)?;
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
            let fault = Fault::Malformed("the entries ahead of one block are past the limit");
            decoders
                .origin
                .fault(frame.header, frame.position, &fault)?;
        }
        self.offer_waiting()
    }

    fn take_block(&mut self, frame: Arc<Frame>) -> Result<()> {
        let key = (self.segment, frame.header.number);
        if !self.is_pipe && !matches!(frame.payload, Payload::Damaged) {
            self.places().push(frame.header, frame.position);
        }
        self.scatter.blocks.at_hand = frame.bytes().map(|_| (key, Arc::clone(&frame)));
        self.offer_waiting()?;
        self.scatter.dispatch(key, G::CHECKS_EVERY_BLOCK)?;
        self.scatter.blocks.at_hand = None;
        let is_kept = std::mem::take(&mut self.keeps_next_block) || self.keeps_all_blocks;
        match frame.bytes() {
            Some(payload) if self.is_pipe && is_kept => self.spool(frame.header, payload),
            _ => Ok(()),
        }
    }

    fn places(&mut self) -> &mut SegmentBlocks {
        &mut self.scatter.blocks.segments[self.segment as usize]
    }

    fn spool(&mut self, mut header: FrameHeader, payload: &[u8]) -> Result<()> {
        if header.mask != 0 {
            (header.mask, header.stored_checksum) = (0, crate::format::checksum::crc32(payload));
        }
        let mut spool = match self.scatter.blocks.storage.take() {
            Some(spool) => spool,
            None => Storage::temporary(&self.scatter.decoders().origin)?,
        };
        self.places().push(header, spool.len);
        spool.write_at(&header.to_bytes(), spool.len)?;
        spool.write_at(payload, spool.len)?;
        self.scatter.blocks.storage = Some(spool);
        Ok(())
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
            let is_linked = entry.link != 0;
            if resumes {
                self.scatter.resume(record)?;
            } else {
                self.scatter.abandon();
                if let Some(target) = self.gate.admit(entry, self.scatter)? {
                    self.scatter.begin(record, target)?;
                }
            }
            self.keeps_next_block |= is_linked && self.gate.may_need_again();
        }
        Ok(())
    }

    fn end_entries(&mut self) -> Result<()> {
        self.offer_waiting()?;
        self.scatter.abandon();
        self.open = None;
        Ok(())
    }
}
