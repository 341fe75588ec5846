//! A bytes-like object as a reader.

use std::io::{self, Read, Write};
use std::sync::Arc;

use hufpack::ReadAt;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyMemoryView, PySlice};

use crate::error::with_python;

/// The most that is copied while the GIL is held.
pub const MOST_WITH_GIL: usize = 1 << 20;

#[derive(Clone)]
pub struct Content {
    source: Arc<Source>,
    position: usize,
}

enum Source {
    /// `bytes` cannot change, and so are read without the GIL.
    Bytes(PyBackedBytes),
    /// Anything else could be changed by another thread, and so is read with the GIL.
    Buffer(PyBuffer<u8>),
}

impl Content {
    pub fn new(object: &Bound<PyAny>) -> PyResult<Self> {
        let source = if object.is_instance_of::<PyBytes>() {
            Source::Bytes(object.extract()?)
        } else {
            let view = PyMemoryView::from(object)?;
            let is_flat = view.getattr("c_contiguous")?.is_truthy()?;
            if is_flat && view.getattr("nbytes")?.is_truthy()? {
                Source::Buffer(PyBuffer::get(&view.call_method1("cast", ("B",))?)?)
            } else {
                Source::Bytes(view.call_method0("tobytes")?.extract()?)
            }
        };
        Ok(Self {
            source: Arc::new(source),
            position: 0,
        })
    }

    /// Writes all of it, and returns its length.
    pub fn write_to(&mut self, out: &mut impl Write) -> io::Result<u64> {
        match &*self.source {
            Source::Bytes(bytes) => out.write_all(bytes)?,
            Source::Buffer(_) => {
                let capacity = self.len().min(MOST_WITH_GIL);
                io::copy(&mut io::BufReader::with_capacity(capacity, &mut *self), out)?;
            }
        }
        Ok(self.len() as u64)
    }

    pub fn len(&self) -> usize {
        match &*self.source {
            Source::Bytes(bytes) => bytes.len(),
            Source::Buffer(buffer) => buffer.len_bytes(),
        }
    }
}

impl ReadAt for Content {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, out: &mut [u8], position: u64) -> io::Result<usize> {
        let start = position.min(self.len() as u64) as usize;
        match &*self.source {
            Source::Bytes(bytes) => (&bytes[start..]).read(out),
            Source::Buffer(buffer) => with_python(|py| {
                let len = (self.len() - start).min(out.len()).min(MOST_WITH_GIL);
                if len > 0 {
                    let view = buffer.obj(py).expect("it is the buffer of a view");
                    let part =
                        view.get_item(PySlice::new(py, start as isize, (start + len) as isize, 1))?;
                    PyBuffer::get(&part)?.copy_to_slice(py, &mut out[..len])?;
                }
                Ok(len)
            }),
        }
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

impl Read for Content {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.read_at(out, self.position as u64)?;
        self.position += len;
        Ok(len)
    }
}
