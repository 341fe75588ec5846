//! Making archives, adding to them, and pruning them.

use std::path::PathBuf;

use hufpack::{AppendMode, BackupOptions, Destination, Format, Keys, Timestamp};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::job::{Job, Totals, totals};
use crate::{options, snapshot};

#[pyfunction]
pub fn create(
    job: &Job,
    archive: PathBuf,
    is_url: bool,
    paths: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<Totals> {
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    if Format::is_unwritable(&archive) {
        return Err(PyValueError::new_err(
            "the archive is named as a format that hufpack does not write; end it in .hpk, .tar, .tar.gz, .tar.zst, .tar.xz or .zip",
        ));
    }
    let format = Format::of_path(&archive).unwrap_or(Format::Hufpack);
    let destination = match archive.to_str().filter(|_| is_url) {
        Some(url) => Destination::url(url),
        None => Destination::path(archive),
    };
    let work = move || hufpack::create_as(format, destination, paths, &options);
    job.run(keywords.py(), work).map(totals)
}

#[pyfunction]
pub fn append(
    job: &Job,
    archive: PathBuf,
    paths: Vec<PathBuf>,
    update: bool,
    delete: bool,
    keywords: &Bound<PyDict>,
) -> PyResult<Totals> {
    let mode = match (update, delete) {
        (_, true) => AppendMode::UpdateAndDelete,
        (true, false) => AppendMode::Update,
        (false, false) => AppendMode::All,
    };
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let work = move || hufpack::append(archive, paths, mode, &options);
    job.run(keywords.py(), work).map(totals)
}

#[pyfunction]
pub fn backup(
    job: &Job,
    archive: PathBuf,
    paths: Vec<PathBuf>,
    label: Option<String>,
    seconds: Option<i64>,
    keywords: &Bound<PyDict>,
) -> PyResult<Totals> {
    let mut snapshot = (label.into_iter()).fold(BackupOptions::new(), BackupOptions::label);
    if let Some(seconds) = seconds {
        snapshot = snapshot.time(Timestamp::new(seconds, 0));
    }
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let work = move || hufpack::backup(archive, paths, &snapshot, &options);
    job.run(keywords.py(), work).map(totals)
}

/// The snapshots that are kept, those that are dropped, and the totals.
#[pyfunction]
pub fn prune(
    job: &Job,
    archive: PathBuf,
    keywords: &Bound<PyDict>,
) -> PyResult<(Vec<snapshot::Fields>, Vec<snapshot::Fields>, Totals)> {
    let options = options::for_prune(keywords, &job.settings)?;
    let pruned = job.run(keywords.py(), move || hufpack::prune(archive, &options))?;
    let [kept, dropped] = [pruned.kept, pruned.dropped].map(snapshot::fields);
    Ok((kept, dropped, totals(pruned.report)))
}

/// Whether `create` would make a tar or zip file under this name.
#[pyfunction]
pub fn names_other_format(name: PathBuf) -> bool {
    Format::of_path(name).is_some_and(|format| format != Format::Hufpack)
}

/// A new age identity, which is secret, and its public key.
#[pyfunction]
pub fn keygen() -> (String, String) {
    Keys::generate()
}
