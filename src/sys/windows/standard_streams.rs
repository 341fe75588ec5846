//! The handles that a program inherits.

use std::io;
use std::path::PathBuf;

use super::nt;
use crate::sys::handle::AsHandle;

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
