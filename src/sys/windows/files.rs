//! Single calls on a name in an open directory. None follows a symbolic link or a junction.

use std::fs::File;
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use windows_sys::Wdk::Storage::FileSystem::{
    FILE_DIRECTORY_FILE, FILE_NON_DIRECTORY_FILE, FileLinkInformation,
};
use windows_sys::Win32::Storage::FileSystem::*;

pub use super::content::set_len;
use super::error::check;
use super::handle::{Handle, HandleRef};
pub use super::links::read_link;
use super::nt::{self, Request};
use super::security::{self, SecurityDescriptor};
use super::{directory, links, metadata, naming, open};
use crate::model::entry::{Entry, EntryKind};
use crate::sys::directory::{Access, Symlinks};
use crate::sys::handle::AsHandle;
use crate::sys::status::{Identity, Status};
use crate::sys::{SysError, Syscall, windows_names};

const WRITING: u32 = FILE_GENERIC_WRITE | FILE_READ_ATTRIBUTES;

fn create_with(access: u32, directory: HandleRef, name: &[u8], mode: u32) -> Syscall<Handle> {
    let security = SecurityDescriptor::for_new(directory, EntryKind::File, mode)?;
    let is_read_only = mode & 0o200 == 0;
    let request = Request {
        access,
        options: FILE_NON_DIRECTORY_FILE,
        attributes: if is_read_only {
            FILE_ATTRIBUTE_READONLY
        } else {
            FILE_ATTRIBUTE_NORMAL
        },
        security: security.as_ref(),
        ..Request::default()
    };
    let file = open::new(directory, name, request)?;
    if is_read_only && security.is_some() {
        // Wine ignores the attributes of a file that comes with a list.
        _ = metadata::set_read_only(file.as_handle(), true);
    }
    Ok(file)
}

pub fn check_new_name(name: &[u8]) -> Syscall<()> {
    Ok(windows_names::to_create(name).map(drop)?)
}

pub fn create(directory: impl AsHandle, name: &[u8], mode: u32) -> Syscall<Handle> {
    create_with(WRITING, directory.as_handle(), name, mode)
}

pub fn create_readable(directory: impl AsHandle, name: &[u8], mode: u32) -> Syscall<Handle> {
    create_with(
        WRITING | FILE_GENERIC_READ,
        directory.as_handle(),
        name,
        mode,
    )
}

pub fn create_unnamed(_: HandleRef, _: u32) -> Option<Handle> {
    None
}

pub fn name_unnamed(_: HandleRef, _: HandleRef, _: &[u8]) -> Syscall<()> {
    Err(SysError::Unsupported)
}

/// Makes a file that did not exist, and that only this user can read.
#[cfg(feature = "encryption")]
pub fn create_secret_file(path: &Path) -> io::Result<File> {
    let (parent, name) = (path.parent().zip(path.file_name())).ok_or(SysError::IsADirectory)?;
    let parent = directory::open_path(parent)?;
    Ok(create(parent, name.as_encoded_bytes(), 0o600)?.into())
}

pub fn create_temporary(directory: &Path) -> io::Result<File> {
    // Nobody else can open the file while it is open here, but it would outlast a loss of power.
    let file = tempfile::tempfile_in(directory)?;
    _ = security::narrow(file.as_handle(), EntryKind::File, 0o600);
    Ok(file)
}

/// Opens `path` for reading, even if it is a directory, which the caller can then say.
pub fn open_path(path: &Path) -> io::Result<File> {
    Ok(open::by_path(path, FILE_GENERIC_READ, Symlinks::Follow)?.into())
}

/// Removes the file `path`, even if it is read-only.
#[cfg(feature = "cli")]
pub fn remove_path(path: &Path) -> io::Result<()> {
    Ok(naming::remove(
        open::by_path(path, DELETE, Symlinks::Refuse)?.as_handle(),
    )?)
}

pub fn reopen(directory: impl AsHandle, name: &[u8], identity: Identity) -> Syscall<Handle> {
    let file = open::itself(directory.as_handle(), name, WRITING)?;
    let is_same = Status::of(&file)?.stamp.identity == identity;
    is_same.then_some(file).ok_or(SysError::Stale)
}

