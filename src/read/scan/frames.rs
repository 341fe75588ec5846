//! Taking one frame: finding its segment, checking its header, and loading its payload.

use std::io::Read;

use super::sequence::{Join, Placing, Sequence};
use super::{BlockPolicy, Event, Frame, Payload, Scanner};
use crate::format::Fault;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::SegmentHeader;
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::error::{Result, grouped};
use crate::runtime::buffer::Buffer;

impl<R: Read> Scanner<R> {
    pub(super) fn take_frame(&mut self, at: u64, header: FrameHeader) -> Result<()> {
        let join = self.place_frame(at, header)?;
        self.input.skip(FRAME_HEADER_LEN as u64);
        let Some((segment, join)) = self.segment.as_mut().zip(join) else {
            return Ok(());
        };
        if join == Join::Moved {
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
            join,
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
                self.findings
                    .pending
                    .last_mut()
                    .expect("it was noted at its start")
                    .is_whole = segment.is_sound;
            }
        }
        Ok(())
    }

    /// Decides which segment the frame at `at` belongs to, and says how it joins what came before.
    /// `None` passes over it.
    fn place_frame(&mut self, at: u64, header: FrameHeader) -> Result<Option<Join>> {
        let placing = self.segment.as_ref().map(|segment| {
            (
                segment.sequence.place(at, header),
                segment.sequence.has_moved(at, header),
            )
        });
        let at_byte = grouped(at);
        match placing {
            Some((Placing::Next, _)) => return Ok(Some(Join::Unbroken)),
            // An append that is cut off leaves holes, but moves nothing. What has moved may be a
            // later segment's, and must not be disowned with it.
            Some((Placing::Later | Placing::Foreign, true)) if self.is_ignored() => {}
            Some((Placing::Later, has_moved)) => {
                self.damage(at, format_args!("frames are missing before byte {at_byte}"))?;
                return Ok(Some(if has_moved { Join::Moved } else { Join::Gap }));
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
        self.damage_unless_reported(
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
        Ok(Some(Join::Unbroken))
    }

    /// Like `damage`, but also reports if the earlier damage lay in a pending segment and went unreported.
    fn damage_unless_reported(&mut self, at: u64, message: std::fmt::Arguments) -> Result<()> {
        self.after_damage &= self.archive.damage_count() > 0;
        self.damage(at, message)
    }

    fn take_payload(&mut self, at: u64, header: FrameHeader) -> Result<Payload> {
        let is_block = header.kind == FrameKind::BLOCK;
        if is_block && !self.reads_blocks() && !self.is_ignored() && self.input.storage().is_some()
        {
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
                && self.options.blocks == BlockPolicy::CheckQuietly
                && !self.is_ignored()
                && self.is_at_successor_of(header)?
            {
                self.findings.unsound_blocks.push(at);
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

    fn is_at_successor_of(&mut self, header: FrameHeader) -> Result<bool> {
        let next = FrameHeader::parse(self.input.peek(FRAME_HEADER_LEN)?);
        Ok(next.is_some_and(|next| next.previous == header.checksum()))
    }
}
