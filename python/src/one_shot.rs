//! Compressing and decompressing bytes, straight from and into Python's memory.

use std::io::{self, BufRead, Write};

use hufpack::{StreamReader, StreamWriter};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::borrowed::BytesBuilder;
use crate::content::{Content, MOST_WITH_GIL};
use crate::error::{io_exception, os_error};
use crate::job::Job;
use crate::options;

#[pyfunction]
pub fn compress(job: &Job, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Py<PyAny>> {
    let py = data.py();
    let options = options::for_create(keywords, &job.settings, &job.keys)?;
    let (content, out) = (Content::new(data)?, BytesBuilder::new(py)?);
    let work = move || {
        let mut writer = StreamWriter::new(out, &options)?;
        writer.write_from(content)?;
        Ok(writer.finish()?.0)
    };
    job.run(py, work)?.finish(py)
}

#[pyfunction]
pub fn decompress(job: &Job, data: &Bound<PyAny>, max_size: Option<u64>) -> PyResult<Py<PyAny>> {
    let (py, settings) = (data.py(), job.settings.clone());
    let (content, mut out) = (Content::new(data)?, BytesBuilder::new(py)?);
    let limit = max_size.unwrap_or(u64::MAX);
    let work = move || {
        let reader = StreamReader::new(content, &settings)?;
        Ok((copy_within(limit, reader, &mut out), out))
    };
    let (copied, out) = job.run(py, work)?;
    if !copied.map_err(io_exception)? {
        let message = format!("the content is larger than max_size={limit}");
        return Err(os_error("too large", None, &message, None));
    }
    out.finish(py)
}

/// Copies from the reader's own blocks, and returns whether all of it was within `limit` bytes.
fn copy_within(mut limit: u64, mut reader: impl BufRead, mut out: impl Write) -> io::Result<bool> {
    loop {
        let block = reader.fill_buf()?;
        let len = block.len().min(MOST_WITH_GIL);
        if len == 0 || len as u64 > limit {
            return Ok(len == 0);
        }
        out.write_all(&block[..len])?;
        reader.consume(len);
        limit -= len as u64;
    }
}
