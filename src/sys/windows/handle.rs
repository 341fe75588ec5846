//! Handles, which here are those of the kernel.

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::windows::io::{
    self as native, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle,
};

use crate::sys::handle::AsHandle;

/// An open file or directory.
#[derive(Debug)]
pub struct Handle(pub(in crate::sys) OwnedHandle);

/// A file or directory that something else keeps open.
#[derive(Clone, Copy, Debug)]
pub struct HandleRef<'a>(BorrowedHandle<'a>);

impl HandleRef<'_> {
    /// Another handle, which shares this one's position and locks.
    pub fn duplicate(self) -> io::Result<Handle> {
        self.0.try_clone_to_owned().map(Handle)
    }

    pub(super) fn raw(self) -> RawHandle {
        self.0.as_raw_handle()
    }

    /// Lends it as a `File`, for the calls that the standard library has.
    #[allow(unsafe_code)]
    pub(super) fn with_file<T>(self, work: impl FnOnce(&File) -> T) -> T {
        // SAFETY: the handle is open while it is borrowed, and this file never closes it.
        work(&ManuallyDrop::new(unsafe {
            File::from_raw_handle(self.raw())
        }))
    }
}

impl<T: native::AsHandle> AsHandle for T {
    fn as_handle(&self) -> HandleRef<'_> {
        HandleRef(native::AsHandle::as_handle(self))
    }
}

impl native::AsHandle for Handle {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        native::AsHandle::as_handle(&self.0)
    }
}

impl native::AsHandle for HandleRef<'_> {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        self.0
    }
}
