//! Symbolic links, which here are the same for a file as for a directory.

use super::handle::HandleRef;
use crate::sys::Syscall;

/// Whether a link has to be [made again](correct_kind) once a directory is where it leads.
pub const HAVE_KINDS: bool = false;

/// Makes `name` again if it is a link for a file, and leads to a directory by now. Says whether it did.
pub fn correct_kind(_directory: HandleRef, _name: &[u8]) -> Syscall<bool> {
    Ok(false)
}
