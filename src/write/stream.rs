//! Compressing a stream of bytes.

use std::io::{self, Read, Write};

use super::batch::PartSource;
use super::options::CreateOptions;
use super::prior_segments::SegmentPlan;
use super::writer::ArchiveWriter;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result};
use crate::runtime::monitor::Report;

/// Compresses what is written to it, in parallel, into an archive of one nameless entry.
///
/// Only [`finish`](Self::finish) makes the output a whole archive. The result does not depend on
/// how the input is divided between writes, and so `flush` does nothing.
///
/// ```
/// use std::io::{Read, Write};
/// use hufpack::{CreateOptions, Settings, StreamReader, StreamWriter};
///
/// let mut writer = StreamWriter::new(Vec::new(), &CreateOptions::new())?;
/// writer.write_all(b"some bytes")?;
/// let (archive, _report) = writer.finish()?;
///
/// let mut text = String::new();
/// StreamReader::new(&archive[..], &Settings::new())?.read_to_string(&mut text)?;
/// assert_eq!(text, "some bytes");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StreamWriter<W: Write>(ArchiveWriter<W>);

impl<W: Write + Send + 'static> StreamWriter<W> {
    /// Like [`new`](Self::new), but a thread of its own writes to `out`, while the caller goes on
    /// to the next input.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range.
    pub fn spawn(out: W, options: &CreateOptions) -> Result<Self> {
        let (context, plan) = (
            crate::sys::context(&options.settings)?,
            SegmentPlan::default(),
        );
        let options = options.clone().dedup(false);
        Self::within(ArchiveWriter::start(
            out,
            "the output",
            context,
            &options,
            plan,
        )?)
    }
}

impl<W: Write> StreamWriter<W> {
    /// Starts an archive in `out`, which the calling thread writes. Of `options`, only the settings,
    /// level, block size, recovery and encryption apply.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range.
    pub fn new(out: W, options: &CreateOptions) -> Result<Self> {
        Self::within(ArchiveWriter::new(out, &options.clone().dedup(false))?)
    }

    fn within(mut writer: ArchiveWriter<W>) -> Result<Self> {
        let entry = Entry::new(Vec::new(), EntryKind::Stream, 0o644);
        writer.feed(|batcher| batcher.begin(entry, PartSource::Batch, 0))?;
        Ok(Self(writer))
    }

    /// Writes all that `input` gives, with one copy fewer than [`io::copy`], and returns its length.
    ///
    /// # Errors
    ///
    /// A failure to read or to write also fails every later call.
    pub fn write_from(&mut self, mut input: impl Read) -> Result<u64> {
        self.0.feed(|batcher| {
            batcher
                .read_all(&mut input)?
                .map_err(|cause| Error::io("cannot read the input", cause))
        })
    }

    /// Ends the archive, flushes, and returns the output.
    ///
    /// # Errors
    ///
    /// Fails if the archive cannot be written, now or earlier.
    pub fn finish(self) -> Result<(W, Report)> {
        self.0.finish()
    }
}

impl<W: Write> Write for StreamWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.write_from(bytes)? as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
