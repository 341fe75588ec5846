//! The descriptors that a program inherits, and shares with whoever started it.

use std::io;
use std::path::PathBuf;

use crate::sys::handle::AsHandle;
use crate::sys::writeback::close;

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
