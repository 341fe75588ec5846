//! The process on Linux, macOS and the other Unix systems.

mod inherited;
mod shell;
mod signals;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use rustix::process::{Resource, getrlimit};

pub use shell::*;
pub use signals::*;

/// What the program says when an allocation fails.
pub const OUT_OF_MEMORY: &str = "hufpack: the system has no more memory for this process; \
    raise `ulimit -v` or `ulimit -d`, or use fewer threads or smaller blocks\n";

/// Raises `ulimit -n` as far as is allowed and is of use. Its default suits `select`, and no more.
pub fn raise_open_file_limit() {
    // The most that macOS takes.
    const ENOUGH: u64 = 10_240;
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < ENOUGH) {
        limit.current = Some(limit.maximum.unwrap_or(ENOUGH).min(ENOUGH));
        _ = rustix::process::setrlimit(Resource::Nofile, limit);
    }
}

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
pub fn widen_pipe(_stream: impl AsFd) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(_stream, 1 << 20);
}

/// A file that shares its position with `stream`.
pub fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// Writes to standard error with neither memory nor the lock on it.
pub fn complain_bare(message: &str) {
    _ = rustix::io::write(io::stderr(), message.as_bytes());
}

/// Makes a temporary directory that no other user can enter.
pub fn create_private_directory() -> io::Result<tempfile::TempDir> {
    let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
    tempfile::Builder::new().permissions(private).tempdir()
}