pub fn remove(directory: impl AsHandle, name: &[u8]) -> Syscall<()> {
    let file = open::itself(directory.as_handle(), name, DELETE)?;
    if Status::of(&file)?.is(EntryKind::Directory) {
        return Err(SysError::IsADirectory);
    }
    naming::remove(file.as_handle())
}

pub fn make_directory(parent: impl AsHandle, name: &[u8], mode: u32) -> Syscall<()> {
    let security = SecurityDescriptor::for_new(parent.as_handle(), EntryKind::Directory, mode)?;
    let request = Request {
        access: FILE_LIST_DIRECTORY,
        options: FILE_DIRECTORY_FILE,
        attributes: FILE_ATTRIBUTE_NORMAL,
        security: security.as_ref(),
        ..Request::default()
    };
    open::new(parent.as_handle(), name, request).map(drop)
}

pub fn remove_directory(parent: impl AsHandle, name: &[u8]) -> Syscall<()> {
    let directory = open::itself(parent.as_handle(), name, DELETE)?;
    if !Status::of(&directory)?.is(EntryKind::Directory) {
        return Err(SysError::NotADirectory);
    }
    naming::remove(directory.as_handle())
}

/// Makes a symbolic link. There are no FIFOs or device nodes.
pub fn make_node(entry: &Entry, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    links::make(
        entry.target().ok_or(SysError::Unsupported)?,
        directory,
        name,
    )
}

pub fn hard_link(from: impl AsHandle, old: &[u8], to: impl AsHandle, new: &[u8]) -> Syscall<()> {
    let new = windows_names::to_create(new)?;
    let file = open::itself(from.as_handle(), old, FILE_WRITE_ATTRIBUTES)?;
    nt::set_name(
        file.as_handle(),
        FileLinkInformation,
        0,
        to.as_handle(),
        &new,
    )
}

pub fn rename(from: impl AsHandle, old: &[u8], to: impl AsHandle, new: &[u8]) -> Syscall<()> {
    let file = naming::open_to_rename(from.as_handle(), old)?;
    security::keep_as_closed(to.as_handle(), new, file.as_handle())?;
    naming::rename(file.as_handle(), to.as_handle(), new)
}

pub fn rename_exclusively(from: HandleRef, old: &[u8], to: HandleRef, new: &[u8]) -> Syscall<()> {
    let file = naming::open_to_rename(from, old)?;
    naming::rename_exclusively(file.as_handle(), to, new)
}

pub fn open_directory(parent: impl AsHandle, name: &[u8]) -> Syscall<Handle> {
    directory::open(parent.as_handle(), name, Symlinks::Refuse, Access::Reading)
}

pub fn is_writable(directory: impl AsHandle) -> bool {
    open::again(directory.as_handle(), FILE_ADD_FILE).is_ok()
}

#[allow(unsafe_code)]
fn free_bytes(directory: &Path) -> Syscall<u64> {
    // The path of a share has to end in a backslash.
    let path: Vec<u16> = directory
        .join("")
        .as_os_str()
        .encode_wide()
        .chain([0])
        .collect();
    let mut free = 0;
    // SAFETY: the path ends in a zero, and the null pointers are optional.
    check(unsafe { GetDiskFreeSpaceExW(path.as_ptr(), &mut free, null_mut(), null_mut()) })?;
    Ok(free)
}

pub fn has_room(directory: impl AsHandle, _files: u64, bytes: u64) -> bool {
    let free = nt::final_path(directory.as_handle()).and_then(|path| free_bytes(&path));
    free.is_ok_and(|free| free > bytes)
}

/// `TMPDIR` counts here too, since messages speak of it.
pub fn temporary_directory() -> PathBuf {
    let chosen = std::env::var_os("TMPDIR").filter(|it| !it.is_empty());
    chosen.map_or_else(std::env::temp_dir, PathBuf::from)
}

pub fn create_large_temporary() -> io::Result<(File, u64)> {
    let directory = temporary_directory();
    Ok((create_temporary(&directory)?, free_bytes(&directory)?))
}

pub fn open_again(file: impl AsHandle) -> io::Result<File> {
    Ok(open::again(file.as_handle(), FILE_GENERIC_READ)?.into())
}
