//! Reading frames from front to back, and finding them again after damage.

mod frames;
mod lineage;
mod notes;
mod search;
mod segments;
mod sequence;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;

use crate::format::Fault;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader};
use crate::format::header::SegmentHeader;
use crate::format::note::{Note, SegmentId};
use crate::model::error::{ErrorKind, Result, grouped, plural};
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::store::archive_context::ArchiveContext;
use crate::store::input::{Input, Pipe};
use lineage::Continuity;
pub use lineage::Lineage;
use search::Junk;
pub use search::{refuse_foreign, skip_junk};
pub use sequence::Join;
use sequence::Sequence;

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
    pub join: Join,
    /// The frame's content, if the frame is a note that can be read.
    pub note: Option<Box<Note>>,
    /// If the archive is encrypted, the segment that the frames so far are of.
    pub segment_id: Option<SegmentId>,
}

pub enum Payload {
    /// Checked and unmasked, at the start of the buffer.
    Loaded(Pooled<Buffer>),
    /// A block that can be read later, from its place in the file.
    Skipped,
    /// The damage has been reported.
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

/// What a scan does with the payloads of blocks.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum BlockPolicy {
    /// Passes over them where the input can seek.
    #[default]
    Skip,
    /// Reads them, and reports those that fail their checksums.
    Check,
    /// Reads them, and only [lists](Scanner::into_findings) those that are in place and fail their checksums.
    /// As in a file, those are left to be reported by whoever needs them.
    CheckQuietly,
}

#[derive(Clone, Copy, Default)]
pub struct ScanOptions {
    pub blocks: BlockPolicy,
    /// Whether pending segments go unmentioned, because the caller is about to deal with them.
    pub expects_pending: bool,
    /// Whether the input is only the part of an archive that comes before a sound segment.
    pub precedes_a_segment: bool,
}

/// What a scan has learnt besides its events.
#[derive(Default)]
pub struct ScanFindings {
    pub pending: Vec<Pending>,
    /// The positions, in order, of the damaged blocks that [`BlockPolicy::CheckQuietly`] has not reported.
    pub unsound_blocks: Vec<u64>,
    pub lineage: Lineage,
}

pub struct Scanner<R = Pipe> {
    input: Input<R>,
    archive: Arc<ArchiveContext>,
    events: VecDeque<Event>,
    buffers: [ObjectPool<Buffer>; 2],
    segment: Option<OpenSegment>,
    segment_end: u64,
    /// The position of the last header that was accepted.
    last_position: Option<u64>,
    /// Whether damage has been reported since then.
    after_damage: bool,
    /// Damaged payloads are searched for frames. This counts them, to keep the time linear.
    bytes_read_again: u64,
    options: ScanOptions,
    findings: ScanFindings,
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

impl<R: Read> Scanner<R> {
    pub fn new(input: Input<R>) -> Self {
        Self::with_options(input, ScanOptions::default())
    }

    pub fn with_options(input: Input<R>, options: ScanOptions) -> Self {
        let mut findings = ScanFindings::default();
        findings.lineage.is_unknown = input.position > 0;
        Self {
            archive: Arc::clone(&input.archive),
            input,
            events: VecDeque::new(),
            buffers: Default::default(),
            segment: None,
            segment_end: 0,
            last_position: None,
            after_damage: false,
            bytes_read_again: 0,
            options,
            findings,
        }
    }

    pub fn reads_blocks(&self) -> bool {
        self.options.blocks != BlockPolicy::Skip
    }

    pub fn into_findings(self) -> ScanFindings {
        self.findings
    }

    /// Where the segment of the last `End` event ended.
    pub fn segment_end(&self) -> u64 {
        self.segment_end
    }

    pub fn next_event(&mut self) -> Result<Option<Event>> {
        while self.events.is_empty() {
            self.archive.context.check_cancelled()?;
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

    /// Marks the segment as damaged, and returns whether to report that: one stretch of damage gets one
    /// message.
    fn note_damage(&mut self) -> bool {
        if let Some(segment) = &mut self.segment {
            segment.is_sound = false;
        }
        !std::mem::replace(&mut self.after_damage, true) && !self.is_ignored()
    }

    fn damage(&mut self, at: u64, message: std::fmt::Arguments) -> Result<()> {
        if self.note_damage() {
            self.archive.damage(at, message)
        } else {
            Ok(())
        }
    }

    fn fault(&mut self, what: impl std::fmt::Display, at: u64, fault: &Fault) -> Result<()> {
        if self.note_damage() || matches!(fault, Fault::Unknown(..)) {
            self.archive.fault(what, at, fault)
        } else {
            Ok(())
        }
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
        let found = is_followed || self.options.precedes_a_segment;
        let looks_like_a_segment = looks_like_a_segment || self.archive.is_folder();
        if is_first && !found && !looks_like_a_segment {
            let message = format_args!("{} is not a hufpack archive", self.archive.label);
            Err(self.archive.error(ErrorKind::NotAnArchive, message))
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
}
