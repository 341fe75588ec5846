//! The twin of `linux`, where each name is explained, for other systems. On Linux,
//! `--cfg hufpack_posix` chooses it so that it can be tested.
//!
//! It keeps to POSIX, apart from the extended attributes of open files and the size of the memory,
//! which macOS and Linux ask for alike.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::Permissions;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;

use rustix::buffer::spare_capacity;
use rustix::fs::{self, AtFlags, Dev, Dir, FileType, Mode, OFlags, XattrFlags};
use rustix::io::{Errno, Result};

/// Not every system has `O_SEARCH`, so a directory must be readable to be used at all.
pub const NAMING_ONLY: OFlags = OFlags::RDONLY;

/// That of macOS and the BSDs.
pub const PATH_MAX: usize = 1024;

#[cfg(target_vendor = "apple")]
pub const NO_SUCH_ATTRIBUTE: Errno = Errno::NOATTR;
#[cfg(not(target_vendor = "apple"))]
pub const NO_SUCH_ATTRIBUTE: Errno = Errno::NODATA;

pub fn open_without_links(_: BorrowedFd, _: &[u8], _: OFlags) -> Option<Result<OwnedFd>> {
    None
}

pub fn read_directory(directory: BorrowedFd, mut each: impl FnMut(&[u8], FileType)) -> Result<()> {
    for entry in Dir::new(rustix::io::fcntl_dupfd_cloexec(directory, 0)?)? {
        let entry = entry?;
        each(entry.file_name().to_bytes(), entry.file_type());
    }
    Ok(())
}

pub fn rename_exclusively(_: BorrowedFd, _: &[u8], _: &[u8]) -> Option<Result<()>> {
    None
}

pub fn make_node(directory: BorrowedFd, name: &[u8], kind: FileType, device: Dev) -> Result<()> {
    let name = CString::new(name).map_err(|_| Errno::INVAL)?;
    let (directory, name) = (directory.as_raw_fd(), name.as_ptr());
    // SAFETY: `name` points into a C string that outlives the call.
    let status = unsafe {
        match kind {
            FileType::Fifo => libc::mkfifoat(directory, name, 0o600),
            _ => libc::mknodat(directory, name, kind.as_raw_mode() | 0o600, device),
        }
    };
    match status {
        0 => Ok(()),
        _ => Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO)),
    }
}

pub fn would_wait(_: BorrowedFd, _: u64) -> bool {
    false
}

pub fn prefetch(_: BorrowedFd, _: Range<u64>) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub fn begin_sync(_: BorrowedFd) {}

pub fn sync(file: BorrowedFd) -> Result<()> {
    // On macOS `fsync` stops at the drive's cache. Not every file system can go further.
    #[cfg(target_vendor = "apple")]
    match fs::fcntl_fullfsync(file) {
        Err(Errno::NOTSUP | Errno::NOTTY | Errno::INVAL | Errno::NODEV) => {}
        synced => return synced,
    }
    fs::fsync(file)
}

#[cfg(feature = "cli")]
pub fn widen_pipe(_: BorrowedFd) {}

pub fn physical_memory() -> u64 {
    const IF_UNKNOWN: u64 = 1 << 30;
    // SAFETY: the call takes no pointer.
    let pages = u64::try_from(unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) });
    pages.map_or(IF_UNKNOWN, |pages| {
        pages.saturating_mul(rustix::param::page_size() as u64)
    })
}

/// The system call would change it under other threads, so this sees what it does to a new file.
pub fn umask() -> Option<u32> {
    let all = Permissions::from_mode(0o777);
    let probe = tempfile::Builder::new().permissions(all).tempfile().ok()?;
    Some(!probe.as_file().metadata().ok()?.permissions().mode() & 0o777)
}

pub fn create_unnamed(_: BorrowedFd, _: Mode) -> Option<OwnedFd> {
    None
}

pub fn name_unnamed(_: BorrowedFd, _: BorrowedFd, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

fn kind_at(directory: BorrowedFd, name: &[u8]) -> Result<FileType> {
    let status = fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW)?;
    Ok(FileType::from_raw_mode(status.st_mode))
}

pub fn set_mode_at(directory: BorrowedFd, name: &[u8], mode: Mode) -> Result<()> {
    match kind_at(directory, name)? {
        FileType::Symlink => Err(Errno::LOOP),
        _ => fs::chmodat(directory, name, mode, AtFlags::empty()),
    }
}

/// Attributes can be reached only through a handle. A link cannot be opened, and to open a FIFO or a
/// device would disturb it, so these count as having none.
fn open_for_attributes(directory: BorrowedFd, name: &[u8]) -> Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    match kind_at(directory, name)? {
        FileType::RegularFile | FileType::Directory => {
            fs::openat(directory, name, flags, Mode::empty())
        }
        _ => Err(Errno::NOTSUP),
    }
}

pub fn list_attributes_at(
    directory: BorrowedFd,
    name: &[u8],
    out: &mut Vec<u8>,
) -> Option<Result<usize>> {
    let file = open_for_attributes(directory, name);
    Some(file.and_then(|file| fs::flistxattr(file, spare_capacity(out))))
}

pub fn get_attribute_at(
    directory: BorrowedFd,
    name: &[u8],
    attribute: &[u8],
    out: &mut Vec<u8>,
) -> Result<usize> {
    let file = open_for_attributes(directory, name)?;
    fs::fgetxattr(file, attribute, spare_capacity(out))
}

pub fn set_attribute_at(
    directory: BorrowedFd,
    name: &[u8],
    attribute: &[u8],
    value: &[u8],
) -> Result<()> {
    let file = open_for_attributes(directory, name)?;
    fs::fsetxattr(file, attribute, value, XattrFlags::empty())
}

pub fn remove_attribute_at(directory: BorrowedFd, name: &[u8], attribute: &[u8]) -> Result<()> {
    fs::fremovexattr(open_for_attributes(directory, name)?, attribute)
}
