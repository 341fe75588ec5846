//! An archive that is being written, one member at a time.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use hufpack::{ArchiveWriter, Entry, PendingArchive, Timestamp};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::content::{Content, MOST_WITH_GIL};
use crate::destination::Target;
use crate::error::{exception, io_exception};
use crate::job::{Job, Totals, lock, totals};
use crate::options;
use crate::process_bound::ProcessBound;

#[pyclass(frozen, module = "hufpack._native")]
pub struct Writer {
    job: Py<Job>,
    state: ProcessBound<Arc<Mutex<State>>>,
}

struct State {
    /// Until the archive is closed or discarded.
    writer: Option<ArchiveWriter<PendingArchive>>,
    /// Whether Python has a file that writes to the last member.
    is_member_open: bool,
}

impl State {
    fn writer(&mut self) -> PyResult<&mut ArchiveWriter<PendingArchive>> {
        (self.writer.as_mut()).ok_or_else(|| PyValueError::new_err("the writer is closed"))
    }

    fn writer_between_members(&mut self) -> PyResult<&mut ArchiveWriter<PendingArchive>> {
        if self.writer.is_some() && self.is_member_open {
            let message = "a file from Writer.open is still open; close that first";
            return Err(PyValueError::new_err(message));
        }
        self.writer()
    }
}

/// A member's name, mode, and time in seconds and nanoseconds.
type Metadata = (PathBuf, u32, (i64, u32));

fn file_entry((name, mode, (seconds, nanoseconds)): Metadata) -> PyResult<Entry> {
    if mode > 0o7777 {
        return Err(PyValueError::new_err("mode must be from 0 to 0o7777"));
    }
    let modified = Timestamp::new(seconds, nanoseconds);
    Ok(Entry::file(name).with_mode(mode).with_modified(modified))
}

#[pymethods]
impl Writer {
    #[new]
    fn new(job: Py<Job>, target: Target, keywords: &Bound<PyDict>) -> PyResult<Self> {
        let options = options::for_create(keywords, &job.get().settings, &job.get().keys)?;
        let destination = target.into_destination()?;
        let create = move || ArchiveWriter::create(destination, &options);
        let state = State {
            writer: Some(job.get().run(keywords.py(), create)?),
            is_member_open: false,
        };
        let state = ProcessBound::new(Arc::new(Mutex::new(state)));
        Ok(Self { job, state })
    }

    fn add_file(&self, metadata: Metadata, data: &Bound<PyAny>) -> PyResult<()> {
        let (entry, content) = (file_entry(metadata)?, Content::new(data)?);
        self.feed(data.py(), content.len(), move |state| {
            let writer = state.writer_between_members()?;
            writer.add(entry, content).map_err(exception)
        })
    }

    fn start_file(&self, py: Python, metadata: Metadata) -> PyResult<()> {
        let entry = file_entry(metadata)?;
        self.feed(py, 0, move |state| {
            let writer = state.writer_between_members()?;
            writer.start_file(entry).map_err(exception)?;
            state.is_member_open = true;
            Ok(())
        })
    }

    /// Returns the number of bytes in `data`.
    fn write(&self, data: &Bound<PyAny>) -> PyResult<u64> {
        let mut content = Content::new(data)?;
        self.feed(data.py(), content.len(), move |state| {
            content.write_to(state.writer()?).map_err(io_exception)
        })
    }

    fn end_file(&self, py: Python) -> PyResult<()> {
        self.feed(py, 0, |state| {
            state.is_member_open = false;
            Ok(())
        })
    }

    fn add_paths(&self, py: Python, paths: Vec<PathBuf>) -> PyResult<()> {
        self.wait_for(py, move |state| {
            let writer = state.writer_between_members()?;
            writer.add_paths(paths).map_err(exception)
        })
    }

    fn commit(&self, py: Python) -> PyResult<Totals> {
        self.wait_for(py, |state| {
            state.writer_between_members()?;
            let writer = state.writer.take().expect("it is open");
            let (archive, report) = writer.finish().map_err(exception)?;
            archive.commit().map_err(exception)?;
            Ok(totals(report))
        })
    }

    /// Removes the unfinished file at once. The threads may be stuck on a pipe, so they are left to
    /// end by themselves.
    fn discard(&self, py: Python) -> io::Result<()> {
        let (job, state) = (self.job.get(), Arc::clone(&self.state));
        py.detach(|| job.cancel());
        std::thread::Builder::new().spawn(move || lock(&state).writer = None)?;
        Ok(())
    }
}

impl Writer {
    /// Does `work`, which adds `len` bytes. Most calls only copy a little into the present block,
    /// which is quicker than handing the GIL over.
    fn feed<T: Send + 'static>(
        &self,
        py: Python,
        len: usize,
        work: impl FnOnce(&mut State) -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        if len <= MOST_WITH_GIL
            && let Ok(mut state) = self.state.try_lock()
            && (state.writer.as_ref()).is_some_and(|writer| writer.has_room_for(len))
        {
            return work(&mut state);
        }
        self.wait_for(py, work)
    }

    fn wait_for<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&mut State) -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        let state = Arc::clone(&self.state);
        self.job
            .get()
            .run(py, move || Ok(work(&mut lock(&state))))?
    }
}
