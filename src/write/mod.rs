//! Writing a segment: the calling thread plans, the pool codes, and one thread writes.

mod assemble;
mod batch;
mod dedup;
mod gather;
mod job;
mod options;
mod parity;
mod paths;
mod segment;
mod stream;
mod update;

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

pub(crate) use batch::PartSource;
pub use options::CreateOptions;
pub(crate) use paths::Inputs;
pub use stream::StreamWriter;
pub(crate) use update::Baseline;

use crate::format::records;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::runtime::pipeline::{self, Jobs, Turnstile};
use crate::sys::output::{OutputFile, OutputWriter};
use crate::sys::status::Status;
use assemble::Assembler;
use batch::{Batch, BatchSink, Batcher};
use dedup::KnownChunks;
use job::{BlockWorker, CodedBatch};
use paths::DiskState;
use segment::SegmentWriter;

/// Archives `paths`, with all that they hold, as the file `archive`.
///
/// The archive is written aside and synced, and only then takes its name. A device or a FIFO is
/// written in place.
///
/// # Errors
///
/// Fails, leaving nothing behind, if one of `paths` does not exist, if `archive` does and
/// [`CreateOptions::replace`] is off, or if it cannot be written. A file that cannot be read is
/// only a problem in the [`Report`].
pub fn create(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    options: &CreateOptions,
) -> Result<Report> {
    let context = crate::sys::context(&options.settings)?;
    let inputs = Inputs::new(paths, options)?;
    write_file(archive.as_ref(), context, options, |writer| {
        writer.add_inputs(inputs, None)
    })
}

/// Makes the file `path` an archive of what `fill` adds.
pub(crate) fn write_file(
    path: &Path,
    context: Arc<Context>,
    options: &CreateOptions,
    fill: impl FnOnce(&mut ArchiveWriter<OutputWriter>) -> Result<()>,
) -> Result<Report> {
    options.checked_block_size()?;
    let output = OutputFile::create(path, options.replace, &context.monitor().undo)?;
    let mut writer = ArchiveWriter::start(output.writer(), &output.label, context, options, false)?;
    writer.skip_file(&output.file)?;
    writer.disk.skipped.extend(output.replaced);
    fill(&mut writer)?;
    let (_, report) = writer.finish()?;
    output.commit()?;
    Ok(report)
}

/// Writes an archive to anything, in one pass, from paths and from readers.
///
/// Only [`finish`](Self::finish) makes the output a whole archive. Where two entries have one path,
/// the later replaces the earlier.
///
/// ```
/// use hufpack::{ArchiveWriter, CreateOptions, Entry};
///
/// let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new())?;
/// writer.add(Entry::file("notes/hello.txt"), &b"Hello"[..])?;
/// let (archive, report) = writer.finish()?;
/// assert_eq!(report.archive_bytes, archive.len() as u64);
/// # Ok::<(), hufpack::Error>(())
/// ```
pub struct ArchiveWriter<W: Write> {
    worker: Arc<BlockWorker>,
    /// Until the end or a failure.
    running: Option<(Feed, WriterThread<W>)>,
    disk: DiskState,
}

type WriterThread<W> = JoinHandle<Result<Assembler<W>>>;

/// Hands batches to the pool.
pub(crate) struct Submitter {
    worker: Arc<BlockWorker>,
    jobs: Jobs<Result<CodedBatch>>,
    known: Option<Arc<Turnstile<KnownChunks>>>,
    submitted: u64,
}

impl BatchSink for Submitter {
    fn submit(&mut self, batch: Batch) -> Result<()> {
        let turn = self
            .known
            .as_ref()
            .map(|known| known.ticket(self.submitted));
        self.submitted += 1;
        let worker = Arc::clone(&self.worker);
        // The writer thread has the real cause, which `ArchiveWriter::feed` puts in place of this.
        self.jobs
            .submit(move || worker.code(batch, turn))
            .map_err(|_| Error::cancelled())
    }
}

/// Where entries and their content are put.
pub(crate) type Feed = Batcher<Submitter>;

