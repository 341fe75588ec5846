//! The descriptors that a program inherits, and shares with whoever started it.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;

use super::{inherited, platform};
use crate::sys::handle::AsHandle;
use crate::sys::writeback::close;

/// Makes reading or writing fail on a standard stream that was closed at the start. Rust has put
/// `/dev/null` there, which would pass for an empty input, or swallow an archive.
pub fn keep_closed_streams_unusable() -> io::Result<()> {
    if inherited::input_was_closed() {
        replace(
            libc::STDIN_FILENO,
            File::options().write(true).open("/dev/null")?,
        )?;
    }
    if inherited::output_was_closed() {
        replace(libc::STDOUT_FILENO, File::open("/dev/null")?)?;
    }
    Ok(())
}

#[allow(unsafe_code)]
fn replace(stream: RawFd, file: File) -> io::Result<()> {
    // SAFETY: the call takes no pointer, and leaves the stream's descriptor open for those who use it.
    match unsafe { libc::dup2(file.as_raw_fd(), stream) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Lets both ends of `stream` run for longer between switches, if it is a pipe.
pub fn widen_pipe(stream: impl AsHandle) {
    platform::widen_pipe(stream.as_handle().0);
}

/// Returns the error that a network or FUSE file system has kept for when standard output is
/// closed. Closing a duplicate brings it out, and leaves descriptor 1 valid for other threads.
/// It is reported once, so no other duplicate may be closed unchecked.
pub fn close_standard_output() -> io::Result<()> {
    Ok(close(io::stdout().as_handle().duplicate()?)?)
}

/// Paths that lead to whatever the standard streams are.
pub fn standard_stream_paths() -> Vec<PathBuf> {
    Vec::from(["/dev/stdin", "/dev/stdout", "/dev/stderr"].map(PathBuf::from))
}

/// Writes to standard error with neither memory nor the lock on it.
pub fn complain_bare(message: &str) {
    _ = rustix::io::write(io::stderr(), message.as_bytes());
}
