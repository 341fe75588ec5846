//! The handle that joins the stages, from the first entry to the trailer.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use super::assemble::Assembler;
use super::assembly::{Assembly, StartWriter, Writer};
use super::batch::PartSource;
use super::batcher::{Batcher, BatcherFor, Submitter};
use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::planner::{BatchPlanner, WalkSummary};
use super::prior_segments::{PriorSegments, SegmentPlan};
use super::segment::{Closing, Finished, SegmentWriter};
use super::update::Baseline;
use super::worker::BlockWorker;
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::sys::handle::AsHandle;
use crate::sys::walk::prefixed;

/// Writes an archive to anything, in one pass, from paths and from readers.
///
/// Only [`finish`](Self::finish) makes the output a whole archive. Where two entries have one path,
/// the later replaces the earlier.
///
/// ```
/// use std::io::Write;
/// use hufpack::{ArchiveWriter, CreateOptions, Entry};
///
/// let mut archive = Vec::new();
/// let mut writer = ArchiveWriter::new(&mut archive, &CreateOptions::new())?;
/// writer.add(Entry::file("notes/hello.txt"), &b"Hello"[..])?;
/// writer.start_file(Entry::file("table.csv"))?;
/// writeln!(writer, "a,b")?;
/// let (_, report) = writer.finish()?;
/// assert_eq!(report.archive_bytes, archive.len() as u64);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ArchiveWriter<W: Write> {
    worker: Arc<BlockWorker>,
    /// Until the end or a failure.
    running: Option<BatcherFor<Assembly<W>>>,
    start_writer: StartWriter<W>,
    prefix: Vec<u8>,
    disk: DiskState,
    plan: SegmentPlan,
    /// Whether the last entry came from `start_file`, and so takes what is written.
    is_file_open: bool,
    /// What the caller adds to what the segment says at its end.
    pub(crate) closing: Closing,
}

impl<W: Write + Send + 'static> ArchiveWriter<W> {
    /// Starts a segment in `out`, which a thread of its own writes. Messages call it `label`.
    pub(crate) fn start(
        out: W,
        label: &str,
        context: Arc<Context>,
        options: &CreateOptions,
        plan: SegmentPlan,
    ) -> Result<Self> {
        Self::start_with(Writer::on_thread, out, label, context, options, plan)
    }
}

impl<W: Write> ArchiveWriter<W> {
    /// Starts an archive in `out`, which the calling thread writes. For a file, prefer
    /// [`create`](Self::create), which keeps the file out of its own archive.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range.
    pub fn new(out: W, options: &CreateOptions) -> Result<Self> {
        let (context, plan) = (
            crate::sys::context(&options.settings)?,
            SegmentPlan::default(),
        );
        Self::start_with(Writer::on_caller, out, "the output", context, options, plan)
    }

    fn start_with(
        start_writer: StartWriter<W>,
        out: W,
        label: &str,
        context: Arc<Context>,
        options: &CreateOptions,
        mut plan: SegmentPlan,
    ) -> Result<Self> {
        let prefix = options.check().and(options.checked_prefix())?;
        if plan.prior.key.is_none() {
            plan.prior.key = options.new_key()?;
        }
        options.check_key(plan.prior.key.is_some())?;
        let seed = plan.prior.key.as_ref().map_or(0, |key| key.chunking_seed());
        let worker = BlockWorker::new(context, &options.for_segment(plan.shares), seed)?;
        let segment = SegmentWriter::new(&worker, out, label, &plan)?;
        let known = plan.shares.then(|| std::mem::take(&mut plan.prior.known));
        let submitter = Submitter::new(&worker, known)?;
        let assembly = Assembly::new(&worker, Assembler::new(&worker, segment), start_writer);
        let mut disk = DiskState::default();
        disk.scope.is_for_snapshot = plan.snapshot.is_standalone();
        Ok(Self {
            running: Some(BatcherFor::new(submitter, assembly)),
            start_writer,
            worker,
            prefix,
            disk,
            plan,
            is_file_open: false,
            closing: Closing::default(),
        })
    }

    /// Makes [`add_paths`](Self::add_paths) pass over `file`, which is the archive itself.
    pub(crate) fn skip_file(&mut self, file: impl AsHandle) -> Result<()> {
        let added = self.disk.own_files.add(file.as_handle());
        added.map_err(|cause| Error::io("cannot examine the archive", cause))
    }

