//! Making archives, and adding to them.

use std::path::PathBuf;

use hufpack::{AppendMode, BackupOptions, Keys, Timestamp};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::job::{Job, Totals, totals};
use crate::options;

#[pyfunction]
pub fn create(
    job: &Job,
    archive: PathBuf,
    paths: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<Totals> {
    let options = options::for_create(keywords)?.settings(job.settings.clone());
    let work = move || hufpack::create(archive, paths, &options);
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
    let options = options::for_create(keywords)?.settings(job.settings.clone());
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
    let options = options::for_create(keywords)?.settings(job.settings.clone());
    let work = move || hufpack::backup(archive, paths, &snapshot, &options);
    job.run(keywords.py(), work).map(totals)
}

/// A new age identity, which is secret, and its public key.
#[pyfunction]
pub fn keygen() -> (String, String) {
    Keys::generate()
}
