//! The steps of making one archive on a cluster.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Mutex;

use hufpack::cluster::{self, Ticket};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::destination::Target;
use crate::job::{Job, Totals, lock, totals};
use crate::options;

type TicketFields = (Vec<u8>, Option<Vec<u8>>);
type Item = (OsString, u64, Option<u64>);

/// An archive whose parts are being written, until it is finished or abandoned. It is boxed, since
/// Python's objects lack the alignment that it needs.
#[pyclass(frozen, module = "hufpack._native")]
pub struct Assembly(Mutex<Option<Box<cluster::Job>>>);

#[pymethods]
impl Assembly {
    /// Also returns what the workers need, and all that there is to store.
    #[staticmethod]
    fn begin(
        job: &Job,
        target: Target,
        scratch: Option<PathBuf>,
        paths: Vec<PathBuf>,
        keywords: &Bound<PyDict>,
    ) -> PyResult<(Self, TicketFields, Vec<Item>)> {
        let options = options::for_create(keywords, &job.settings, &job.keys)?;
        let destination = target.into_destination()?;
        let work = move || cluster::Job::begin(destination, scratch.as_deref(), &paths, &options);
        let (begun, items) = job.run(keywords.py(), work)?;
        let Ticket { head, key } = begun.ticket();
        let items = (items.into_iter()).map(|(path, size, link)| (path.into(), size, link));
        let ticket = (head, key.map(|key| key.to_vec()));
        Ok((
            Self(Mutex::new(Some(Box::new(begun)))),
            ticket,
            items.collect(),
        ))
    }

    fn finish(&self, py: Python, job: &Job, parts: Vec<Vec<u8>>) -> PyResult<Totals> {
        let begun = lock(&self.0).take();
        let begun = begun.ok_or_else(|| PyValueError::new_err("the job has ended"))?;
        job.run(py, move || begun.finish(&parts)).map(totals)
    }

    fn abandon(&self, py: Python) {
        if let Some(begun) = lock(&self.0).take() {
            py.detach(|| begun.abandon());
        }
    }
}

#[pyfunction]
pub fn write_part(
    job: &Job,
    folder: PathBuf,
    ticket: TicketFields,
    paths: Vec<PathBuf>,
    keywords: &Bound<PyDict>,
) -> PyResult<(Vec<u8>, Totals)> {
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let ticket = Ticket {
        head: ticket.0,
        key: ticket.1.map(Into::into),
    };
    let work = move || cluster::write_part(&folder, &ticket, &paths, &options);
    let (part, report) = job.run(keywords.py(), work)?;
    Ok((part, totals(report)))
}
