//! Open files and directories, whatever stands for them on this system.
//!
//! A [`Handle`] closes its file when it is dropped, and converts to and from a `File`. A [`HandleRef`]
//! borrows one, or anything else that is open.

use std::fs::File;

pub use super::os::handle::{Handle, HandleRef};

/// Something that is open: all that implements `AsFd` on Unix, or `AsHandle` on Windows.
pub trait AsHandle {
    /// Borrows what is open.
    fn as_handle(&self) -> HandleRef<'_>;
}

impl From<File> for Handle {
    fn from(file: File) -> Self {
        Self(file.into())
    }
}

impl From<Handle> for File {
    fn from(handle: Handle) -> Self {
        handle.0.into()
    }
}
