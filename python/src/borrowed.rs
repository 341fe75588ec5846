//! Lending memory to Python and borrowing a descriptor from it, for which PyO3 has no safe way.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use pyo3::prelude::*;
use pyo3::{ffi, intern};

/// An `io.BytesIO` of this module's own. Its `getvalue` gives the content away without a copy, where
/// a `Vec` would have to be copied into `bytes`.
pub struct BytesBuilder(Py<PyAny>);

impl BytesBuilder {
    pub fn new(py: Python) -> PyResult<Self> {
        Ok(Self(py.import("_io")?.call_method0("BytesIO")?.unbind()))
    }

    pub fn finish(self, py: Python) -> PyResult<Py<PyAny>> {
        self.0.call_method0(py, "getvalue")
    }
}

impl io::Write for BytesBuilder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        crate::error::with_python(|py| {
            let (start, len) = (bytes.as_ptr().cast_mut().cast(), bytes.len() as isize);
            // SAFETY: The view is read-only, and is gone before `bytes` is: only `BytesIO.write` sees
            // the view, and keeps no reference. The call returns a new reference, or null with an error.
            let view = unsafe {
                let view = ffi::PyMemoryView_FromMemory(start, len, ffi::PyBUF_READ);
                Bound::from_owned_ptr_or_err(py, view)?
            };
            self.0.call_method1(py, intern!(py, "write"), (view,))?;
            Ok(bytes.len())
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A duplicate of what a file object's `fileno` has just returned.
pub fn duplicate(descriptor: RawFd) -> io::Result<OwnedFd> {
    if descriptor < 0 {
        return Err(io::Error::other("the file object's descriptor is negative"));
    }
    // SAFETY: The number is not -1, and the file object keeps its descriptor open during this call.
    unsafe { BorrowedFd::borrow_raw(descriptor) }.try_clone_to_owned()
}
