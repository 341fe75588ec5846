//! Filling Python's memory and borrowing a descriptor from it, for which PyO3 has no safe way.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3::{ffi, intern};

/// An `io.BytesIO` of this module's own. Its `getvalue` gives the content away without a copy, where
/// a `Vec` would have to be copied into `bytes`.
pub struct BytesBuilder(Py<PyAny>);

impl BytesBuilder {
    /// `capacity` is only a hint, and costs no memory until it is filled.
    pub fn with_capacity(py: Python, capacity: u64) -> PyResult<Self> {
        let zeros = match py.get_type::<PyBytes>().call1((capacity,)) {
            Ok(zeros) => zeros.cast_into()?,
            Err(_) => PyBytes::new(py, b""),
        };
        ask_for_huge_pages(zeros.as_bytes());
        // A `BytesIO` writes in place to bytes that nothing else refers to.
        let file = py.import("_io")?.call_method1("BytesIO", (zeros,))?;
        Ok(Self(file.unbind()))
    }

    pub fn finish(self, py: Python) -> PyResult<Py<PyAny>> {
        self.0.call_method0(py, "truncate")?;
        self.0.call_method0(py, "getvalue")
    }
}

/// With small pages, the faults of filling `bytes` take longer than decoding does.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(bytes: &[u8]) {
    const HUGE_PAGE: usize = 2 << 20;
    let before = bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let Some(aligned) = bytes.get(before..) else {
        return;
    };
    let (start, len) = (aligned.as_ptr(), aligned.len() / HUGE_PAGE * HUGE_PAGE);
    // SAFETY: The pages lie within `bytes`, and this advice changes no content.
    _ = unsafe {
        rustix::mm::madvise(
            start.cast_mut().cast(),
            len,
            rustix::mm::Advice::LinuxHugepage,
        )
    };
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages(_: &[u8]) {}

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
