//! Starting and ending segments, and setting aside those that are pending or refused.

use std::io::Read;

use super::lineage::Continuity;
use super::sequence::Sequence;
use super::{Event, OpenSegment, Pending, Scanner};
use crate::format::Fault;
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::model::error::{Result, grouped};

impl<R: Read> Scanner<R> {
    pub(super) fn start_segment(&mut self, start: u64, header: SegmentHeader, sequence: Sequence) {
        if let Some(pending) = self.findings.pending.last_mut() {
            pending.is_last = false;
        }
        let is_known = header != SegmentHeader::most_general();
        self.segment = Some(OpenSegment {
            header,
            sequence,
            is_sound: true,
            start,
            is_refused: is_known && header.is_encrypted != self.archive.is_encrypted(),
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

    pub(super) fn end_without_trailer(&mut self, at: u64) -> Result<()> {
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

    pub(super) fn take_segment_header(
        &mut self,
        at: u64,
        header: Result<SegmentHeader, Fault>,
    ) -> Result<()> {
        self.end_without_trailer(at)?;
        self.input.skip(HEADER_LEN as u64);
        (self.last_position, self.after_damage) = (Some(at), false);
        let header = header.and_then(|header| {
            if header.pending && at == 0 {
                Err(Fault::Malformed("a first segment is marked as pending"))
            } else {
                Ok(header)
            }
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
            let complaint = if self.archive.is_encrypted() {
                "is not encrypted, though the archive is,"
            } else {
                "is encrypted, though the archive is not,"
            };
            let message = format_args!(
                "the segment at byte {} {complaint} and is refused",
                grouped(at)
            );
            return self.archive.damage(at, message);
        } else if self.is_ignored() {
            self.findings.pending.push(Pending {
                start: at,
                is_whole: false,
                is_last: !self.options.precedes_a_segment,
            });
            if !self.options.expects_pending {
                let message = "is from an append that has not finished, and is ignored; the next append settles it";
                self.archive.damage(
                    at,
                    format_args!("the segment at byte {} {message}", grouped(at)),
                )?;
            }
        }
        Ok(())
    }
}
