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
use crate::read::scan::{Event, Frame, Scanner, refuse_foreign};
use crate::runtime::context::{Context, Settings};
use crate::store::input::Input;
use crate::store::origin::Origin;

/// Decompresses, in parallel, what one or more [`StreamWriter`](crate::StreamWriter)s wrote.
///
/// Every block is checked before any of it is given out. The first damage is an error, which comes
/// after all the bytes before it, and then again on every call. Such an error holds an [`Error`].
pub struct StreamReader {
    scanner: Scanner,
    frames: FrameReader,
    queue: FrameQueue<Result<Arc<Slot>>>,
    /// The length and checksum so far of the stream that is open.
    open: Option<(u64, u32)>,
    /// The record whose block is due.
    awaiting: Option<Record>,
    /// How the input ended, once it has.
    ending: Option<Result<()>>,
    current: Option<Arc<Slot>>,
    consumed: usize,
}

impl StreamReader {
    /// Starts to read `input`.
    ///
    /// # Errors
    ///
    /// Fails if `input` is empty or of a known other format.
    pub fn new(input: impl Read + Send + 'static, settings: &Settings) -> Result<Self> {
        Self::start(input, "the input", crate::sys::context(settings)?)
    }

    pub(crate) fn start(
        input: impl Read + Send + 'static,
        label: &str,
        context: Arc<Context>,
    ) -> Result<Self> {
        let origin = Arc::new(Origin::new(context.for_archive(), label).strict());
        let mut input = Input::of_pipe(input, &origin);
        refuse_foreign(&mut input)?;
        let frames = FrameReader::new(&origin);
        Ok(Self {
            scanner: Scanner::new(input),
            queue: FrameQueue::new(&frames),
            frames,
            open: None,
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
        let follows = match header.kind {
            FrameKind::ENTRIES => {
                let records = self.frames.parse_frame(&frame, |bytes| records::decode(bytes, 0))?;
                let mut follows = true;
                for record in records.into_iter().flatten() {
                    self.refuse_unless_stream(&record)?;
                    follows &= self.awaiting.is_none();
                    match record.entry.size {
                        0 => follows &= self.advance(&record, 0),
                        _ => self.awaiting = Some(record),
                    }
                }
                follows
            }
            FrameKind::BLOCK => self.awaiting.take().is_some_and(|record| {
                let is_the_block = matches!(record.entry.extents[..], [extent] if extent.block == header.number && extent.range() == (0..header.original_len as usize));
                is_the_block && self.advance(&record, header.original_checksum)
            }),
            kind => kind.is_optional() || self.open.is_none() && self.awaiting.is_none(),
        };
        if !follows {
            return self.frames.origin.fault(
                header,
                position,
                &Fault::Malformed("it does not continue the stream"),
            );
        }
        if header.kind == FrameKind::BLOCK {
            self.queue
                .push(FrameSource::AtHand(Arc::new(frame)), 0, |frames, slot| {
                    frames.original(&slot)?;
                    Ok(slot)
                });
        }
        Ok(())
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

    /// Adds a part with this checksum, and says whether it fits what came before.
    fn advance(&mut self, record: &Record, checksum: u32) -> bool {
        let (len, so_far) = self.open.take().unwrap_or_default();
        let checksum = checksum::join(so_far, checksum, record.entry.size);
        self.open = (!record.closes).then_some((len + record.entry.size, checksum));
        record.start == len && (!record.closes || record.entry.checksum == checksum)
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
        match self.queue.pop() {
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

impl BufRead for StreamReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed >= self.current_bytes()?.len() {
            (self.current, self.consumed) = (None, 0);
            self.current = self.next_block()?;
            self.frames
                .origin
                .context
                .advance(self.current_bytes()?.len() as u64);
        }
        Ok(&self.current_bytes()?[self.consumed..])
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }
}

impl Read for StreamReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
