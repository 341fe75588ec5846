//! Everything that is particular to Unix and Linux: walking, reading, and writing with care.

pub mod attributes;
#[cfg(feature = "cli")]
pub mod counterpart;
pub mod directory;
pub mod files;
pub mod location;
mod map;
mod memory;
pub mod output;
pub mod owners;
pub mod process;
pub mod restore;
pub mod root;
pub mod shortcut;
#[cfg(feature = "cli")]
pub mod signals;
pub mod source;
pub mod staged;
mod staged_output;
pub mod standard_streams;
pub mod status;
pub mod walk;
pub mod writeback;

pub use process::{backend, context, spare_files};
pub use rustix::io::Errno;

/// The result of a system call.
pub type Syscall<T> = Result<T, Errno>;

/// A path that leads to whatever `handle` refers to, for calls that take no handle.
fn path_of(handle: impl std::os::fd::AsFd) -> String {
    use std::os::fd::AsRawFd;
    format!("/proc/self/fd/{}", handle.as_fd().as_raw_fd())
}

/// Writes all of `bytes` at `position`.
pub fn write_at(file: impl std::os::fd::AsFd, mut bytes: &[u8], mut position: u64) -> Syscall<()> {
    while !bytes.is_empty() {
        match rustix::io::retry_on_intr(|| rustix::io::pwrite(&file, bytes, position))? {
            0 => return Err(Errno::NOSPC),
            written => (bytes, position) = (&bytes[written..], position + written as u64),
        }
    }
    Ok(())
}

/// Reads until `buffer` is full or the file ends, and returns the length read.
pub fn read_at(file: impl std::os::fd::AsFd, buffer: &mut [u8], position: u64) -> Syscall<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        let at = position + filled as u64;
        match rustix::io::retry_on_intr(|| rustix::io::pread(&file, &mut buffer[filled..], at))? {
            0 => break,
            read => filled += read,
        }
    }
    Ok(filled)
}
