//! The content of a compressed file of any format: a hufpack stream, gzip, zstd, xz, bzip2 or LZ4.

use std::io::{self, BufRead, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use crate::foreign::input::peek;
use crate::foreign::plain::{DecodedPiece, decode};
use crate::format::foreign::{Compression, Foreign, identify};
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::operation::Operation;
use crate::read::stream::StreamReader;
use crate::runtime::context::{Context, Settings};
use crate::runtime::monitor::{Report, WarningKind};
use crate::runtime::pipeline;
use crate::store::archive_context::ArchiveContext;

/// The decoder runs this many pieces ahead of the reader.
const PIECES_AHEAD: usize = 4;

/// Like a [`StreamReader`], but the input may also be in gzip, zstd, xz, bzip2 or LZ4.
///
/// These five formats have a checksum only at the end of a frame or of the file, so an error can come
/// after wrong bytes.
///
/// ```
/// use std::io::{Cursor, Read};
/// use hufpack::{AnyStreamReader, Codec, CreateOptions, Settings};
///
/// let mut gzip = Vec::new();
/// hufpack::compress_as(Codec::Gzip, &b"some bytes"[..], &mut gzip, &CreateOptions::new())?;
///
/// let mut text = String::new();
/// AnyStreamReader::new(Cursor::new(gzip), &Settings::new())?.read_to_string(&mut text)?;
/// assert_eq!(text, "some bytes");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct AnyStreamReader(Box<dyn BufRead + Send>);

impl AnyStreamReader {
    /// Starts to read `input`, and tells its format by its content.
    ///
    /// # Errors
    ///
    /// As for [`StreamReader::new`]. Given a key, it refuses the formats that have no encryption.
    pub fn new(input: impl Read + Send + 'static, settings: &Settings) -> Result<Self> {
        let (label, context) = ("the input", crate::sys::context(settings)?);
        let (head, input) =
            peek(input).map_err(|cause| Error::io("cannot read the input", cause))?;
        let Some(Foreign::Compressed(compression)) = identify(&head) else {
            return Ok(Self(Box::new(StreamReader::start(input, label, context)?)));
        };
        if settings.keys.can_decrypt() {
            return Err(ArchiveContext::new(context, label).not_encrypted());
        }
        Ok(Self(Box::new(DecoderThread::start(
            compression,
            input,
            label,
            &context,
        )?)))
    }
}

impl Read for AnyStreamReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out)
    }
}

impl BufRead for AnyStreamReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.0.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        self.0.consume(len);
    }
}

/// Writes the bytes in `range` of a compressed file's content to `out`. Damage is a problem in the report.
pub fn cat_compressed(
    compression: Compression,
    operation: &Operation,
    range: Range<u64>,
    mut out: impl Write,
) -> Result<Report> {
    let (label, context) = (&operation.archive.label, operation.context());
    let mut content = DecoderThread::start(compression, operation.bytes()?, label, context)?;
    let (mut position, mut content_bytes) = (0, 0);
    while position < range.end {
        let bytes = match content.fill() {
            Ok([]) => break,
            Ok(bytes) => bytes,
            Err(error) if error.kind() == ErrorKind::Damaged => {
                context.warn(WarningKind::Damaged, None, error);
                break;
            }
            Err(error) => return Err(error),
        };
        let len = bytes.len();
        let within = |bound: u64| bound.saturating_sub(position).min(len as u64) as usize;
        let wanted = bytes
            .get(within(range.start)..within(range.end))
            .unwrap_or_default();
        out.write_all(wanted).map_err(Error::output)?;
        content_bytes += wanted.len() as u64;
        position += len as u64;
        content.consume(len);
    }
    out.flush().map_err(Error::output)?;
    Ok(Report {
        entries: 1,
        content_bytes,
        ..context.report()
    })
}

/// What a thread of its own decodes, so that decoding and writing overlap.
struct DecoderThread {
    receiver: Receiver<Result<DecodedPiece>>,
    /// `None` before the first piece. The end or an error stays.
    current: Option<Result<DecodedPiece>>,
    consumed: usize,
}

impl DecoderThread {
    /// The thread is not waited for, since it may be waiting for input that is no longer needed.
    fn start(
        compression: Compression,
        input: impl Read + Send + 'static,
        label: &str,
        context: &Arc<Context>,
    ) -> Result<Self> {
        let (sender, receiver) = bounded(PIECES_AHEAD);
        let (label, context) = (label.to_owned(), Arc::clone(context));
        pipeline::spawn("decoder", move || {
            let send = |piece: DecodedPiece| {
                context.advance(piece.len() as u64);
                sender.send(Ok(piece)).map_err(|_| Error::cancelled())
            };
            if let Err(error) = decode(compression, input, &label, &context, send) {
                _ = sender.send(Err(error));
            }
        })?;
        Ok(Self {
            receiver,
            current: None,
            consumed: 0,
        })
    }

    fn fill(&mut self) -> Result<&[u8]> {
        let is_used_up = |piece: &mut Result<DecodedPiece>| {
            (piece.as_ref()).is_ok_and(|piece| !piece.is_empty() && self.consumed >= piece.len())
        };
        if self.current.take_if(is_used_up).is_some() {
            self.consumed = 0;
        }
        let next = || (self.receiver.recv()).expect("the decoder sends the end, or an error");
        match self.current.get_or_insert_with(next) {
            Ok(piece) => Ok(&piece[self.consumed..]),
            Err(error) => Err(error.clone()),
        }
    }
}

impl BufRead for DecoderThread {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        Ok(self.fill()?)
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }
}

impl Read for DecoderThread {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
