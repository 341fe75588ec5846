//! A tar or zip file as an uncompressed archive, which is how it gets the same selection,
//! confinement, limits and parallel writing.

use std::io::{self, Read, Seek, Write};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use tempfile::{SpooledData, SpooledTempFile};

use super::output::write_archive;
use super::source::ForeignSource;
use crate::foreign::intake::Purpose;
use crate::model::error::{Error, Result};
use crate::model::keys::Keys;
use crate::model::select::{Matcher, Selection};
use crate::read::archive::Archive;
use crate::runtime::context::{Context, Settings};
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline;
use crate::write::CreateOptions;

/// Small, so that a block is still in the processor's cache when it is written out.
const BLOCK_SIZE: usize = 1 << 20;
/// The writes that may wait in the pipe. A block takes two.
const PIPE_DEPTH: usize = 8;
/// An archive that must allow seeks goes to a temporary file if it is longer.
const MAX_IN_MEMORY: usize = 32 << 20;

/// What to transcode. Its warnings go to `context`.
pub struct Transcoder {
    pub source: ForeignSource,
    pub label: String,
    pub context: Arc<Context>,
    /// What is not selected need not be decoded, and is not passed on.
    pub selection: Selection,
    /// For a source that is encrypted, new ones, since some of the result may go to a temporary file.
    pub keys: Option<Keys>,
}

impl Transcoder {
    /// The user's keys are for the source, and would have the reader refuse what is made of it.
    fn own_settings(&self) -> Settings {
        let mut settings = self.context.settings.clone();
        settings.keys = self.keys.clone().unwrap_or_default();
        settings
    }

    fn write_to<W: Write + Send + 'static>(self, out: W) -> Result<W> {
        let mut options = CreateOptions::new().level(0).block_size(BLOCK_SIZE);
        options.encryption.clone_from(&self.keys);
        let (matcher, silent) = (Matcher::new(&self.selection)?, self.context.silent());
        let written = write_archive(out, "a temporary file", &silent, &options, |sink| {
            let reading = (&*self.context, &self.label[..], Purpose::Read);
            (self.source).read(reading, &mut |entry| matcher.may_select(&entry.path), sink)
        });
        written.map(|(out, _)| out)
    }

    /// An archive for one operation that reads from front to back, written while it is read.
    pub fn into_pipe(self) -> Result<Archive> {
        let (label, settings) = (self.label.clone(), self.own_settings());
        let (sender, receiver) = bounded(PIPE_DEPTH);
        // It is not waited for, since it may itself be waiting for input that is no longer needed.
        // A write fails once the reader has gone, which ends it.
        pipeline::spawn("transcoder", move || {
            let out = PipeWriter {
                sender: sender.clone(),
                buffers: ObjectPool::default(),
            };
            if let Err(error) = self.write_to(out) {
                _ = sender.send(Err(error));
            }
        })?;
        let reader = PipeReader {
            receiver,
            current: None,
            consumed: 0,
        };
        Archive::from_pipe(reader, label, &settings)
    }

    /// An archive that allows seeks.
    pub fn into_copy(self) -> Result<Archive> {
        let (label, settings) = (self.label.clone(), self.own_settings());
        let mut copy = self.write_to(SpooledTempFile::new(MAX_IN_MEMORY))?;
        (copy.rewind()).map_err(|cause| Error::io("cannot read a temporary file", cause))?;
        match copy.into_inner() {
            SpooledData::InMemory(bytes) => {
                Archive::from_store(bytes.into_inner(), label, &settings)
            }
            SpooledData::OnDisk(file) => Archive::from_file(file, label, &settings),
        }
    }
}

struct PipeWriter {
    sender: Sender<Result<Pooled<Vec<u8>>>>,
    buffers: ObjectPool<Vec<u8>>,
}

impl Write for PipeWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut buffer = self.buffers.take(Vec::new);
        bytes.clone_into(&mut buffer);
        let sent = self.sender.send(Ok(buffer));
        sent.map_or(Err(io::ErrorKind::BrokenPipe.into()), |()| Ok(bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fails with the transcoder's [`Error`], if that does.
struct PipeReader {
    receiver: Receiver<Result<Pooled<Vec<u8>>>>,
    current: Option<Pooled<Vec<u8>>>,
    consumed: usize,
}

impl Read for PipeReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(bytes) = self
                .current
                .as_ref()
                .filter(|bytes| self.consumed < bytes.len())
            {
                return (&bytes[self.consumed..])
                    .read(out)
                    .inspect(|len| self.consumed += len);
            }
            match self.receiver.recv() {
                Ok(bytes) => (self.current, self.consumed) = (Some(bytes?), 0),
                Err(_) => return Ok(0),
            }
        }
    }
}
