//! Handles, which here are file descriptors.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use crate::sys::handle::AsHandle;

/// An open file or directory.
#[derive(Debug)]
pub struct Handle(pub(in crate::sys) OwnedFd);

/// A file or directory that something else keeps open.
#[derive(Clone, Copy, Debug)]
pub struct HandleRef<'a>(pub(super) BorrowedFd<'a>);

impl HandleRef<'_> {
    /// Another handle, which shares this one's position and locks.
    pub fn duplicate(self) -> io::Result<Handle> {
        self.0.try_clone_to_owned().map(Handle)
    }
}

impl<T: AsFd> AsHandle for T {
    fn as_handle(&self) -> HandleRef<'_> {
        HandleRef(self.as_fd())
    }
}

impl AsFd for Handle {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl AsFd for HandleRef<'_> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0
    }
}
