//! The process on Windows. Each public name has a twin in `unix`, which explains it.

mod shell;
mod signals;

use std::fs::File;
use std::io::{self, Write};
use std::os::windows::io::AsHandle;

pub use shell::*;
pub use signals::*;

pub const OUT_OF_MEMORY: &str = "hufpack: the system has no more memory for this process; use fewer threads or smaller blocks\n";

/// The limit on open handles is in the millions.
pub fn raise_open_file_limit() {}

/// Nothing is to be done: a stream that is missing has no handle, and every use of it fails.
pub fn keep_closed_streams_unusable() -> io::Result<()> {
    Ok(())
}

/// Does nothing, since a pipe gets its size when it is made.
pub fn widen_pipe(_: impl AsHandle) {}

pub fn duplicate(stream: impl AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

pub fn complain_bare(message: &str) {
    _ = duplicate(io::stderr()).and_then(|mut file| file.write(message.as_bytes()));
}

/// The usual place for temporary directories is each user's own.
pub fn create_private_directory() -> io::Result<tempfile::TempDir> {
    let chosen = std::env::var_os("TMPDIR").filter(|it| !it.is_empty());
    chosen.map_or_else(tempfile::tempdir, tempfile::tempdir_in)
}
