//! Where an archive's bytes come from: a file, or a Python function.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use hufpack::{Archive, ReadAt};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::error::{os_error, with_python};

/// Bytes of a fixed length, so that all who open them see one archive even if it is appended to.
#[pyclass(frozen, module = "hufpack._native")]
#[derive(Clone)]
pub struct Store {
    bytes: Arc<dyn ReadAt>,
    #[pyo3(get)]
    size: u64,
}

#[pymethods]
impl Store {
    #[staticmethod]
    fn of_path(py: Python, path: PathBuf) -> PyResult<Self> {
        let opened = py
            .detach(|| File::open(&path).and_then(|file| Ok((Archive::settled_len(&file)?, file))));
        let (size, file) = opened.map_err(|cause| {
            let message = "cannot open the archive";
            os_error("other", cause.raw_os_error(), message, Some(&path))
        })?;
        Ok(Self {
            bytes: Arc::new(file),
            size,
        })
    }

    /// `read` takes a length and a position, as `os.pread` does, and is called from any thread.
    #[staticmethod]
    fn of_function(read: Py<PyAny>, size: u64) -> Self {
        Self {
            bytes: Arc::new(Function { read, size }),
            size,
        }
    }

    /// The same, less what lies past `size`.
    fn truncated(&self, size: u64) -> Self {
        Self {
            bytes: Arc::clone(&self.bytes),
            size: size.min(self.size),
        }
    }

    /// The last bytes. A trailer's checksums are among them, so they tell one archive from another.
    fn ending(&self, py: Python) -> PyResult<Vec<u8>> {
        let mut ending = vec![0; self.size.min(256) as usize];
        let start = self.size - ending.len() as u64;
        let len = py.detach(|| self.read_at(&mut ending, start))?;
        ending.truncate(len);
        Ok(ending)
    }
}

impl ReadAt for Store {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let len = self.size.saturating_sub(position).min(buffer.len() as u64);
        self.bytes.read_at(&mut buffer[..len as usize], position)
    }

    fn reads_at_once(&self) -> usize {
        self.bytes.reads_at_once()
    }
}

struct Function {
    read: Py<PyAny>,
    size: u64,
}

impl ReadAt for Function {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        with_python(|py| {
            let returned = self.read.bind(py).call1((buffer.len(), position))?;
            let bytes: PyBackedBytes = returned.extract()?;
            let len = bytes.len().min(buffer.len());
            buffer[..len].copy_from_slice(&bytes[..len]);
            Ok(len)
        })
    }

    /// A file object has one position, so its reads take turns.
    fn reads_at_once(&self) -> usize {
        1
    }
}
