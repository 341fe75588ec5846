//! The descriptors that a program inherits, and shares with whoever started it.

use std::io;
use std::os::fd::AsFd;

use super::platform;
use super::writeback::close;

/// Lets both ends of `stream` run for longer between switches, if it is a pipe.
pub fn widen_pipe(stream: impl AsFd) {
    platform::widen_pipe(stream.as_fd());
}

/// Returns the error that a network or FUSE file system has kept for when standard output is
/// closed. Closing a duplicate brings it out, and leaves descriptor 1 valid for other threads.
/// It is reported once, so no other duplicate may be closed unchecked.
pub fn close_standard_output() -> io::Result<()> {
    Ok(close(io::stdout().as_fd().try_clone_to_owned()?)?)
}