    /// The same for the files of the folder in the directory `path`, if there is one.
    pub(crate) fn skip_folder(&mut self, path: Option<&Path>) {
        self.disk.own_files.add_folder(path);
    }

    pub(super) fn skip_files(&mut self, files: super::own_files::OwnFiles) {
        self.disk.own_files = files;
    }

    /// Adds `paths`, with all that they hold.
    ///
    /// # Errors
    ///
    /// Fails, having added nothing, if one of them does not exist and
    /// [`CreateOptions::ignore_missing`] is off; or if the archive cannot be written.
    pub fn add_paths(&mut self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Result<()> {
        self.add_inputs(Inputs::new(paths, &self.worker.options)?, None)
            .map(drop)
    }

    pub(crate) fn add_inputs(
        &mut self,
        inputs: Inputs,
        baseline: Option<Baseline>,
    ) -> Result<WalkSummary> {
        self.with_planner(|planner| planner.add_inputs(inputs, baseline))
    }

    fn with_planner<T>(&mut self, work: impl FnOnce(&mut BatchPlanner) -> Result<T>) -> Result<T> {
        self.is_file_open = false;
        let (worker, mut disk) = (Arc::clone(&self.worker), std::mem::take(&mut self.disk));
        let planned =
            self.feed(|batcher| work(&mut BatchPlanner::new(batcher, &worker, &mut disk)));
        self.disk = disk;
        planned
    }

    /// Adds `entry`. If it is a file, its content is all that `content` gives.
    ///
    /// # Errors
    ///
    /// Fails if the entry's path is absolute, holds `..` or is past the format's limits. A failure
    /// to read `content` or to write the archive also fails every later call.
    pub fn add(&mut self, entry: Entry, content: impl Read) -> Result<()> {
        self.add_entry(entry, content).map(drop)
    }

    /// Adds the file `entry`. Its content is what is then written to this writer, through [`Write`],
    /// until the next entry is added or the archive is finished.
    ///
    /// # Errors
    ///
    /// As for [`add`](Self::add), and if `entry` is not a file.
    pub fn start_file(&mut self, entry: Entry) -> Result<()> {
        if entry.kind != EntryKind::File {
            self.is_file_open = false;
            let message = format_args!("cannot write to {}: it is not a file", entry.label());
            return Err(Error::invalid(message));
        }
        self.add(entry, io::empty())?;
        self.is_file_open = true;
        Ok(())
    }

    /// Whether adding a file of `len` bytes, or writing that many, will only copy them. Otherwise
    /// the call may wait for the threads that code and write.
    pub fn has_room_for(&self, len: usize) -> bool {
        (self.running.as_ref()).is_some_and(|batcher| batcher.has_room_for(len))
    }

    /// Adds all that `content` gives as a private file of the present time. Returns its entry.
    pub(crate) fn add_stream_as_file(&mut self, name: &Path, content: impl Read) -> Result<Entry> {
        let now = std::time::SystemTime::now().into();
        self.add_entry(
            Entry::file(name).with_mode(0o600).with_modified(now),
            content,
        )
    }

    /// Returns the entry's metadata and size, as they are stored.
    fn add_entry(&mut self, entry: Entry, mut content: impl Read) -> Result<Entry> {
        self.is_file_open = false;
        let (path, shortened) = name::normalize(&entry.path);
        let mut stored = Entry {
            path,
            status: EntryStatus::Whole,
            link: 0,
            ..entry.metadata()
        };
        self.worker.options.normalize_entry(&mut stored);
        let refuse =
            |complaint| Error::invalid(format_args!("cannot add {}: {complaint}", entry.label()));
        if shortened || stored.path.contains(&0) || stored.kind == EntryKind::Stream {
            return Err(refuse("its path is not a plain relative one"));
        }
        if !stored.path.is_empty() || stored.kind == EntryKind::Directory {
            stored.path = prefixed(&self.prefix, stored.path);
        }
        records::check(&stored).map_err(refuse)?;
        self.disk.scope.has_unwalked_directory |= stored.kind == EntryKind::Directory;
        self.feed(|batcher| {
            batcher.begin(stored.clone(), PartSource::Batch, 0)?;
            if entry.kind == EntryKind::File {
                let read = batcher.read_all(&mut content)?;
                stored.size = read.map_err(|cause| {
                    Error::io(format_args!("cannot read {}", entry.label()), cause)
                })?;
            }
            Ok(stored)
        })
    }

    /// Has `work` give entries to the batcher. Any failure ends the archive for good.
    pub(crate) fn feed<T>(&mut self, work: impl FnOnce(&mut Batcher) -> Result<T>) -> Result<T> {
        let batcher = self.running.as_mut().ok_or_else(has_failed)?;
        work(batcher).map_err(|error| match self.abandon() {
            Ok(cause) => cause.unwrap_or(error),
            Err(panic) => std::panic::resume_unwind(panic),
        })
    }

    fn abandon(&mut self) -> std::thread::Result<Option<Error>> {
        (self.running.take()).map_or(Ok(None), |batcher| batcher.close().1.abandon())
    }

    /// Writes every entry, with the files that the workers postponed last. They are known only once
    /// the pipeline is empty, and so get the same place whatever the number of threads.
    fn drain(&mut self) -> Result<(Submitter, Assembler<W>)> {
        self.running
            .as_mut()
            .ok_or_else(has_failed)?
            .queue()
            .is_ending = true;
        self.feed(|batcher| batcher.flush())?;
        let (submitter, assembly) = self.running.take().ok_or_else(has_failed)?.close();
        let mut assembler = assembly.finish()?;
        let postponed = assembler.take_postponed();
        if postponed.is_empty() {
            let closed = self.disk.own_files.close();
            closed.map_err(|cause| assembler.write_failure(cause.into()))?;
            return Ok((submitter, assembler));
        }
        self.disk
            .links
            .retain(|link| assembler.has_first_name(link));
        let assembly = Assembly::new(&self.worker, assembler, self.start_writer);
        self.running = Some(BatcherFor::new(submitter, assembly));
        self.with_planner(|planner| {
            (postponed.into_iter()).try_for_each(|(path, seen)| planner.add_postponed(path, &seen))
        })?;
        // The planner has read those itself, so nothing is postponed twice.
        self.drain()
    }

    /// Writes the index and the trailer, flushes, and returns the output.
    ///
    /// # Errors
    ///
    /// Fails if the archive cannot be written, now or earlier.
    pub fn finish(mut self) -> Result<(W, Report)> {
        let (_, assembler) = self.drain()?;
        let (finished, report) = self.end_segment(assembler)?;
        Ok((finished.out, report))
    }

    /// Like `finish`, for a segment that another follows.
    pub(crate) fn finish_and_hand_on(mut self) -> Result<(W, Report, PriorSegments)> {
        let (submitter, assembler) = self.drain()?;
        let known = submitter.into_known();
        let (finished, report) = self.end_segment(assembler)?;
        let mut prior = std::mem::take(&mut self.plan.prior);
        prior.last_id = finished.id.or(prior.last_id);
        if self.plan.shares {
            // This moves the segment's own chunks from their batches to their numbers as borrowed.
            prior.known = known;
            for source in finished.prior_segments {
                prior.add_source(source)?;
            }
        }
        Ok((finished.out, report, prior))
    }

    /// Like `finish`, but writes no segment at all if it would have no entries and is no snapshot.
    pub(crate) fn finish_unless_empty(mut self) -> Result<Option<(W, Report)>> {
        let (_, assembler) = self.drain()?;
        if assembler.is_empty() && self.plan.snapshot.time.is_none() {
            return Ok(None);
        }
        let (finished, report) = self.end_segment(assembler)?;
        Ok(Some((finished.out, report)))
    }

    fn end_segment(&mut self, assembler: Assembler<W>) -> Result<(Finished<W>, Report)> {
        let mut closing = std::mem::take(&mut self.closing);
        closing.scope = closing.scope.or(self.disk.scope.finish());
        let finished = assembler.finish(&mut closing)?;
        let report = Report {
            archive_bytes: finished.len,
            ..self.worker.context.report()
        };
        Ok((finished, report))
    }
}

/// Adds to the file that [`start_file`](ArchiveWriter::start_file) has started. The result does not
/// depend on how the content is divided between writes, and so `flush` does nothing.
impl<W: Write> Write for ArchiveWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_file_open {
            return Err(Error::invalid("no file has been started to write to").into());
        }
        self.feed(|batcher| batcher.write(bytes))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn has_failed() -> Error {
    Error::invalid("the archive cannot be continued after a failure")
}

impl<W: Write> Drop for ArchiveWriter<W> {
    /// Waits for the writer thread, so that nothing is written after this is gone.
    fn drop(&mut self) {
        _ = self.abandon();
    }
}
