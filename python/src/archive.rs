//! An open archive, its listings, and readers of its files.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use hufpack::{
    ArchiveWriter, CreateOptions, Entries, Entry, EntryKind, EntryReader, Keys, Moment, Selection,
    Settings, Timestamp,
};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyTuple};

use crate::entry::has_content;
use crate::error::{exception, io_exception};
use crate::job::{Job, Totals, lock, totals};
use crate::process_bound::ProcessBound;
use crate::store::Store;
use crate::{entry, options, snapshot};

/// The bytes that are read between two looks at Python's signals.
const READ_STEP: usize = 8 << 20;
/// The entries that are listed for each release of the GIL.
const LISTING_BATCH: usize = 512;
/// A lookup in the index parses dozens of records. After this many lookups, a table of all entries
/// is likely to pay for itself.
const LOOKUPS_BEFORE_TABLE: usize = 1024;
/// About 64 MB. Later entries are still looked up in the index.
const MOST_IN_TABLE: usize = 1 << 18;

/// What to read. A stream has no path, so it goes by the number of its segment.
#[derive(FromPyObject)]
enum Member {
    Path(PathBuf),
    Stream(u32),
}

/// What `at` names a snapshot by.
#[derive(FromPyObject)]
enum At {
    Text(String),
    Seconds(i64),
}

#[pyclass(frozen, module = "hufpack._native")]
pub struct Archive {
    archive: ProcessBound<hufpack::Archive>,
    /// The last segment that counts, where that is not simply the last.
    segment: Option<u32>,
    /// The one series that shows, in which case there is a `segment`.
    series: Option<String>,
    lookups: AtomicUsize,
    table: OnceLock<HashMap<OsString, Entry>>,
}

#[pymethods]
impl Archive {
    #[new]
    fn new(
        py: Python,
        job: &Job,
        store: &Store,
        label: PathBuf,
        segment: Option<u32>,
    ) -> PyResult<Self> {
        let (store, settings) = (store.clone(), job.settings.clone());
        let archive = job.run(py, move || {
            let label = hufpack::escape(label.as_os_str().as_encoded_bytes());
            hufpack::Archive::from_store(store, label, &settings)
        })?;
        Ok(Self::wrap(archive, segment))
    }

    #[staticmethod]
    fn of_url(py: Python, job: &Job, url: String, segment: Option<u32>) -> PyResult<Self> {
        let settings = job.settings.clone();
        let archive = job.run(py, move || hufpack::Archive::open_url(&url, &settings))?;
        Ok(Self::wrap(archive, segment))
    }

    #[staticmethod]
    fn of_folder(py: Python, job: &Job, path: PathBuf, segment: Option<u32>) -> PyResult<Self> {
        let settings = job.settings.clone();
        let archive = job.run(py, move || hufpack::Archive::open(path, &settings))?;
        Ok(Self::wrap(archive, segment))
    }

    /// Another view of what is open already.
    fn as_of(&self, segment: Option<u32>, series: Option<String>) -> Self {
        Self {
            series,
            ..Self::wrap(self.archive.clone(), segment)
        }
    }

    /// Finds the index, which in a damaged archive takes a scan, and in anything else fails.
    fn load(&self, py: Python, job: &Job) -> PyResult<()> {
        let (archive, everything) = (self.archive.clone(), self.everything());
        job.run(py, move || {
            // With no pattern, the whole index would be read ahead. It need not match anything.
            archive.entries(&everything.include("any")).map(drop)
        })
    }

    fn entries(
        &self,
        py: Python,
        include: Vec<PathBuf>,
        exclude: Vec<PathBuf>,
    ) -> PyResult<Listing> {
        let selection = options::selection(&self.everything(), include, exclude);
        Listing::new(py.detach(|| self.archive.entries(&selection)))
    }

    /// The segments up to the one that the archive is seen as of.
    fn snapshots(&self, py: Python) -> PyResult<Vec<snapshot::Fields>> {
        let snapshots = py.detach(|| self.archive.snapshots_until(&self.everything()));
        snapshots.map(snapshot::fields).map_err(exception)
    }

