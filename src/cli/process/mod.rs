//! What only a program may do with its process: catch signals, set limits, run a shell.
//!
//! `unix` and `windows` have the same public names.

mod allocator;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use allocator::Allocator;
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// Takes the lock even after a panic, so that the program can still report and clean up.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
