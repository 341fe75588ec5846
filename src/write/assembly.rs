//! Who takes the coded batches from the pool and writes them: a thread of its own, or the caller.

use std::io::Write;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::assemble::Assembler;
use super::worker::{BlockWorker, CodedBatch};
use crate::model::error::{Error, Result};
use crate::runtime::pipeline::{self, JobWindow, Jobs};

/// The coding of one batch.
pub type BatchJob = Box<dyn FnOnce() -> Result<CodedBatch> + Send>;

/// Has jobs run on the pool, and their batches written in the same order.
pub trait BatchQueue {
    /// Waits for room, then queues `job`.
    fn submit(&mut self, job: BatchJob) -> Result<()>;
}

pub struct Assembly<W: Write> {
    worker: Arc<BlockWorker>,
    start: StartWriter<W>,
    /// Until a job has to wait for the pool.
    idle: Option<Assembler<W>>,
    running: Option<Writer<W>>,
    /// Whether no job follows the next.
    pub is_ending: bool,
}

pub enum Writer<W: Write> {
    /// The writer thread works while the caller plans or reads.
    OnThread {
        jobs: Jobs<Result<CodedBatch>>,
        thread: JoinHandle<Result<Assembler<W>>>,
    },
    /// For an output that is borrowed, or cannot leave its thread. The caller writes whenever it submits.
    OnCaller {
        window: JobWindow<Result<CodedBatch>>,
        assembler: Box<Assembler<W>>,
    },
}

/// [`Writer::on_thread`] or [`Writer::on_caller`].
pub type StartWriter<W> = fn(&BlockWorker, Assembler<W>) -> Result<Writer<W>>;

impl<W: Write> Assembly<W> {
    pub fn new(worker: &Arc<BlockWorker>, assembler: Assembler<W>, start: StartWriter<W>) -> Self {
        Self {
            worker: Arc::clone(worker),
            start,
            idle: Some(assembler),
            running: None,
            is_ending: false,
        }
    }

    /// Waits until all that has been submitted is written.
    pub fn finish(self) -> Result<Assembler<W>> {
        match self.running {
            Some(writer) => writer.finish(),
            None => Ok(self.idle.expect("a failure to start has ended the writing")),
        }
    }

    /// Ends the writing, so that nothing is written later. Returns the writer thread's failure or panic.
    pub fn abandon(self) -> std::thread::Result<Option<Error>> {
        let Some(Writer::OnThread { jobs, thread }) = self.running else {
            return Ok(None);
        };
        drop(jobs);
        thread.join().map(Result::err)
    }
}

impl<W: Write> BatchQueue for Assembly<W> {
    fn submit(&mut self, job: BatchJob) -> Result<()> {
        // For a lone batch, starting threads would take longer than the work.
        if let Some(assembler) = self.idle.as_mut().filter(|_| self.is_ending) {
            return assembler.write(job()?);
        }
        if let Some(assembler) = self.idle.take() {
            self.running = Some((self.start)(&self.worker, assembler)?);
        }
        self.running
            .as_mut()
            .ok_or_else(Error::cancelled)?
            .submit(job)
    }
}

impl<W: Write + Send + 'static> Writer<W> {
    pub fn on_thread(worker: &BlockWorker, mut assembler: Assembler<W>) -> Result<Self> {
        let (jobs, results) = worker.context.pool.pipeline(worker.depth());
        let thread = pipeline::spawn("writer", move || {
            for batch in results {
                assembler.write(batch?)?;
            }
            Ok(assembler)
        })?;
        Ok(Self::OnThread { jobs, thread })
    }
}

impl<W: Write> Writer<W> {
    pub fn on_caller(worker: &BlockWorker, assembler: Assembler<W>) -> Result<Self> {
        Ok(Self::OnCaller {
            window: JobWindow::new(&worker.context.pool, worker.depth()),
            assembler: Box::new(assembler),
        })
    }

    fn finish(self) -> Result<Assembler<W>> {
        match self {
            Self::OnThread { jobs, thread } => {
                drop(jobs);
                pipeline::join(thread)
            }
            Self::OnCaller {
                mut window,
                mut assembler,
            } => {
                while let Some(batch) = window.pop() {
                    assembler.write(batch?)?;
                }
                Ok(*assembler)
            }
        }
    }

    fn submit(&mut self, job: BatchJob) -> Result<()> {
        match self {
            // The writer thread has the real cause, which `abandon` gives.
            Self::OnThread { jobs, .. } => jobs.submit(job).map_err(|_| Error::cancelled()),
            Self::OnCaller { window, assembler } => {
                if !window.has_room(usize::MAX) {
                    assembler.write(window.pop().expect("a full window has a job")?)?;
                }
                window.push(job);
                while let Some(batch) = window.pop_finished() {
                    assembler.write(batch?)?;
                }
                Ok(())
            }
        }
    }
}
