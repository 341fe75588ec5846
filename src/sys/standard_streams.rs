//! The descriptors that a program inherits, and shares with whoever started it.

use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd};

use rustix::event::{PollFd, PollFlags, poll};

use super::{Errno, Syscall};

/// Reads and writes a descriptor without buffering, and waits if it is non-blocking.
///
/// The flag cannot just be cleared, since other processes share it and may rely on it.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<F: AsFd> Blocking<F> {
    fn when_ready(
        &self,
        readiness: PollFlags,
        mut transfer: impl FnMut(&F) -> Syscall<usize>,
    ) -> io::Result<usize> {
        loop {
            let waited = match transfer(&self.0) {
                Ok(len) => return Ok(len),
                Err(Errno::AGAIN) => poll(&mut [PollFd::new(&self.0, readiness)], None),
                Err(cause) => Err(cause),
            };
            if let Some(cause) = waited.err().filter(|&cause| cause != Errno::INTR) {
                return Err(cause.into());
            }
        }
    }
}

impl<F: AsFd> AsFd for Blocking<F> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<F: AsFd> Read for Blocking<F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::IN, |file| rustix::io::read(file, &mut *out))
    }
}

impl<F: AsFd> Write for Blocking<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |file| rustix::io::write(file, bytes))
    }

    fn write_vectored(&mut self, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |file| rustix::io::writev(file, pieces))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A wider pipe lets both ends run for longer between switches. Not being one is no fault.
pub fn widen_pipe(stream: impl AsFd) {
    _ = rustix::pipe::fcntl_setpipe_size(stream, 1 << 20);
}

/// Returns the error that a network or FUSE file system has kept for when standard output is
/// closed. Closing a duplicate brings it out, and leaves descriptor 1 valid for other threads.
/// It is reported once, so no other duplicate may be closed unchecked.
#[allow(unsafe_code)]
pub fn close_standard_output() -> io::Result<()> {
    let duplicate = io::stdout().as_fd().try_clone_to_owned()?.into_raw_fd();
    // SAFETY: the descriptor is open, and nothing else owns it or uses it afterwards.
    Ok(unsafe { rustix::io::try_close(duplicate) }?)
}
