//! Values whose threads and locks do not survive `fork`.

use pyo3::Python;

/// A value that only the process that made it may use or drop.
///
/// A forked child has the parent's locks, perhaps held, and none of the threads that would release
/// them. So the child leaks its copy, and the Python code makes it another.
pub struct ProcessBound<T: Send> {
    /// `None` only while it is dropped.
    value: Option<T>,
    process: u32,
}

impl<T: Send> ProcessBound<T> {
    pub fn new(value: T) -> Self {
        Self {
            value: Some(value),
            process: std::process::id(),
        }
    }
}

impl<T: Send> std::ops::Deref for ProcessBound<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it has not been dropped")
    }
}

impl<T: Send> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            // Dropping can wait for a thread that needs the GIL to read a file object.
            Python::try_attach(|py| py.detach(|| self.value = None));
        }
        std::mem::forget(self.value.take());
    }
}
