//! Where a new archive goes: a path, a URL or a file object.

use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::path::PathBuf;

use hufpack::Destination;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::borrowed::duplicate;
use crate::error::with_python;

#[derive(FromPyObject)]
pub enum Target {
    /// A name, and whether it is a URL.
    Named(PathBuf, bool),
    /// A `hufpack._destination.FileObject`.
    File {
        write: Py<PyAny>,
        flush: Py<PyAny>,
        descriptor: Option<RawFd>,
    },
}

impl Target {
    pub fn into_destination(self) -> PyResult<Destination> {
        match self {
            Self::Named(name, is_url) => Ok(match name.to_str().filter(|_| is_url) {
                Some(url) => Destination::url(url),
                None => Destination::path(name),
            }),
            Self::File {
                write,
                flush,
                descriptor,
            } => {
                let file = FileObject { write, flush };
                Ok(match descriptor {
                    Some(number) => Destination::descriptor(OnDisk(file, duplicate(number)?)),
                    None => Destination::writer(file),
                })
            }
        }
    }
}

struct FileObject {
    /// Writes all that it is given.
    write: Py<PyAny>,
    flush: Py<PyAny>,
}

impl Write for FileObject {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        with_python(|py| self.write.call1(py, (PyBytes::new(py, bytes),)).map(drop))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        with_python(|py| self.flush.call0(py).map(drop))
    }
}

/// A file object with the file that its bytes end up in, which the library keeps out of the archive
/// and as private as what the archive holds.
struct OnDisk(FileObject, OwnedFd);

impl Write for OnDisk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl AsFd for OnDisk {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.1.as_fd()
    }
}
