//! Reading frames from front to back, and finding them again after damage.

mod lineage;
mod search;
mod sequence;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::format::cipher::OTHER_KEY;
use crate::format::frame::{ENCRYPTED, FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::format::note::{Note, SegmentId};
use crate::format::{Fault, require};
use crate::model::error::{ErrorKind, Result, grouped, plural};
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::store::input::Input;
use crate::store::origin::Origin;
use lineage::Continuity;
pub use lineage::Lineage;
use search::Junk;
pub use search::{refuse_foreign, skip_junk};
pub use sequence::Seam;
use sequence::{Placing, Sequence};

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
    pub seam: Seam,
    /// What it says, if it is a note that can be read.
    pub note: Option<Box<Note>>,
    /// If the archive is encrypted, the segment that the frames so far are of.
    pub segment_id: Option<SegmentId>,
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
    /// If there is this list, it gets the positions of a pipe's blocks that are in place and fail
    /// their checksums. As in a file, they are left to be reported by whoever needs them.
    pub unsound_blocks: Option<Vec<u64>>,
    /// Whether a file's blocks are read and checked too.
    pub reads_blocks: bool,
    pub lineage: Lineage,
}

struct OpenSegment {
    header: SegmentHeader,
    sequence: Sequence,
    is_sound: bool,
    start: u64,
    /// Whether it is encrypted otherwise than the archive. Its frames are then not passed on.
    is_refused: bool,
    continuity: Continuity,
    /// What its notes have given so far: its identity, and whether one has closed it.
    id: Option<SegmentId>,
    is_closed: bool,
}