impl<W: Write + Send + 'static> ArchiveWriter<W> {
    /// Starts an archive in `out`.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range.
    pub fn new(out: W, options: &CreateOptions) -> Result<Self> {
        Self::start(
            out,
            "the archive",
            crate::sys::context(&options.settings)?,
            options,
            false,
        )
    }

    pub(crate) fn start(
        out: W,
        label: &str,
        context: Arc<Context>,
        options: &CreateOptions,
        pending: bool,
    ) -> Result<Self> {
        let worker = BlockWorker::new(context, options)?;
        let (jobs, results) = worker.context.pool.pipeline(worker.depth());
        let mut assembler =
            Assembler::new(&worker, SegmentWriter::new(&worker, out, label, pending));
        let thread = pipeline::spawn("writer", move || {
            for batch in results {
                assembler.take(batch?)?;
            }
            Ok(assembler)
        })?;
        let submitter = Submitter {
            worker: Arc::clone(&worker),
            jobs,
            known: options
                .dedup
                .then(|| Turnstile::new(KnownChunks::default())),
            submitted: 0,
        };
        Ok(Self {
            running: Some((Batcher::new(&worker, submitter), thread)),
            worker,
            disk: DiskState::default(),
        })
    }

    /// Makes [`add_paths`](Self::add_paths) pass over `file`. Use it for the archive's own file.
    ///
    /// # Errors
    ///
    /// Fails if `file` cannot be examined.
    pub fn skip_file(&mut self, file: impl AsFd) -> Result<()> {
        let status =
            Status::of(file).map_err(|cause| Error::io("cannot examine the archive", cause))?;
        self.disk
            .skipped
            .extend(status.is(EntryKind::File).then_some(status.stamp.identity));
        Ok(())
    }

    /// Adds `paths`, with all that they hold.
    ///
    /// # Errors
    ///
    /// Fails, having added nothing, if one of them does not exist; or if the archive cannot be
    /// written.
    pub fn add_paths(&mut self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Result<()> {
        self.add_inputs(Inputs::new(paths, &self.worker.options)?, None)
    }

    pub(crate) fn add_inputs(&mut self, inputs: Inputs, baseline: Option<Baseline>) -> Result<()> {
        let (worker, mut disk) = (Arc::clone(&self.worker), std::mem::take(&mut self.disk));
        let added = self.feed(|feed| paths::add(feed, &worker, &mut disk, inputs, baseline));
        self.disk = disk;
        added
    }

    /// Adds `entry`. If it is a file, its content is all that `content` gives.
    ///
    /// # Errors
    ///
    /// Fails if the entry's path is absolute, holds `..` or is past the format's limits. A failure
    /// to read `content` or to write the archive also fails every later call.
    pub fn add(&mut self, entry: Entry, mut content: impl Read) -> Result<()> {
        let (path, shortened) = name::normalize(&entry.path);
        let mut stored = Entry {
            path,
            status: EntryStatus::Whole,
            link: 0,
            ..entry.metadata()
        };
        self.worker.options.make_reproducible(&mut stored);
        let refuse =
            |complaint| Error::invalid(format_args!("cannot add {}: {complaint}", entry.label()));
        if shortened || stored.path.contains(&0) || stored.kind == EntryKind::Stream {
            return Err(refuse("its path is not a plain relative one"));
        }
        records::check(&stored).map_err(refuse)?;
        self.feed(|feed| {
            feed.begin(stored, PartSource::Batch, 0)?;
            if entry.kind == EntryKind::File {
                let read = feed.read_all(&mut content)?;
                read.map_err(|cause| {
                    Error::io(format_args!("cannot read {}", entry.label()), cause)
                })?;
            }
            Ok(())
        })
    }

    /// Runs `work` on the feed. Any failure ends the archive for good.
    pub(crate) fn feed<T>(&mut self, work: impl FnOnce(&mut Feed) -> Result<T>) -> Result<T> {
        let (feed, _) = self.running.as_mut().ok_or_else(has_failed)?;
        work(feed).map_err(|error| self.stop().err().unwrap_or(error))
    }

    fn stop(&mut self) -> Result<Assembler<W>> {
        let (feed, thread) = self.running.take().ok_or_else(has_failed)?;
        drop(feed);
        pipeline::join(thread)
    }

    /// Writes the index and the trailer, flushes, and returns the output.
    ///
    /// # Errors
    ///
    /// Fails if the archive cannot be written, now or earlier.
    pub fn finish(mut self) -> Result<(W, Report)> {
        self.feed(Batcher::flush)?;
        let (out, archive_bytes) = self.stop()?.finish()?;
        Ok((
            out,
            Report {
                archive_bytes,
                ..self.worker.context.report()
            },
        ))
    }

    /// Like `finish`, but writes no segment at all if it would have no entries.
    pub(crate) fn finish_unless_empty(mut self) -> Result<Report> {
        self.feed(Batcher::flush)?;
        let assembler = self.stop()?;
        let archive_bytes = if assembler.is_empty() {
            0
        } else {
            assembler.finish()?.1
        };
        Ok(Report {
            archive_bytes,
            ..self.worker.context.report()
        })
    }
}

fn has_failed() -> Error {
    Error::invalid("the archive cannot be continued after a failure")
}

impl<W: Write> Drop for ArchiveWriter<W> {
    /// Waits for the writer thread, so that nothing is written after this is gone.
    fn drop(&mut self) {
        if let Some((feed, thread)) = self.running.take() {
            drop(feed);
            _ = thread.join();
        }
    }
}
