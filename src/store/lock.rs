//! Waiting for the other writer of an archive on a disk.

use std::fs::{File, TryLockError};
use std::io;

use crate::runtime::context::Context;
use crate::sys::locks;

/// Locks `file`, which stands for the archive `label`, with a notice if that takes waiting.
pub fn lock_for_change(file: &File, label: &str, context: &Context) -> io::Result<()> {
    match locks::try_lock(file) {
        Ok(()) => Ok(()),
        Err(TryLockError::Error(cause)) => Err(cause),
        Err(TryLockError::WouldBlock) => {
            context.routine_notice(None, format_args!("waiting for another change to {label}"));
            locks::lock(file)
        }
    }
}
