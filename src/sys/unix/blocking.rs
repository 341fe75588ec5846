//! Descriptors that whoever shares them may have made non-blocking.

use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, Result};

/// Reads and writes a descriptor without buffering, and waits if it is non-blocking.
///
/// The flag cannot just be cleared, since other processes share it and may rely on it.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<F: AsFd> Blocking<F> {
    fn when_ready(
        &self,
        readiness: PollFlags,
        mut transfer: impl FnMut(&F) -> Result<usize>,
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