impl Scanner {
    pub fn new(input: Input) -> Self {
        let mut lineage = Lineage::default();
        lineage.is_unknown = input.position > 0;
        Self {
            origin: Arc::clone(&input.origin),
            lineage,
            reads_blocks: false,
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
            unsound_blocks: None,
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

    fn is_ignored(&self) -> bool {
        self.segment
            .as_ref()
            .is_some_and(|segment| segment.header.pending || segment.is_refused)
    }

    fn emit(&mut self, event: Event) {
        if !self.is_ignored() {
            self.events.push_back(event);
        }
    }

    /// Says whether this damage is news. One stretch of it gets one message.
    fn note_damage(&mut self) -> bool {
        if let Some(segment) = &mut self.segment {
            segment.is_sound = false;
        }
        !std::mem::replace(&mut self.after_damage, true) && !self.is_ignored()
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

    fn start_segment(&mut self, start: u64, header: SegmentHeader, sequence: Sequence) {
        if let Some(pending) = self.pending.last_mut() {
            pending.is_last = false;
        }
        let is_known = header != SegmentHeader::most_general();
        self.segment = Some(OpenSegment {
            header,
            sequence,
            is_sound: true,
            start,
            is_refused: is_known && header.is_encrypted != self.origin.is_encrypted(),
            continuity: if is_known {
                Continuity::at_start()
            } else {
                Continuity::default()
            },
            id: None,
            is_closed: false,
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
            Ok(header) => self.start_segment(
                at,
                header,
                Sequence::after_header(at, Some(header.checksum)),
            ),
            Err(fault) => {
                self.fault("the segment header", at, &fault)?;
                self.start_segment(
                    at,
                    SegmentHeader::most_general(),
                    Sequence::after_header(at, None),
                );
            }
        }
        if self
            .segment
            .as_ref()
            .is_some_and(|segment| segment.is_refused)
        {
            let complaint = match self.origin.is_encrypted() {
                true => "is not encrypted, though the archive is,",
                false => "is encrypted, though the archive is not,",
            };
            let message = format_args!(
                "the segment at byte {} {complaint} and is refused",
                grouped(at)
            );
            return self.origin.damage(at, message);
        } else if self.is_ignored() {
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

    /// Decides which segment the frame at `at` belongs to, and says how it joins what came before.
    /// `None` passes over it.
    fn place_frame(&mut self, at: u64, header: FrameHeader) -> Result<Option<Seam>> {
        let placing = self.segment.as_ref().map(|segment| {
            (
                segment.sequence.place(at, header),
                segment.sequence.has_moved(at, header),
            )
        });
        let at_byte = grouped(at);
        match placing {
            Some((Placing::Next, _)) => return Ok(Some(Seam::None)),
            // An append that is cut off leaves holes, but moves nothing. What has moved may be a
            // later segment's, and must not be disowned with it.
            Some((Placing::Later | Placing::Foreign, true)) if self.is_ignored() => {}
            Some((Placing::Later, has_moved)) => {
                self.damage(at, format_args!("frames are missing before byte {at_byte}"))?;
                return Ok(Some(if has_moved { Seam::Moved } else { Seam::Gap }));
            }
            Some((placing, _)) if placing == Placing::Repeated || self.is_ignored() => {
                self.damage(
                    at,
                    format_args!("{header} at byte {at_byte} is repeated or out of place"),
                )?;
                return Ok(None);
            }
            Some(_) => self.damage(
                at,
                format_args!(
                    "{header} at byte {at_byte} does not belong after the frame before it"
                ),
            )?,
            None => {}
        }
        self.end_without_trailer(at)?;
        self.origin_damage_unless_known(
            at,
            format_args!("{header} at byte {at_byte} has no segment header before it"),
        )?;
        let start = at
            .saturating_sub(header.offset)
            .max(self.last_position.map_or(0, |last| last + 1));
        self.start_segment(
            start,
            SegmentHeader::most_general(),
            Sequence::without_header(),
        );
        Ok(Some(Seam::None))
    }

    /// Like `damage`, also where that before it lay in a pending segment and went unreported.
    fn origin_damage_unless_known(&mut self, at: u64, message: std::fmt::Arguments) -> Result<()> {
        self.after_damage &= self.origin.damage_count() > 0;
        self.damage(at, message)
    }

    fn take_frame(&mut self, at: u64, header: FrameHeader) -> Result<()> {
        let seam = self.place_frame(at, header)?;
        self.input.skip(FRAME_HEADER_LEN as u64);
        let Some((segment, seam)) = self.segment.as_mut().zip(seam) else {
            return Ok(());
        };
        if seam == Seam::Moved {
            // This may be another segment, whose header allowed more.
            segment.header.block_size = MAX_BLOCK_SIZE;
        }
        let within_limits = header.check_limits(segment.header.block_size);
        (self.last_position, self.after_damage) = (Some(at), false);
        if let Err(fault) = within_limits {
            return self.fault(header, at, &fault);
        }
        segment.sequence.accept(at, header);
        if header.kind.0 > FrameKind::TRAILER.0 && !header.kind.is_optional() {
            return self.fault(
                "the frame",
                at,
                &Fault::Unknown("frame kind", header.kind.0.into()),
            );
        }
        let payload = self.take_payload(at, header)?;
        if let (Payload::Damaged, Some(segment)) = (&payload, &mut self.segment) {
            segment.sequence.allow_again();
        }
        let mut frame = Frame {
            header,
            position: at,
            payload,
            seam,
            note: None,
            segment_id: None,
        };
        self.check_place(&mut frame)?;
        self.emit(Event::Frame(frame));
        if header.kind == FrameKind::TRAILER {
            self.emit(Event::End);
            self.segment_end = at + header.len();
            if let Some(segment) = self
                .segment
                .take()
                .filter(|it| it.header.pending && !it.is_refused)
            {
                self.pending
                    .last_mut()
                    .expect("it was noted at its start")
                    .is_whole = segment.is_sound;
            }
        }
        Ok(())
    }

    /// Reads the frame if it is a note, and checks what ties it to its segment and that to the archive.
    fn check_place(&mut self, frame: &mut Frame) -> Result<()> {
        let (header, at, is_ignored) = (frame.header, frame.position, self.is_ignored());
        let Some(segment) = self.segment.as_mut().filter(|_| !is_ignored) else {
            return Ok(());
        };
        if frame.seam != Seam::None {
            segment.continuity = Continuity::default();
        }
        let is_secret_note = (header.kind, header.method) == (FrameKind::NOTE, ENCRYPTED);
        let headers_before = is_secret_note.then(|| segment.continuity.headers_hash());
        let mut checked = match header.method {
            ENCRYPTED => segment.continuity.take(header, frame.bytes()),
            _ => Ok(()),
        };
        frame.segment_id = segment.continuity.id;
        let key = self.origin.key();
        if let (FrameKind::NOTE, Some(payload), Ok(_), Ok(())) =
            (header.kind, frame.bytes(), &key, &checked)
        {
            let mut payload = payload.to_vec();
            let inner = self.origin.decrypt(header, &mut payload, None);
            checked = inner
                .and_then(|inner| Note::parse(inner.stored_as_it_was(&payload)?))
                .map(|note| frame.note = Some(Box::new(note)));
        } else if let (FrameKind::TRAILER, Ok(Some(_)), true) =
            (header.kind, &key, segment.is_sound)
        {
            checked = require(
                segment.is_closed,
                "its segment has no closing note that vouches for its frames",
            );
        }
        if let Some(note) = &frame.note {
            segment.is_closed = note.closes && note.headers == headers_before;
            if note.id.is_some() && std::mem::replace(&mut segment.id, note.id) != note.id {
                let start = if frame.seam == Seam::None {
                    segment.start
                } else {
                    at
                };
                self.lineage.follow(note, start, &self.origin)?;
            }
        }
        let Err(fault) = checked else {
            return Ok(());
        };
        let is_foreign = fault == OTHER_KEY && header.original_checksum == 0;
        if header.kind != FrameKind::TRAILER {
            frame.payload = Payload::Damaged;
        }
        self.fault(header, at, &fault)?;
        if is_foreign {
            self.emit(Event::End);
            self.segment_end = at;
            self.segment
                .iter_mut()
                .for_each(|segment| segment.is_refused = true);
        }
        Ok(())
    }

    /// Passes over bytes that start with no header.
    fn skip_to_header(&mut self, at: u64) -> Result<()> {
        let Junk {
            is_zeros,
            is_followed,
            looks_like_a_segment,
        } = skip_junk(&mut self.input, self.last_position.is_none())?;
        let (len, start, end) = (
            self.input.position - at,
            grouped(at),
            grouped(self.input.position),
        );
        let is_first = self.last_position.is_none();
        let is_padding = is_zeros && self.segment.is_none() && !is_first;
        let found = is_followed || self.precedes_a_segment;
        if is_first && !found && !looks_like_a_segment {
            let message = format_args!("{} is not a hufpack archive", self.origin.label);
            Err(self.origin.error(ErrorKind::NotAnArchive, message))
        } else if is_padding {
            Ok(())
        } else if found || self.segment.is_some() && len >= FRAME_HEADER_LEN as u64 {
            self.damage(
                at,
                format_args!(
                    "the {} from byte {start} cannot be read as a frame",
                    plural(len, "byte")
                ),
            )
        } else if self.segment.is_some() || looks_like_a_segment {
            self.damage(at, format_args!("the header at byte {start} is cut short or damaged; the archive ends at byte {end}"))
        } else {
            self.damage(
                at,
                format_args!(
                    "ignoring {} after the end of the archive, from byte {start}",
                    plural(len, "byte")
                ),
            )
        }
    }

    fn is_at_successor_of(&mut self, header: FrameHeader) -> Result<bool> {
        let next = FrameHeader::parse(self.input.peek(FRAME_HEADER_LEN)?);
        Ok(next.is_some_and(|next| next.previous == header.checksum()))
    }

    fn take_payload(&mut self, at: u64, header: FrameHeader) -> Result<Payload> {
        let is_block = header.kind == FrameKind::BLOCK;
        if is_block && !self.reads_blocks && !self.is_ignored() && self.input.storage().is_some() {
            self.input.skip(header.stored_len.into());
            if self.is_at_successor_of(header)? {
                return Ok(Payload::Skipped);
            }
            self.input.rewind_to(at + FRAME_HEADER_LEN as u64);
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
            if is_block
                && self.unsound_blocks.is_some()
                && !self.is_ignored()
                && self.is_at_successor_of(header)?
            {
                self.unsound_blocks.get_or_insert_default().push(at);
                return Ok(Payload::Damaged);
            }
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
