//! Everything that is particular to Unix: walking, reading, and writing with care.
//!
//! What differs between systems is in `linux` and its twin `posix`, one of which is `platform`.

pub mod access;
#[cfg(feature = "cli")]
pub mod allocator;
pub mod attributes;
pub mod blocking;
pub mod devices;
pub mod directory;
pub mod files;
#[cfg(feature = "cli")]
mod inherited;
#[cfg(feature = "encryption")]
pub mod key_files;
#[cfg(all(target_os = "linux", not(hufpack_posix)))]
mod linux;
pub mod location;
mod map;
mod memory;
pub mod mounts;
pub mod output;
pub mod owners;
pub mod path_opener;
#[cfg(any(not(target_os = "linux"), hufpack_posix))]
mod posix;
pub mod process;
pub mod restore;
pub mod root;
#[cfg(feature = "cli")]
pub mod signals;
#[cfg(feature = "cli")]
pub mod single_file;
pub mod source;
pub mod staged;
mod staged_output;
#[cfg(feature = "cli")]
pub mod standard_streams;
pub mod status;
pub mod walk;
pub mod writeback;

#[cfg(all(target_os = "linux", not(hufpack_posix)))]
use linux as platform;
#[cfg(any(not(target_os = "linux"), hufpack_posix))]
use posix as platform;

#[cfg(all(feature = "mount", target_os = "linux"))]
pub use libc::{SEEK_DATA, SEEK_HOLE};
pub use process::{backend, context, spare_files};
pub use rustix::io::Errno;

/// The result of a system call.
pub type Syscall<T> = Result<T, Errno>;

/// Permission bits as the calls take them, which is not 32 bits wide on every system.
fn to_mode(bits: u32) -> rustix::fs::Mode {
    rustix::fs::Mode::from_raw_mode(bits as rustix::fs::RawMode)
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
