//! Reading frames from front to back, and finding them again after damage.

mod search;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::format::Fault;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::error::{Result, grouped};
use crate::runtime::buffer::Buffer;
use crate::runtime::pipeline::{ObjectPool, Pooled};
use crate::store::origin::{Input, Origin};
pub use search::refuse_foreign;

pub enum Event {
    /// A segment starts at this position. If its header is lost, a general one stands in.
    Start(u64, SegmentHeader),
    Frame(Frame),
    /// The segment has ended, with its trailer or without.
    End,
}

pub struct Frame {
    pub header: FrameHeader,
    pub position: u64,
    pub payload: Payload,
}

pub enum Payload {
    /// Checked and unmasked, at the start of the buffer.
    Loaded(Pooled<Buffer>),
    /// A block that can be read later, from its place in the file.
    Skipped,
    /// This has been reported.
    Damaged,
}

impl Frame {
    pub fn bytes(&self) -> Option<&[u8]> {
        match &self.payload {
            Payload::Loaded(buffer) => Some(&buffer[..self.header.stored_len as usize]),
            Payload::Skipped | Payload::Damaged => None,
        }
    }
}

/// A segment that an append did not finish. Its frames are not passed on.
#[derive(Clone, Copy)]
pub struct Pending {
    pub start: u64,
    /// Whether only its mark is missing.
    pub is_whole: bool,
    /// Whether no segment follows it.
    pub is_last: bool,
}

pub struct Scanner {
    input: Input,
    origin: Arc<Origin>,
    events: VecDeque<Event>,
    buffers: [ObjectPool<Buffer>; 2],
    segment: Option<OpenSegment>,
    segment_end: u64,
    /// Of the last header that was accepted.
    last_position: Option<u64>,
    /// Whether damage has been reported since then.
    after_damage: bool,
    /// Damaged payloads are searched for frames. This counts them, to keep the time linear.
    bytes_read_again: u64,
    pub pending: Vec<Pending>,
    /// Whether pending segments go unmentioned, because the caller is about to deal with them.
    pub expects_pending: bool,
    /// Whether the input is only the part of an archive that comes before a sound segment.
    pub precedes_a_segment: bool,
}

struct OpenSegment {
    header: SegmentHeader,
    next_offset: u64,
    /// What the next frame must have as `previous`, if that is known.
    previous: Option<u32>,
    is_sound: bool,
}

impl Scanner {
    pub fn new(input: Input) -> Self {
        Self {
            origin: Arc::clone(&input.origin),
            input,
            events: VecDeque::new(),
            buffers: Default::default(),
            segment: None,
            segment_end: 0,
            last_position: None,
            after_damage: false,
            bytes_read_again: 0,
            pending: Vec::new(),
            expects_pending: false,
            precedes_a_segment: false,
        }
    }

    /// Where the segment of the last `End` event ended.
    pub fn segment_end(&self) -> u64 {
        self.segment_end
    }

    pub fn next_event(&mut self) -> Result<Option<Event>> {
        while self.events.is_empty() {
            self.origin.context.check_cancelled()?;
            let at = self.input.position;
            let head = self.input.peek(FRAME_HEADER_LEN)?;
            if head.is_empty() {
                self.end_without_trailer(at)?;
                break;
            } else if SegmentHeader::is_at(head) {
                let header = SegmentHeader::parse(head);
                self.take_segment_header(at, header)?;
            } else if let Some(header) = FrameHeader::parse(head) {
                self.take_frame(at, header)?;
            } else {
                self.skip_to_header(at)?;
            }
        }
        Ok(self.events.pop_front())
    }

    fn is_pending(&self) -> bool {
        self.segment
            .as_ref()
            .is_some_and(|segment| segment.header.pending)
    }

    fn emit(&mut self, event: Event) {
        if !self.is_pending() {
            self.events.push_back(event);
        }
    }

    /// Says whether this damage is news. One stretch of it gets one message.
    fn note_damage(&mut self) -> bool {
        if let Some(segment) = &mut self.segment {
            segment.is_sound = false;
        }
        !std::mem::replace(&mut self.after_damage, true) && !self.is_pending()
    }

    fn damage(&mut self, at: u64, message: std::fmt::Arguments) -> Result<()> {
        match self.note_damage() {
            true => self.origin.damage(at, message),
            false => Ok(()),
        }
    }

    fn fault(&mut self, what: impl std::fmt::Display, at: u64, fault: &Fault) -> Result<()> {
        match self.note_damage() || matches!(fault, Fault::Unknown(..)) {
            true => self.origin.fault(what, at, fault),
            false => Ok(()),
        }
    }

    fn start_segment(&mut self, start: u64, header: SegmentHeader, previous: Option<u32>) {
        if let Some(pending) = self.pending.last_mut() {
            pending.is_last = false;
        }
        self.segment = Some(OpenSegment {
            header,
            next_offset: HEADER_LEN as u64,
            previous,
            is_sound: true,
        });
        self.emit(Event::Start(start, header));
    }

    fn end_without_trailer(&mut self, at: u64) -> Result<()> {
        if self.segment.is_some() {
            self.damage(
                at,
                format_args!("a segment is cut short at byte {}", grouped(at)),
            )?;
            self.emit(Event::End);
            (self.segment, self.segment_end) = (None, at);
        }
        Ok(())
    }

