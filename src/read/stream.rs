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
use crate::read::content::blocks::{BlockSource, Decoded, Decoders};
use crate::read::scan::{Event, Frame, Scanner, refuse_foreign};
use crate::runtime::context::{Context, Settings};
use crate::runtime::pipeline::JobWindow;
use crate::store::origin::{Input, Origin};

/// Decompresses, in parallel, what one or more [`StreamWriter`](crate::StreamWriter)s wrote.
///
/// Every block is checked before any of it is given out. The first damage is an error, which comes
/// after all the bytes before it, and then again on every call. Such an error holds an [`Error`].
pub struct StreamReader {
    scanner: Scanner,
    decoders: Arc<Decoders>,
    window: JobWindow<Result<Option<Decoded>>>,
    block_size: usize,
    /// The length and checksum so far of the stream that is open.
    open: Option<(u64, u32)>,
    /// The record whose block is due.
    awaiting: Option<Record>,
    /// How the input ended, once it has.
    ending: Option<Result<()>>,
    current: Option<Decoded>,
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
        let origin = Origin::new(context, label, true);
        let mut input = Input::of_pipe(input, &origin);
        refuse_foreign(&mut input)?;
        let decoders = Arc::new(Decoders::new(&origin));
        Ok(Self {
            scanner: Scanner::new(input),
            window: decoders.window(),
            decoders,
            block_size: 0,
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
            Some(Event::Start(_, header)) => self.block_size = header.block_size,
            Some(Event::Frame(frame)) => self.take(frame)?,
            Some(Event::End) => {}
        }
        Ok(true)
    }

    fn take(&mut self, frame: Frame) -> Result<()> {
        let (header, position) = (frame.header, frame.position);
        let follows = match header.kind {
            FrameKind::ENTRIES => {
                let records = self.decoders.parse_frame(&frame, |bytes| records::decode(bytes, 0))?;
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
            return self.decoders.origin.fault(
                header,
                position,
                &Fault::Malformed("it does not continue the stream"),
            );
        }
        if header.kind == FrameKind::BLOCK {
            let (decoders, source) = (
                Arc::clone(&self.decoders),
                BlockSource::AtHand(Arc::new(frame)),
            );
            self.window
                .push(move || decoders.decode(header.number, source));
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

    fn next_block(&mut self) -> Result<Option<Decoded>> {
        while self.ending.is_none() && self.window.has_room(self.decoders.depth(self.block_size)) {
            self.ending = match self.step() {
                Ok(true) => None,
                ending => Some(ending.map(drop)),
            };
        }
        match self.window.pop() {
            None => self.ending.clone().transpose().map(|_| None),
            Some(Ok(block)) => Ok(block),
            Some(Err(error)) => {
                (self.window, self.ending) = (self.decoders.window(), Some(Err(error.clone())));
                Err(error)
            }
        }
    }
}

impl BufRead for StreamReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self
            .current
            .as_ref()
            .is_none_or(|block| self.consumed == block.bytes().len())
        {
            (self.current, self.consumed) = (None, 0);
            self.current = self.next_block()?;
            let len = self.current.as_ref().map_or(0, |block| block.bytes().len());
            self.decoders.origin.context.advance(len as u64);
        }
        Ok(self
            .current
            .as_ref()
            .map_or(&[], |block| &block.bytes()[self.consumed..]))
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
