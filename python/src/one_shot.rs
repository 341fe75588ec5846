//! Compressing and decompressing bytes, straight from and into Python's memory.

use std::io::{self, BufRead, Write};

use hufpack::{Archive, Monitor, Selection, Settings, StreamReader, StreamWriter};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::borrowed::BytesBuilder;
use crate::content::{Content, MOST_WITH_GIL};
use crate::error::{io_exception, os_error, with_python};
use crate::job::Job;
use crate::options;

const LEAST_FOR_HINT: usize = 256 << 10;

#[pyfunction]
pub fn compress(job: &Job, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Py<PyAny>> {
    let py = data.py();
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let (content, out) = (Content::new(data)?, BytesBuilder::with_capacity(py, 0)?);
    let work = move || {
        let mut writer = StreamWriter::spawn(out, &options)?;
        writer.write_from(content)?;
        Ok(writer.finish()?.0)
    };
    job.run(py, work)?.finish(py)
}

#[pyfunction]
pub fn decompress(job: &Job, data: &Bound<PyAny>, max_size: Option<u64>) -> PyResult<Py<PyAny>> {
    let (py, settings) = (data.py(), job.settings.clone());
    let (content, limit) = (Content::new(data)?, max_size.unwrap_or(u64::MAX));
    let work = move || {
        let reader = StreamReader::new(content.clone(), &settings)?;
        let capacity = stated_size(content, settings).unwrap_or(0).min(limit);
        Ok(collect_within(limit, capacity, reader))
    };
    let Some(out) = job.run(py, work)?.map_err(io_exception)? else {
        let message = format!("the content is larger than max_size={limit}");
        return Err(os_error("too large", None, &message, None));
    };
    out.finish(py)
}

/// The size that the index gives, unless the input is too short to be worth the look. Reading the
/// stream checks the size, and reports any damage.
fn stated_size(content: Content, settings: Settings) -> Option<u64> {
    if content.len() < LEAST_FOR_HINT {
        return None;
    }
    let archive =
        Archive::from_store(content, "the input", &settings.monitor(Monitor::new())).ok()?;
    let mut entries = archive.entries(&Selection::new()).ok()?;
    entries.try_fold(0u64, |total, entry| total.checked_add(entry.ok()?.size()))
}

/// Copies from the reader's own blocks. `None` if there are more than `limit` bytes.
fn collect_within(
    mut limit: u64,
    capacity: u64,
    mut reader: impl BufRead,
) -> io::Result<Option<BytesBuilder>> {
    let mut out = with_python(|py| BytesBuilder::with_capacity(py, capacity))?;
    loop {
        let block = reader.fill_buf()?;
        let len = block.len().min(MOST_WITH_GIL);
        if len == 0 || len as u64 > limit {
            return Ok((len == 0).then_some(out));
        }
        out.write_all(&block[..len])?;
        reader.consume(len);
        limit -= len as u64;
    }
}
