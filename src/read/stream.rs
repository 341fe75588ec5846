//! Decompressing a stream of bytes.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use crate::format::Fault;
use crate::format::checksum;
use crate::format::frame::FrameKind;
use crate::format::records::{self, Record};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::read::frames::{FrameQueue, FrameReader, FrameSource, Slot};
use crate::read::scan::{Event, Frame, Scanner};
use crate::read::unlock::unlock;
use crate::runtime::context::{Context, Settings};
use crate::store::archive_context::ArchiveContext;
use crate::store::input::Input;

const DOES_NOT_CONTINUE: Fault = Fault::Malformed("it does not continue the stream");

/// Decompresses, in parallel, what one or more [`StreamWriter`](crate::StreamWriter)s wrote.
///
/// Every block is checked before any of it is given out. The first damage is an error, which comes
/// after all the bytes before it, and then again on every call. Such an error holds an [`Error`].
pub struct StreamReader<R> {
    scanner: Scanner<R>,
    frames: FrameReader,
    /// Each part of a stream, with its block.
    queue: FrameQueue<Result<(Record, Arc<Slot>)>>,
    /// Whether the last part in the queue leaves its stream open.
    is_open: bool,
    /// The length and checksum of what has been given out of the stream that is open.
    so_far: (u64, u32),
    /// The record whose block is due.
    awaiting: Option<Record>,
    /// How the input ended, once it has.
    ending: Option<Result<()>>,
    current: Option<Arc<Slot>>,
    consumed: usize,
}

impl<R: Read> StreamReader<R> {
    /// Starts to read `input`.
    ///
    /// # Errors
    ///
    /// Fails if `input` is empty or of a known other format.
    pub fn new(input: R, settings: &Settings) -> Result<Self> {
        Self::start(input, "the input", crate::sys::context(settings)?)
    }

    pub(crate) fn start(input: R, label: &str, context: Arc<Context>) -> Result<Self> {
        let archive = Arc::new(ArchiveContext::new(context.for_archive(), label).strict());
        let input = unlock(Input::piped(input, &archive))?;
        archive.key()?;
        let frames = FrameReader::new(&archive);
        Ok(Self {
            scanner: Scanner::new(input),
            queue: FrameQueue::new(&frames),
            frames,
            is_open: false,
            so_far: (0, 0),
            awaiting: None,
            ending: None,
            current: None,
            consumed: 0,
        })
    }

    /// Takes one event, and says whether there was one.
    fn step(&mut self) -> Result<bool> {
        match self.scanner.next_event()? {
            None => return Ok(false),
            Some(Event::Frame(frame)) => self.take(frame)?,
            Some(Event::Start(..) | Event::End) => {}
        }
        Ok(true)
    }

    fn take(&mut self, frame: Frame) -> Result<()> {
        let (header, position) = (frame.header, frame.position);
        let mut follows = true;
        match header.kind {
            FrameKind::ENTRIES => {
                let records = self
                    .frames
                    .parse_frame(&frame, |bytes| records::decode(bytes, 0))?;
                for record in records.into_iter().flatten() {
                    self.refuse_unless_stream(&record)?;
                    follows &= self.awaiting.is_none();
                    match record.entry.size {
                        0 => self.push(record, FrameSource::Missing),
                        _ => self.awaiting = Some(record),
                    }
                }
            }
            FrameKind::BLOCK => {
                let is_its = |record: &Record| matches!(record.entry.extents[..], [it] if (it.block, it.offset) == (header.number, 0));
                match self.awaiting.take().filter(is_its) {
                    Some(record) => self.push(record, FrameSource::AtHand(Arc::new(frame))),
                    None => follows = false,
                }
            }
            kind => follows = kind.is_optional() || !self.is_open && self.awaiting.is_none(),
        }
        if follows {
            Ok(())
        } else {
            self.frames
                .archive
                .fault(header, position, &DOES_NOT_CONTINUE)
        }
    }

    fn push(&mut self, record: Record, block: FrameSource) {
        self.is_open = !record.closes;
        self.queue.push(block, 0, |frames, slot| {
            frames.original(&slot)?;
            Ok((record, slot))
        });
    }

    fn refuse_unless_stream(&self, record: &Record) -> Result<()> {
        let entry = &record.entry;
        if entry.kind != EntryKind::Stream {
            Err(
                Error::invalid("the input is an archive of files, not a stream")
                    .with_remedy(Remedy::Extract),
            )
        } else if entry.is_whole() && !entry.extents.iter().any(|extent| extent.is_hole()) {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Damaged, "part of the stream is lost")
                .with_remedy(Remedy::KeepBroken))
        }
    }

    /// Fails unless the part is all of its block, and fits what came before.
    fn advance(&mut self, record: &Record, slot: &Slot) -> Result<()> {
        let (len, checksum) = match self.frames.unconfirmed(slot)? {
            Some(block) => (block.bytes().len() as u64, block.checksum()),
            None => (0, 0),
        };
        let (start, before) = std::mem::take(&mut self.so_far);
        let checksum = checksum::join(before, checksum, len);
        if !record.closes {
            self.so_far = (start + len, checksum);
        }
        let is_sound = !record.closes || record.entry.checksum == checksum;
        if is_sound && (record.start, record.entry.size) == (start, len) {
            Ok(())
        } else {
            self.frames.report(slot, &DOES_NOT_CONTINUE)
        }
    }

    fn current_bytes(&self) -> Result<&[u8]> {
        let bytes = self.current.as_ref().map(|slot| self.frames.original(slot));
        Ok(bytes.transpose()?.flatten().unwrap_or_default())
    }

    fn next_block(&mut self) -> Result<Option<Arc<Slot>>> {
        while self.ending.is_none() && self.queue.has_room() {
            self.ending = match self.step() {
                Ok(true) => None,
                ending => Some(ending.map(drop)),
            };
        }
        let next = self.queue.pop().map(|part| {
            let (record, slot) = part?;
            self.advance(&record, &slot).map(|()| slot)
        });
        match next {
            None => self.ending.clone().transpose().map(|_| None),
            Some(Ok(block)) => Ok(Some(block)),
            Some(Err(error)) => {
                (self.queue, self.ending) =
                    (FrameQueue::new(&self.frames), Some(Err(error.clone())));
                Err(error)
            }
        }
    }
}

impl<R: Read> BufRead for StreamReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed >= self.current_bytes()?.len() {
            (self.current, self.consumed) = (None, 0);
            self.current = self.next_block()?;
            if self.current.is_none() {
                break;
            }
            self.frames
                .archive
                .context
                .advance(self.current_bytes()?.len() as u64);
        }
        Ok(&self.current_bytes()?[self.consumed..])
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }
}

impl<R: Read> Read for StreamReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
