//! The handles that a program inherits.

use std::io::{self, Write};
use std::path::PathBuf;

use super::nt;
use crate::sys::handle::AsHandle;

/// Nothing is to be done: a stream that is missing has no handle, and every use of it fails.
pub fn keep_closed_streams_unusable() -> io::Result<()> {
    Ok(())
}

/// Does nothing, since a pipe gets its size when it is made.
pub fn widen_pipe(_: impl AsHandle) {}

/// Succeeds, since closing reports no failed write here.
pub fn close_standard_output() -> io::Result<()> {
    Ok(())
}

/// Paths that lead to those of the standard streams that are files.
pub fn standard_stream_paths() -> Vec<PathBuf> {
    let (input, output, errors) = (io::stdin(), io::stdout(), io::stderr());
    let streams = [input.as_handle(), output.as_handle(), errors.as_handle()];
    // Asking a pipe for its name can wait for ever.
    let is_file = |stream: &_| {
        nt::file_type(*stream) == windows_sys::Win32::Storage::FileSystem::FILE_TYPE_DISK
    };
    streams
        .into_iter()
        .filter(is_file)
        .flat_map(nt::final_path)
        .collect()
}

pub fn complain_bare(message: &str) {
    _ = (io::stderr().as_handle()).with_file(|mut file| file.write(message.as_bytes()));
}