    /// The last segment that counts in this view, or as of `at`.
    fn segment_at(&self, py: Python, at: Option<At>) -> PyResult<Option<u32>> {
        let moment = match at {
            None => None,
            Some(At::Text(text)) => Some(
                (text.parse())
                    .map_err(|error| PyValueError::new_err(format!("at={text:?}: {error}")))?,
            ),
            Some(At::Seconds(seconds)) => Some(Moment::Time(Timestamp::new(seconds, 0))),
        };
        let selection = match moment {
            None => self.everything(),
            Some(Moment::Label(label)) => self.everything().as_of_label(label),
            Some(Moment::Time(time)) => self.everything().as_of_time(time),
        };
        let snapshots = py.detach(|| self.archive.snapshots_until(&selection));
        Ok(snapshots
            .map_err(exception)?
            .last()
            .map(|last| last.segment))
    }

    fn read_dir(&self, py: Python, path: PathBuf) -> PyResult<Listing> {
        Listing::new(py.detach(|| self.view()?.read_dir(path)))
    }

    fn entry<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Bound<'py, PyTuple>> {
        entry::fields(py, &py.detach(|| self.find(&path))?)
    }

    /// The content, or `None` for an entry of a kind that has none.
    fn read<'py>(&self, py: Python<'py>, member: Member) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let entry = py.detach(|| self.find_member(member))?;
        if !has_content(&entry) {
            return Ok(None);
        } else if entry.size() > READ_STEP as u64 {
            return self.reader_of(py, &entry)?.read(py, 0, u64::MAX).map(Some);
        }
        let content = PyBytes::new_with(py, entry.size() as usize, |buffer| {
            let read = py.detach(|| self.archive.read_at(&entry, buffer, 0));
            read.map(drop).map_err(exception)
        });
        content.map(Some)
    }

    /// A reader of the content, or `None` as for `read`.
    fn reader(&self, py: Python, member: Member) -> PyResult<Option<Reader>> {
        let entry = py.detach(|| self.find_member(member))?;
        let reader = has_content(&entry).then(|| self.reader_of(py, &entry));
        reader.transpose()
    }

    fn extract(
        &self,
        job: &Job,
        directory: PathBuf,
        include: Vec<PathBuf>,
        exclude: Vec<PathBuf>,
        keywords: &Bound<PyDict>,
    ) -> PyResult<Totals> {
        let selection = options::selection(&self.everything(), include, exclude);
        let options = options::for_extract(keywords)?.selection(selection);
        let archive = self.archive.clone();
        let work = move || archive.extract(directory, &options);
        job.run(keywords.py(), work).map(totals)
    }

    /// Extracts the directories without what they hold, within `directory / prefix`.
    fn extract_directories(
        &self,
        job: &Job,
        directory: PathBuf,
        prefix: PathBuf,
        keywords: &Bound<PyDict>,
    ) -> PyResult<Totals> {
        let options = options::for_extract(keywords)?;
        let (archive, settings) = (self.archive.clone(), job.settings.clone());
        let everything = self.everything();
        let work = move || {
            let directories = directories_of(archive.entries(&everything)?, prefix, &settings)?;
            directories.extract(directory, &options)
        };
        job.run(keywords.py(), work).map(totals)
    }

    fn test(&self, py: Python, job: &Job) -> PyResult<Totals> {
        let archive = self.archive.clone();
        job.run(py, move || archive.test()).map(totals)
    }
}

impl Archive {
    fn wrap(archive: hufpack::Archive, segment: Option<u32>) -> Self {
        Self {
            archive: ProcessBound::new(archive),
            segment,
            series: None,
            lookups: AtomicUsize::new(0),
            table: OnceLock::new(),
        }
    }

    fn everything(&self) -> Selection {
        let selection = (self.series.iter()).fold(Selection::new(), Selection::series);
        (self.segment.into_iter()).fold(selection, Selection::as_of_segment)
    }

    fn find_member(&self, member: Member) -> PyResult<Entry> {
        match member {
            Member::Path(path) => self.find(&path),
            Member::Stream(segment) => self.find_stream(segment),
        }
    }

    fn find_stream(&self, segment: u32) -> PyResult<Entry> {
        let entries = self.archive.entries(&Selection::new().include("-"));
        let mut found: Vec<_> = entries.and_then(Iterator::collect).map_err(exception)?;
        found.retain(|entry: &Entry| {
            (entry.kind(), entry.segment()) == (EntryKind::Stream, segment)
        });
        let [stream] = found.try_into().map_err(|_| {
            PyValueError::new_err(format!(
                "segment {segment} does not hold exactly one stream"
            ))
        })?;
        Ok(stream)
    }

