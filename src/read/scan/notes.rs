//! Reading notes, and checking that each frame belongs to its segment and each segment to the archive.

use std::io::Read;

use super::lineage::Continuity;
use super::sequence::Join;
use super::{Event, Frame, Payload, Scanner};
use crate::format::cipher::OTHER_KEY;
use crate::format::frame::{ENCRYPTED, FrameKind};
use crate::format::note::Note;
use crate::format::require;
use crate::model::error::Result;

impl<R: Read> Scanner<R> {
    /// Reads the frame if it is a note, and checks what ties it to its segment and that to the archive.
    pub(super) fn check_place(&mut self, frame: &mut Frame) -> Result<()> {
        let (header, at, is_ignored) = (frame.header, frame.position, self.is_ignored());
        let Some(segment) = self.segment.as_mut().filter(|_| !is_ignored) else {
            return Ok(());
        };
        if frame.join != Join::Unbroken {
            segment.continuity = Continuity::default();
        }
        let is_secret_note = (header.kind, header.method) == (FrameKind::NOTE, ENCRYPTED);
        let headers_before = is_secret_note.then(|| segment.continuity.headers_hash());
        let mut checked = match header.method {
            ENCRYPTED => segment.continuity.take(header, frame.bytes()),
            _ => Ok(()),
        };
        frame.segment_id = segment.continuity.id;
        let key = self.archive.key();
        if let (FrameKind::NOTE, Some(payload), Ok(_), Ok(())) =
            (header.kind, frame.bytes(), &key, &checked)
        {
            let mut payload = payload.to_vec();
            let inner = self.archive.decrypt(header, &mut payload, None);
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
            let is_new =
                note.id.is_some() && std::mem::replace(&mut segment.id, note.id) != note.id;
            if is_new && !segment.header.is_pack {
                let start = if frame.join == Join::Unbroken {
                    segment.start
                } else {
                    at
                };
                self.findings.lineage.follow(note, start, &self.archive)?;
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
}
