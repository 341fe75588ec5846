//! Making archives, adding to them, and pruning them.

use std::path::PathBuf;

use hufpack::{AppendMode, Format, KeepReason, Keys, NewSnapshot, RemoveOptions};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::destination::Target;
use crate::job::{Job, Totals, totals};
use crate::{entry, options, snapshot};

#[pyfunction]
pub fn create(
    job: &Job,
    target: Target,
    paths: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<Totals> {
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let destination = target.into_destination()?;
    let work = move || hufpack::create(destination, paths, &options);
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

/// The totals, and the snapshot's number with its new, changed and deleted files.
#[pyfunction]
pub fn backup(
    job: &Job,
    archive: PathBuf,
    paths: Vec<PathBuf>,
    snapshot: &Bound<PyDict>,
    keywords: &Bound<PyDict>,
) -> PyResult<(Totals, (u32, u64, u64, u64))> {
    let snapshot = options::for_snapshot(snapshot)?;
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let work = move || hufpack::backup(archive, paths, &snapshot, &options);
    let report = job.run(keywords.py(), work)?;
    let NewSnapshot { segment, files, .. } = report.snapshot.expect("a backup adds a snapshot");
    let counts = (segment, files.new, files.changed, files.deleted);
    Ok((totals(report), counts))
}

/// The snapshots that are kept, the reasons for each, those that are dropped, and the totals.
type Pruned = (
    Vec<snapshot::Fields>,
    Vec<Vec<String>>,
    Vec<snapshot::Fields>,
    Totals,
);

#[pyfunction]
pub fn prune(job: &Job, archive: PathBuf, keywords: &Bound<PyDict>) -> PyResult<Pruned> {
    let options = options::for_prune(keywords, &job.settings)?;
    let pruned = job.run(keywords.py(), move || hufpack::prune(archive, &options))?;
    let [kept, dropped] = [pruned.kept, pruned.dropped].map(snapshot::fields);
    let words = |reasons: &Vec<KeepReason>| reasons.iter().map(ToString::to_string).collect();
    let reasons = pruned.reasons.iter().map(words).collect();
    Ok((kept, reasons, dropped, totals(pruned.report)))
}

/// The entries that have gone, and the totals.
#[pyfunction]
pub fn remove<'py>(
    py: Python<'py>,
    job: &Job,
    archive: PathBuf,
    patterns: Vec<PathBuf>,
    dry_run: bool,
) -> PyResult<(Vec<Bound<'py, PyTuple>>, Totals)> {
    let options = RemoveOptions::new()
        .settings(job.settings.clone())
        .dry_run(dry_run);
    let removed = job.run(py, move || hufpack::remove(archive, patterns, &options))?;
    let entries = removed.entries.iter().map(|it| entry::fields(py, it));
    Ok((entries.collect::<PyResult<_>>()?, totals(removed.report)))
}

/// Whether `create` would make a tar or zip file under this name.
#[pyfunction]
pub fn names_other_format(name: PathBuf) -> bool {
    Format::of_path(name).is_some_and(|format| format != Format::Hufpack)
}

/// Whether this path or URL names a folder of volumes.
#[pyfunction]
pub fn is_folder(name: PathBuf) -> bool {
    hufpack::is_folder(&name)
}

/// A new age identity, which is secret, and its public key.
#[pyfunction]
pub fn keygen() -> (String, String) {
    Keys::generate()
}
