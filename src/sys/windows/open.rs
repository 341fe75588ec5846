//! Opening one name in a directory. No other module turns a name into a handle.

use std::fs::File;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use windows_sys::Wdk::Storage::FileSystem::*;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_OPEN_REPARSE_POINT, FILE_READ_ATTRIBUTES, READ_CONTROL,
};

use super::error::from_io;
use super::handle::{Handle, HandleRef};
use super::nt::{self, Request};
use super::status::{Reparse, reparse_of};
use crate::sys::directory::Symlinks;
use crate::sys::handle::AsHandle;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, windows_names};

/// Opens with `access`, and with the rights that a status needs. That to read the access control list
/// may be refused alone.
fn with_status(access: u32, open: impl Fn(u32) -> Syscall<Handle>) -> Syscall<Handle> {
    match open(access | FILE_READ_ATTRIBUTES | READ_CONTROL) {
        Err(SysError::AccessDenied) => open(access | FILE_READ_ATTRIBUTES),
        opened => opened,
    }
}

fn open(directory: HandleRef, name: &[u8], access: u32, options: u32) -> Syscall<Handle> {
    let wide = match name {
        b"." => Vec::new(),
        b".." => {
            // The kernel knows no such name. The root is its own parent.
            let path = nt::final_path(directory)?;
            return by_path(path.parent().unwrap_or(&path), access, Symlinks::Follow);
        }
        // What cannot have a name is not there. An attempt to make it says why.
        _ => windows_names::to_look_up(name).or(Err(SysError::NotFound))?,
    };
    with_status(access, |access| {
        let request = Request {
            access,
            disposition: FILE_OPEN,
            options,
            ..Request::default()
        };
        nt::create_file(directory, &wide, request)
    })
}

/// Opens `name` itself, even if it is a link or a junction.
pub fn itself(directory: HandleRef, name: &[u8], access: u32) -> Syscall<Handle> {
    open(directory, name, access, FILE_OPEN_REPARSE_POINT)
}

/// Opens what is open already, with other rights, and with a position and locks of its own.
pub fn again(file: HandleRef, access: u32) -> Syscall<Handle> {
    itself(file, b".", access)
}

/// Opens `name` for what it holds. `kind` is `FILE_DIRECTORY_FILE`, `FILE_NON_DIRECTORY_FILE`, or zero
/// for either. A junction counts as a symbolic link.
pub fn existing(
    directory: HandleRef,
    name: &[u8],
    access: u32,
    kind: u32,
    symlinks: Symlinks,
) -> Syscall<Handle> {
    if symlinks == Symlinks::Follow || name == b"." {
        return open(directory, name, access, kind);
    }
    let itself = open(directory, name, access, kind | FILE_OPEN_REPARSE_POINT)?;
    match reparse_of(itself.as_handle())? {
        Reparse::None => Ok(itself),
        Reparse::Link => Err(SysError::SymlinkLoop),
        Reparse::Content => {
            // The name may have been given to a link meanwhile.
            let opened = open(directory, name, access, kind)?;
            if Status::of(&opened)?.is_same_file(&Status::of(&itself)?) {
                Ok(opened)
            } else {
                Err(SysError::SymlinkLoop)
            }
        }
    }
}

/// Makes `name`, or fails with `AlreadyExists` whatever has that name, even a link to nothing.
pub fn new(directory: HandleRef, name: &[u8], request: Request) -> Syscall<Handle> {
    let request = Request {
        disposition: FILE_CREATE,
        options: request.options | FILE_OPEN_REPARSE_POINT,
        ..request
    };
    match nt::create_file(directory, &windows_names::to_create(name)?, request) {
        Err(SysError::IsADirectory | SysError::NotADirectory) => Err(SysError::AlreadyExists),
        made => made,
    }
}

/// Opens a file or a directory by a path that a user gave, as Win32 reads that.
pub fn by_path(path: &Path, access: u32, symlinks: Symlinks) -> Syscall<Handle> {
    let flags = match symlinks {
        Symlinks::Follow => FILE_FLAG_BACKUP_SEMANTICS,
        Symlinks::Refuse => FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT,
    };
    with_status(access, |access| {
        let mut options = File::options();
        options.access_mode(access).custom_flags(flags);
        Ok(options.open(path).map_err(from_io)?.into())
    })
}
