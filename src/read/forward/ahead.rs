//! A segment's frames in order, with their records decoded ahead on the pool.

use std::collections::VecDeque;
use std::sync::Arc;

use super::digest::Digested;
use crate::format::Fault;
use crate::format::frame::FrameKind;
use crate::model::error::Result;
use crate::read::frames::FrameReader;
use crate::read::scan::{Event, Frame, Scanner};
use crate::runtime::pipeline::JobWindow;

/// Longer frames are rare, and wait for their turn, which bounds the memory that the others take.
const LONGEST_DECODED_AHEAD: u32 = 128 << 10;

/// `None` for a frame that is damaged, or of a kind that has no records.
pub type FrameRecords = Option<Result<Digested, Fault>>;

pub struct FramesAhead<'a> {
    scanner: &'a mut Scanner,
    reader: FrameReader,
    segment: u32,
    /// How many frames are taken from the scanner before their turn.
    reach: usize,
    /// Each frame, with whether the window has a job for it.
    frames: VecDeque<(Arc<Frame>, bool)>,
    window: JobWindow<FrameRecords>,
    has_ended: bool,
}

impl<'a> FramesAhead<'a> {
    /// A scanner that reads blocks is not run ahead: it may be slow, and they would have to be held.
    pub fn new(scanner: &'a mut Scanner, reader: &FrameReader, segment: u32) -> Self {
        let holds_blocks = scanner.reads_blocks();
        Self {
            scanner,
            reader: reader.clone(),
            segment,
            // The jobs queue behind those for blocks, and every block comes with an entry frame.
            reach: if holds_blocks { 0 } else { 2 * reader.depth(0) },
            frames: VecDeque::new(),
            window: JobWindow::new(&reader.archive.context.pool, reader.depth(0)),
            has_ended: false,
        }
    }

    pub fn next_frame(&mut self) -> Result<Option<(Arc<Frame>, FrameRecords)>> {
        while !self.has_ended && self.frames.len() <= self.reach && self.window.has_room(usize::MAX)
        {
            let Some(Event::Frame(frame)) = self.scanner.next_event()? else {
                self.has_ended = true;
                break;
            };
            let frame = Arc::new(frame);
            let has_job = self.reach > 0
                && has_records(&frame)
                && frame.header.original_len <= LONGEST_DECODED_AHEAD;
            if has_job {
                let (reader, frame, segment) =
                    (self.reader.clone(), Arc::clone(&frame), self.segment);
                self.window.push(move || decode(&reader, &frame, segment));
            }
            self.frames.push_back((frame, has_job));
        }
        Ok(self.frames.pop_front().map(|(frame, has_job)| {
            let records = if has_job {
                self.window.pop().flatten()
            } else {
                decode(&self.reader, &frame, self.segment)
            };
            (frame, records)
        }))
    }
}

fn has_records(frame: &Frame) -> bool {
    matches!(frame.header.kind, FrameKind::ENTRIES | FrameKind::PAGE)
}

fn decode(reader: &FrameReader, frame: &Frame, segment: u32) -> FrameRecords {
    let payload = frame.bytes().filter(|_| has_records(frame))?;
    Some(reader.parse(frame.header, payload, |bytes| {
        Digested::new(frame.header, bytes, segment)
    }))
}