    fn find(&self, path: &Path) -> PyResult<Entry> {
        if self.lookups.fetch_add(1, Relaxed) == LOOKUPS_BEFORE_TABLE {
            _ = self.table.set(self.make_table());
        }
        match (self.table.get()).and_then(|table| table.get(path.as_os_str())) {
            Some(entry) => Ok(entry.clone()),
            None => (self.view().and_then(|view| view.entry(path))).map_err(exception),
        }
    }

    fn view(&self) -> hufpack::Result<hufpack::Archive> {
        self.archive.at(self.everything())
    }

    /// An error only ends the table early: a lookup that it concerns meets it again in the index.
    fn make_table(&self) -> HashMap<OsString, Entry> {
        let entries = self.archive.entries(&self.everything()).into_iter();
        let (mut table, mut last) = (HashMap::new(), OsString::new());
        for entry in entries.flatten().flatten().take(MOST_IN_TABLE) {
            // Where a path comes twice, the second is the latest.
            last = entry.path().as_os_str().to_owned();
            table.insert(last.clone(), entry);
        }
        // The last path may have a second entry that was not reached, and streams share theirs.
        table.remove(&last);
        table.remove(&OsString::new());
        table
    }

    fn reader_of(&self, py: Python, entry: &Entry) -> PyResult<Reader> {
        let reader = (py.detach(|| self.archive.reader(entry))).map_err(exception)?;
        Ok(Reader {
            reader: ProcessBound::new(Mutex::new(reader)),
            size: entry.size(),
            checksum: entry.checksum(),
        })
    }
}

/// An archive in memory of just the directories among `entries`. No selection gives those, since a
/// pattern takes a directory with all that it holds.
fn directories_of(
    entries: Entries,
    prefix: PathBuf,
    settings: &Settings,
) -> hufpack::Result<hufpack::Archive> {
    // A reader that has keys refuses what is not encrypted.
    let settings = settings.clone().keys(Keys::new());
    let options = CreateOptions::new().prefix(prefix);
    let mut writer = ArchiveWriter::new(Vec::new(), &options.settings(settings.clone()))?;
    for entry in entries {
        let entry = entry?;
        if entry.kind() == EntryKind::Directory {
            writer.add(entry, io::empty())?;
        }
    }
    hufpack::Archive::from_store(writer.finish()?.0, "the list of directories", &settings)
}

#[pyclass(frozen, module = "hufpack._native")]
pub struct Listing(ProcessBound<Mutex<std::iter::Peekable<Entries>>>);

impl Listing {
    fn new(entries: hufpack::Result<Entries>) -> PyResult<Self> {
        let entries = entries.map_err(exception)?.peekable();
        Ok(Self(ProcessBound::new(Mutex::new(entries))))
    }
}

#[pymethods]
impl Listing {
    /// Some more entries, or none at the end. An error comes after the entries before it.
    fn next_batch<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let batch = py.detach(|| {
            let mut entries = lock(&self.0);
            let first = entries.next();
            let rest = std::iter::from_fn(|| entries.next_if(Result::is_ok));
            (first.into_iter().chain(rest).take(LISTING_BATCH)).collect::<Result<Vec<_>, _>>()
        });
        (batch.map_err(exception)?.iter())
            .map(|entry| entry::fields(py, entry))
            .collect()
    }
}

#[pyclass(frozen, module = "hufpack._native")]
pub struct Reader {
    reader: ProcessBound<Mutex<EntryReader>>,
    #[pyo3(get)]
    size: u64,
    #[pyo3(get)]
    checksum: u32,
}

#[pymethods]
impl Reader {
    /// `len` bytes from `position`, or as many as there are.
    fn read<'py>(&self, py: Python<'py>, position: u64, len: u64) -> PyResult<Bound<'py, PyBytes>> {
        let len = isize::try_from(len.min(self.size.saturating_sub(position)))
            .map_err(|_| PyMemoryError::new_err("the content is larger than any memory"))?;
        PyBytes::new_with(py, len as usize, |buffer| {
            for (start, step) in (position..)
                .step_by(READ_STEP)
                .zip(buffer.chunks_mut(READ_STEP))
            {
                py.check_signals()?;
                let read = py.detach(|| {
                    let mut reader = lock(&self.reader);
                    reader.seek(SeekFrom::Start(start))?;
                    reader.read_exact(step)
                });
                read.map_err(io_exception)?;
            }
            Ok(())
        })
    }
}
