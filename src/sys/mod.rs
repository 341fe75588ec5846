//! The operating system: walking, reading, and writing with care.
//!
//! The calls themselves are in a folder for each family of systems, which goes by the name `os` here.
//! All else is written once, on a [`Handle`](handle::Handle) and a [`SysError`] of our own.

pub mod access;
pub mod attributes;
pub mod case;
pub mod directory;
mod error;
pub mod handle;
#[cfg(feature = "encryption")]
mod key_files;
pub mod location;
mod lookalikes;
mod memory;
pub mod mounts;
pub mod output;
pub mod owners;
pub mod path_opener;
pub mod process;
pub mod restore;
pub mod root;
#[cfg(feature = "cli")]
pub mod single_file;
pub mod source;
mod spellings;
pub mod staged;
mod staged_output;
pub mod status;
#[cfg(unix)]
mod unix;
pub mod walk;
#[cfg(windows)]
mod windows;
#[cfg(any(windows, test))]
mod windows_acl;
#[cfg(any(windows, test))]
mod windows_names;
pub mod writeback;

#[cfg(unix)]
use unix as os;
#[cfg(windows)]
use windows as os;

pub use error::{SysError, Syscall};
use handle::AsHandle;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use libc::{SEEK_DATA, SEEK_HOLE};
#[cfg(feature = "remote")]
pub use os::shell;
#[cfg(feature = "cli")]
pub use os::standard_streams;
pub use os::{blocking, devices, files, locks};
pub use process::{backend, context, spare_files};

/// Writes all of `bytes` at `position`. The file's own position is undefined afterwards.
pub fn write_at(file: impl AsHandle, mut bytes: &[u8], mut position: u64) -> Syscall<()> {
    while !bytes.is_empty() {
        match os::content::write_some(file.as_handle(), bytes, position)? {
            0 => return Err(SysError::StorageFull),
            written => (bytes, position) = (&bytes[written..], position + written as u64),
        }
    }
    Ok(())
}

/// Like [`write_at`], for a file that is otherwise written from front to back, and keeps its position.
#[cfg(feature = "zip")]
pub fn patch(mut file: &std::fs::File, bytes: &[u8], position: u64) -> std::io::Result<()> {
    use std::io::{Seek, SeekFrom};
    let end = file.stream_position()?;
    write_at(file, bytes, position)?;
    file.seek(SeekFrom::Start(end)).map(drop)
}

/// Reads until `buffer` is full or the file ends, and returns the length read. The file's own
/// position is undefined afterwards.
pub fn read_at(file: impl AsHandle, buffer: &mut [u8], position: u64) -> Syscall<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        let at = position + filled as u64;
        match os::content::read_some(file.as_handle(), &mut buffer[filled..], at)? {
            0 => break,
            read => filled += read,
        }
    }
    Ok(filled)
}
