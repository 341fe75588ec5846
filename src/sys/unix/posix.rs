//! The twin of `linux`, where each name is explained, for other systems. On Linux,
//! `--cfg hufpack_posix` chooses it so that it can be tested.
//!
//! It keeps to POSIX, apart from asking for the size of the memory and for a directory's path.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::Permissions;
use std::io;
use std::ops::{ControlFlow, Range};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;

use rustix::fs::{self, AtFlags, Dev, Dir, FileType, Mode, OFlags};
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

pub fn read_directory(
    directory: BorrowedFd,
    mut each: impl FnMut(&[u8], FileType) -> ControlFlow<()>,
) -> Result<()> {
    for entry in Dir::new(rustix::io::fcntl_dupfd_cloexec(directory, 0)?)? {
        let entry = entry?;
        if each(entry.file_name().to_bytes(), entry.file_type()).is_break() {
            break;
        }
    }
    Ok(())
}

pub fn rename_exclusively(_: BorrowedFd, _: &[u8], _: BorrowedFd, _: &[u8]) -> Option<Result<()>> {
    None
}

pub fn mount_id(_: BorrowedFd) -> Option<u64> {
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

pub fn mapped_bytes() -> Option<[u64; 2]> {
    None
}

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
    let mut builder = tempfile::Builder::new();
    let probe = builder
        .prefix("hufpack-umask-")
        .permissions(all)
        .tempfile()
        .ok()?;
    Some(!probe.as_file().metadata().ok()?.permissions().mode() & 0o777)
}

pub fn create_unnamed(_: BorrowedFd, _: Mode) -> Option<OwnedFd> {
    None
}

pub fn name_unnamed(_: BorrowedFd, _: BorrowedFd, _: &[u8]) -> Result<()> {
    Err(Errno::NOTSUP)
}

pub fn set_mode_at(directory: BorrowedFd, name: &[u8], mode: Mode) -> Result<()> {
    let status = fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW)?;
    match FileType::from_raw_mode(status.st_mode) {
        FileType::Symlink => Err(Errno::LOOP),
        _ => fs::chmodat(directory, name, mode, AtFlags::empty()),
    }
}

/// It is the directory's real path, and so may be too long to use.
pub fn path_to(directory: BorrowedFd) -> Result<Vec<u8>> {
    #[cfg(target_vendor = "apple")]
    let path = fs::getpath(directory);
    #[cfg(not(target_vendor = "apple"))]
    let path = fs::readlink(format!("/dev/fd/{}", directory.as_raw_fd()), Vec::new());
    path.map(CString::into_bytes)
}
