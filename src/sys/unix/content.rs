//! Reading and writing what a file holds.

use std::ops::Range;
use std::os::fd::IntoRawFd;

use rustix::fs::{Mode, OFlags, SeekFrom, openat, seek};
use rustix::io::{Errno, retry_on_intr};

use super::handle::{Handle, HandleRef};
use super::{map, platform};
use crate::sys::Syscall;
use crate::sys::directory::Symlinks;

/// Opens a file for reading. Does not wait, even if the name has become a FIFO since it was examined.
pub fn open(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Handle> {
    let mut flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY;
    flags.set(OFlags::NOFOLLOW, symlinks == Symlinks::Refuse);
    let file = match openat(directory, name, flags | OFlags::NONBLOCK, Mode::empty()) {
        // Only a regular file under a lease says this, and the wait for that is bounded.
        Err(Errno::WOULDBLOCK) => openat(directory, name, flags, Mode::empty()),
        opened => opened,
    };
    Ok(Handle(file?))
}

pub fn read_some(file: HandleRef, out: &mut [u8], position: u64) -> Syscall<usize> {
    Ok(retry_on_intr(|| {
        rustix::io::pread(file, &mut *out, position)
    })?)
}

/// Reads what follows the `_done` bytes that earlier calls have given, even if the file cannot seek.
pub fn read_next(file: HandleRef, out: &mut [u8], _done: u64) -> Syscall<usize> {
    Ok(rustix::io::read(file, out)?)
}

pub fn write_some(file: HandleRef, bytes: &[u8], position: u64) -> Syscall<usize> {
    Ok(retry_on_intr(|| rustix::io::pwrite(file, bytes, position))?)
}

/// Fills `out` from a map of `file`. Returns false, with `out` meaningless, if that cannot be done.
pub fn copy_mapped(file: HandleRef, position: u64, out: &mut [u8]) -> bool {
    // Mapping a file of `/sys` can give a device's registers.
    !is_synthetic(file) && map::copy(file.0, position, out)
}

/// Whether `file` belongs to `/proc`, `/sys` or the like, whose sizes mean nothing.
pub fn is_synthetic(file: HandleRef) -> bool {
    rustix::fs::fstatvfs(file).is_ok_and(|file_system| file_system.f_blocks == 0)
}

/// Whether the byte at `position` is known to be missing from the cache.
pub fn would_wait(file: HandleRef, position: u64) -> bool {
    platform::would_wait(file.0, position)
}

/// Starts to bring `range` into the cache.
pub fn prefetch(file: HandleRef, range: Range<u64>) -> Syscall<()> {
    Ok(platform::prefetch(file.0, range)?)
}

/// The first stretch of `range` that is not a hole. Where that cannot be told, nothing is.
pub fn next_data(file: HandleRef, range: Range<u64>) -> Option<Range<u64>> {
    let start = match seek(file, SeekFrom::Data(range.start)) {
        Ok(start) => start.max(range.start),
        Err(Errno::NXIO) => return None,
        Err(_) => range.start,
    };
    let end = seek(file, SeekFrom::Hole(start))
        .ok()
        .filter(|&end| end > start);
    Some(start..end.map_or(range.end, |end| end.min(range.end))).filter(|data| !data.is_empty())
}

/// Closes a file that has been written, and hears of what failed late, as it can on NFS.
#[allow(unsafe_code)]
pub fn close(file: Handle) -> Syscall<()> {
    // SAFETY: the descriptor is owned, and is given up here.
    match unsafe { rustix::io::try_close(file.0.into_raw_fd()) } {
        Err(Errno::INTR) => Ok(()),
        closed => Ok(closed?),
    }
}

/// Flushes a file or directory to its device, if it is of a kind that can be.
pub fn sync(file: HandleRef) -> Syscall<()> {
    match platform::sync(file.0) {
        Err(Errno::INVAL | Errno::NOTSUP | Errno::NOSYS) => Ok(()),
        synced => Ok(synced?),
    }
}

pub fn begin_sync(file: HandleRef) {
    platform::begin_sync(file.0);
}