    fn take_segment_header(&mut self, at: u64, header: Result<SegmentHeader, Fault>) -> Result<()> {
        self.end_without_trailer(at)?;
        self.input.skip(HEADER_LEN as u64);
        (self.last_position, self.after_damage) = (Some(at), false);
        let header = header.and_then(|header| match header.pending && at == 0 {
            true => Err(Fault::Malformed("a first segment is marked as pending")),
            false => Ok(header),
        });
        match header {
            Ok(header) => self.start_segment(at, header, Some(header.checksum)),
            Err(fault) => {
                self.fault("the segment header", at, &fault)?;
                self.start_segment(at, SegmentHeader::most_general(), None);
            }
        }
        if self.is_pending() {
            self.pending.push(Pending {
                start: at,
                is_whole: false,
                is_last: !self.precedes_a_segment,
            });
            if !self.expects_pending {
                let message = "is from an append that has not finished, and is ignored; the next append settles it";
                self.origin.damage(
                    at,
                    format_args!("the segment at byte {} {message}", grouped(at)),
                )?;
            }
        }
        Ok(())
    }

    /// Decides whether the frame at `at` is the next of this segment, a later one, one of a new
    /// segment whose header is lost, or out of place. Returns false for the last.
    fn place_frame(&mut self, at: u64, header: FrameHeader) -> Result<bool> {
        let implied_start = at.checked_sub(header.offset);
        let starts_later = self.last_position.is_none() || implied_start > self.last_position;
        let (next_offset, previous) = match &self.segment {
            Some(segment) => (Some(segment.next_offset), segment.previous),
            None => (None, None),
        };
        let is_next = next_offset == Some(header.offset);
        let at_byte = grouped(at);
        if is_next && (previous == Some(header.previous) || previous.is_none() && !starts_later) {
            return Ok(true);
        } else if starts_later && (self.after_damage || next_offset.is_none()) {
            self.end_without_trailer(at)?;
            self.damage(
                at,
                format_args!("{header} at byte {at_byte} has no segment header before it"),
            )?;
            self.start_segment(
                implied_start.unwrap_or(0),
                SegmentHeader::most_general(),
                None,
            );
            return Ok(true);
        } else if next_offset.is_some_and(|next| header.offset > next) {
            self.damage(at, format_args!("frames are missing before byte {at_byte}"))?;
            return Ok(true);
        } else if is_next {
            self.damage(
                at,
                format_args!(
                    "{header} at byte {at_byte} does not belong after the frame before it"
                ),
            )?;
        } else {
            self.damage(
                at,
                format_args!("{header} at byte {at_byte} is repeated or out of place"),
            )?;
        }
        Ok(false)
    }

    fn take_frame(&mut self, at: u64, header: FrameHeader) -> Result<()> {
        let is_placed = self.place_frame(at, header)?;
        self.input.skip(FRAME_HEADER_LEN as u64);
        let Some(segment) = self.segment.as_mut().filter(|_| is_placed) else {
            return Ok(());
        };
        let within_limits = header.check_limits(segment.header.block_size);
        (self.last_position, self.after_damage) = (Some(at), false);
        if let Err(fault) = within_limits {
            return self.fault(header, at, &fault);
        }
        segment.next_offset = header.offset + header.len();
        segment.previous = Some(if header.kind.is_optional() {
            header.previous
        } else {
            header.checksum()
        });
        if header.kind.0 > FrameKind::TRAILER.0 && !header.kind.is_optional() {
            return self.fault(
                "the frame",
                at,
                &Fault::Unknown("frame kind", header.kind.0.into()),
            );
        }
        let payload = self.take_payload(at, header)?;
        self.emit(Event::Frame(Frame {
            header,
            position: at,
            payload,
        }));
        if header.kind == FrameKind::TRAILER {
            self.emit(Event::End);
            self.segment_end = at + header.len();
            if let Some(segment) = self.segment.take().filter(|segment| segment.header.pending) {
                self.pending
                    .last_mut()
                    .expect("it was noted at its start")
                    .is_whole = segment.is_sound;
            }
        }
        Ok(())
    }

    fn take_payload(&mut self, at: u64, header: FrameHeader) -> Result<Payload> {
        let is_block = header.kind == FrameKind::BLOCK;
        if let Some(storage) = self
            .input
            .storage()
            .filter(|_| is_block && !self.is_pending())
        {
            let next = FrameHeader::parse(&storage.bytes_at(at + header.len(), FRAME_HEADER_LEN)?);
            if next.is_some_and(|next| next.previous == header.checksum()) {
                self.input.skip(header.stored_len.into());
                return Ok(Payload::Skipped);
            }
        }
        let mut buffer = self.buffers[usize::from(is_block)].take(Buffer::default);
        let stored = buffer.at_least(header.stored_len as usize);
        let read = self.input.read(stored)?;
        if read < stored.len() {
            let (at_byte, end) = (grouped(at), grouped(self.input.position));
            self.damage(
                at,
                format_args!("{header} at byte {at_byte} is cut short at byte {end}"),
            )?;
        } else if let Err(fault) = header.unmask(stored) {
            self.fault(header, at, &fault)?;
        } else {
            return Ok(Payload::Loaded(buffer));
        }
        // If bytes are missing from the payload, the next frame starts within what was read.
        self.bytes_read_again += read as u64;
        if self.bytes_read_again <= 4 * (at + MAX_BLOCK_SIZE as u64) {
            self.input.unread(&stored[..read]);
        }
        Ok(Payload::Damaged)
    }
}
