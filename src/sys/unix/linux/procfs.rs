//! What is done through `/proc/self`, which need not be mounted.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{self, AtFlags, CWD, FileType, Mode, OFlags};
use rustix::io::{Errno, Result};

/// A path that leads to whatever `handle` refers to, for calls that take no handle.
fn path_of(handle: impl AsFd) -> String {
    format!("/proc/self/fd/{}", handle.as_fd().as_raw_fd())
}

/// A path that leads to `directory` for now. Whether it does shows only when it is used.
pub fn path_to(directory: BorrowedFd) -> Result<Vec<u8>> {
    Ok(path_of(directory).into_bytes())
}

/// Reading it from here, unlike the system call, does not change it under other threads.
pub fn umask() -> Option<u32> {
    let status = std::fs::read("/proc/self/status").ok()?;
    let status = String::from_utf8_lossy(&status);
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix("Umask:"))?;
    u32::from_str_radix(value.trim(), 8).ok()
}

/// Makes a file without a name. Gives `None` unless [`name_unnamed`] has a way to reach it.
pub fn create_unnamed(directory: BorrowedFd, mode: Mode) -> Option<OwnedFd> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = fs::openat(directory, ".", flags, mode).ok()?;
    Path::new(&path_of(&file)).is_symlink().then_some(file)
}

pub fn name_unnamed(file: BorrowedFd, directory: BorrowedFd, name: &[u8]) -> Result<()> {
    fs::linkat(CWD, path_of(file), directory, name, AtFlags::SYMLINK_FOLLOW)
}

/// Fails with `ELOOP` if `name` is a symbolic link.
pub fn set_mode_at(directory: BorrowedFd, name: &[u8], mode: Mode) -> Result<()> {
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let pinned = fs::openat(directory, name, flags, Mode::empty())?;
    if FileType::from_raw_mode(fs::fstat(&pinned)?.st_mode).is_symlink() {
        return Err(Errno::LOOP);
    }
    match fs::chmod(path_of(&pinned), mode) {
        // Without `/proc` the name has to do, and it has just been checked.
        Err(Errno::NOENT) => fs::chmodat(directory, name, mode, AtFlags::empty()),
        result => result,
    }
}

/// The bytes that count against `ulimit -v` so far, and those that count against `ulimit -d`.
pub fn mapped_bytes() -> Option<[u64; 2]> {
    let pages = std::fs::read_to_string("/proc/self/statm").ok()?;
    let bytes = |column| {
        let pages: u64 = pages.split(' ').nth(column)?.parse().ok()?;
        Some(pages * rustix::param::page_size() as u64)
    };
    Some([bytes(0)?, bytes(5)?])
}

pub fn mount_id(handle: BorrowedFd) -> Option<u64> {
    let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", handle.as_raw_fd())).ok()?;
    let id = info.lines().find_map(|line| line.strip_prefix("mnt_id:"))?;
    id.trim().parse().ok()
}
