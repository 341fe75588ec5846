//! Locks on whole files, which bind only those who ask for them, and end when the file is closed.

use std::fs::{File, TryLockError};
use std::io;

/// Waits until nobody else holds a lock on `file`, and takes it.
pub fn lock(file: &File) -> io::Result<()> {
    file.lock()
}

pub fn try_lock(file: &File) -> Result<(), TryLockError> {
    file.try_lock()
}

pub fn try_lock_shared(file: &File) -> Result<(), TryLockError> {
    file.try_lock_shared()
}
