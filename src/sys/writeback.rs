//! Getting what has been written onto its device, and hearing of it if that fails.

use super::Syscall;
use super::handle::AsHandle;
use super::os::content;
pub use super::os::content::close;

/// Flushes a file or directory to its device, if it is of a kind that can be.
pub fn sync(file: impl AsHandle) -> Syscall<()> {
    content::sync(file.as_handle())
}

/// Sends what has been written on its way to the device, as a head start for [`sync`].
pub fn begin(file: impl AsHandle) {
    content::begin_sync(file.as_handle());
}

/// Keeps the device busy while a file grows, so that little is left for the [`sync`] at its end.
#[derive(Default)]
pub struct Backlog(usize);

impl Backlog {
    const MOST: usize = 4 << 20;

    /// Notes that `len` bytes have been written to `file`.
    pub fn add(&mut self, file: impl AsHandle, len: usize) {
        self.0 += len;
        if self.0 >= Self::MOST {
            self.0 = 0;
            begin(file);
        }
    }
}
