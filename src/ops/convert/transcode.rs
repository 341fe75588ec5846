//! A tar or zip file as an uncompressed archive, which is how it gets the same selection,
//! confinement, limits and parallel writing.

use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::archive_sink::write_archive;
use super::source::ForeignSource;
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::keys::Keys;
use crate::model::select::{Matcher, Selection};
use crate::read::archive::Archive;
use crate::runtime::context::{Context, Settings};
use crate::runtime::locks::lock;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline;
use crate::store::replay::{Replay, Restart};
use crate::store::spool::Spool;
use crate::write::CreateOptions;

/// Small, so that a block is still in the processor's cache when it is written out.
const BLOCK_SIZE: usize = 1 << 20;
/// The writes that may wait in the pipe. A block takes two.
const PIPE_DEPTH: usize = 8;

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
    /// An archive for one operation that reads from front to back, written while it is read.
    pub fn into_pipe(self) -> Result<Archive> {
        let (label, settings, restart) = (self.label.clone(), self.own_settings(), self.restart());
        Archive::from_pipe(self.start()?, restart, label, &settings)
    }

    /// An archive that can be read at any position.
    pub fn into_seekable(self) -> Result<Archive> {
        let (label, settings, restart) = (self.label.clone(), self.own_settings(), self.restart());
        // The writer and the reader of the archive need the other half for their blocks.
        let memory = self.context.memory / 2;
        let replay = Replay::new(Some(self.start()?), restart, Spool::default()).within(memory);
        Archive::from_store(replay, label, &settings)
    }

    /// The user's keys are for the source, and would have the reader refuse what is made of it.
    fn own_settings(&self) -> Settings {
        let mut settings = self.context.settings.clone();
        settings.keys = self.keys.clone().unwrap_or_default();
        settings.outer_budget = Some(self.context.budget.clone());
        settings
    }

    /// Makes the same bytes again, without repeating the warnings. If the source has changed
    /// meanwhile, the checksums of the first reading show it.
    fn restart(&self) -> Option<Restart> {
        let source = Some(&self.source).filter(|source| source.is_cheap_to_read_again());
        let source = Mutex::new(source?.again()?);
        let (label, selection) = (self.label.clone(), self.selection.clone());
        let context = self.context.silent();
        Some(Box::new(move || {
            let transcoder = Self {
                source: lock(&source).again().expect("it is in no pipe"),
                label: label.clone(),
                context: Arc::clone(&context),
                selection: selection.clone(),
                keys: None,
            };
            transcoder.start()
        }))
    }

    /// Starts the thread that writes the archive. It is not waited for, since it may itself be
    /// waiting for input that is no longer needed. It ends when a write finds the reader gone.
    fn start(self) -> Result<Box<dyn Read + Send>> {
        let (sender, receiver) = bounded(PIPE_DEPTH);
        pipeline::spawn("transcoder", move || {
            let out = PipeWriter {
                sender: sender.clone(),
                buffers: ObjectPool::default(),
            };
            if let Err(error) = self.write_to(out) {
                _ = sender.send(Err(error));
            }
        })?;
        Ok(Box::new(PipeReader {
            receiver,
            current: None,
            consumed: 0,
        }))
    }

    fn write_to(self, out: PipeWriter) -> Result<()> {
        let mut options = CreateOptions::new().level(0).block_size(BLOCK_SIZE);
        options.codes_entry_frames = false;
        options.encryption.clone_from(&self.keys);
        let (matcher, silent) = (Matcher::new(&self.selection)?, self.context.silent());
        let mut may_select = |entry: &Entry| matcher.may_select(&entry.path);
        let filter = MemberFilter::new(&self.context, &self.label, Purpose::Read, &mut may_select);
        let written = write_archive(out, "a pipe", &silent, &options, |sink| {
            self.source.read(filter, sink)
        });
        written.map(drop)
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

/// Fails with the transcoder's error, if that does.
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
