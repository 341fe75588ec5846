//! Locks on whole files, which bind only those who ask for them, and end when the file is closed.
//!
//! A lock of Windows keeps all others from reading its bytes. So these are on one byte that no file has.

use std::fs::{File, TryLockError};
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use super::error::check;

#[allow(unsafe_code)]
fn take(file: &File, flags: u32) -> io::Result<()> {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.OffsetHigh = 1 << 30;
    // SAFETY: the standard library's files are synchronous, so the call is done with `place` when it returns.
    Ok(check(unsafe {
        LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &mut place)
    })?)
}

fn try_take(file: &File, flags: u32) -> Result<(), TryLockError> {
    take(file, flags | LOCKFILE_FAIL_IMMEDIATELY).map_err(|cause| {
        if cause.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32) {
            TryLockError::WouldBlock
        } else {
            TryLockError::Error(cause)
        }
    })
}

pub fn lock(file: &File) -> io::Result<()> {
    take(file, LOCKFILE_EXCLUSIVE_LOCK)
}

pub fn try_lock(file: &File) -> Result<(), TryLockError> {
    try_take(file, LOCKFILE_EXCLUSIVE_LOCK)
}

pub fn try_lock_shared(file: &File) -> Result<(), TryLockError> {
    try_take(file, 0)
}
