//! Getting what has been written onto its device, and hearing of it if that fails.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, IntoRawFd, OwnedFd};

use super::{Errno, Syscall, platform};

/// Closes a file that has been written, and hears of what failed late, as it can on NFS.
pub fn close(file: OwnedFd) -> Syscall<()> {
    // SAFETY: the descriptor is owned, and is given up here.
    match unsafe { rustix::io::try_close(file.into_raw_fd()) } {
        Err(Errno::INTR) => Ok(()),
        result => result,
    }
}

/// Flushes a file or directory to its device, if it is of a kind that can be.
pub fn sync(file: impl AsFd) -> Syscall<()> {
    match platform::sync(file.as_fd()) {
        Err(Errno::INVAL | Errno::NOTSUP | Errno::NOSYS) => Ok(()),
        result => result,
    }
}

/// Sends what has been written on its way to the device, as a head start for [`sync`].
pub fn begin(file: impl AsFd) {
    platform::begin_sync(file.as_fd());
}

/// Keeps the device busy while a file grows, so that little is left for the [`sync`] at its end.
#[derive(Default)]
pub struct Backlog(usize);

impl Backlog {
    const MOST: usize = 4 << 20;

    /// Notes that `len` bytes have been written to `file`.
    pub fn add(&mut self, file: impl AsFd, len: usize) {
        self.0 += len;
        if self.0 >= Self::MOST {
            self.0 = 0;
            begin(file);
        }
    }
}
