//! Single calls on a name in an open directory. None follows a symbolic link.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{self, Access, AtFlags, FileType, Mode, OFlags};

use super::handle::{Handle, HandleRef};
use super::{platform, to_mode};
use crate::model::entry::{Entry, EntryKind};
use crate::model::name;
use crate::sys::handle::AsHandle;
use crate::sys::status::{Identity, Status};
use crate::sys::{SysError, Syscall};

fn open(directory: HandleRef, name: &[u8], flags: OFlags, mode: Mode) -> Syscall<Handle> {
    Ok(Handle(fs::openat(
        directory,
        name,
        flags | OFlags::CLOEXEC,
        mode,
    )?))
}

/// Fails if nothing new can have this name on this system. Here only the file system can tell.
pub fn check_new_name(_: &[u8]) -> Syscall<()> {
    Ok(())
}

/// Makes a file that did not exist, and opens it for writing.
pub fn create(directory: impl AsHandle, name: &[u8], mode: u32) -> Syscall<Handle> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
    open(directory.as_handle(), name, flags, to_mode(mode))
}

/// Like [`create`], for a file that is to be read too.
pub fn create_readable(directory: impl AsHandle, name: &[u8], mode: u32) -> Syscall<Handle> {
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL;
    open(directory.as_handle(), name, flags, to_mode(mode))
}

/// Makes a file without a name. Gives `None` unless [`name_unnamed`] has a way to reach it.
pub fn create_unnamed(directory: HandleRef, mode: u32) -> Option<Handle> {
    platform::create_unnamed(directory.0, to_mode(mode)).map(Handle)
}

pub fn name_unnamed(file: HandleRef, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    Ok(platform::name_unnamed(file.0, directory.0, name)?)
}

/// Makes a file that did not exist, and that only its owner can read.
#[cfg(feature = "encryption")]
pub fn create_secret_file(path: &Path) -> io::Result<File> {
    Ok(create(fs::CWD, &name::of_path(path), 0o600)?.into())
}

/// Makes a file in `directory` that no other user can read, and that goes when it is closed.
pub fn create_temporary(directory: &Path) -> io::Result<File> {
    tempfile::tempfile_in(directory)
}

/// Opens `path` for reading, even if it is a directory, which the caller can then say.
pub fn open_path(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Removes the file `path`, even if it is read-only.
#[cfg(feature = "cli")]
pub fn remove_path(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path)
}

/// Opens a file for writing again. Fails with `Stale` if the name has been given to another file,
/// as it can be in a directory that others may write to.
pub fn reopen(directory: impl AsHandle, name: &[u8], identity: Identity) -> Syscall<Handle> {
    let flags = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK;
    let file = open(directory.as_handle(), name, flags, Mode::empty())?;
    if Status::of(&file)?.stamp.identity == identity {
        Ok(file)
    } else {
        Err(SysError::Stale)
    }
}

pub fn set_len(file: impl AsHandle, len: u64) -> Syscall<()> {
    Ok(fs::ftruncate(file.as_handle(), len)?)
}

/// Removes the name of anything but a directory.
pub fn remove(directory: impl AsHandle, name: &[u8]) -> Syscall<()> {
    Ok(fs::unlinkat(directory.as_handle(), name, AtFlags::empty())?)
}

pub fn make_directory(parent: impl AsHandle, name: &[u8], mode: u32) -> Syscall<()> {
    Ok(fs::mkdirat(parent.as_handle(), name, to_mode(mode))?)
}

/// Removes a directory if it is empty.
pub fn remove_directory(parent: impl AsHandle, name: &[u8]) -> Syscall<()> {
    Ok(fs::unlinkat(parent.as_handle(), name, AtFlags::REMOVEDIR)?)
}

/// Makes a symbolic link, FIFO or device node, for now accessible only to this user.
pub fn make_node(entry: &Entry, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    let kind = match entry.kind {
        EntryKind::Symlink => {
            return Ok(fs::symlinkat(&entry.extras().target[..], directory, name)?);
        }
        EntryKind::CharacterDevice => FileType::CharacterDevice,
        EntryKind::BlockDevice => FileType::BlockDevice,
        _ => FileType::Fifo,
    };
    let (major, minor) = entry.extras().device;
    Ok(platform::make_node(
        directory.0,
        name,
        kind,
        fs::makedev(major, minor),
    )?)
}

/// Gives the file `old` in `from` the further name `new` in `to`.
pub fn hard_link(from: impl AsHandle, old: &[u8], to: impl AsHandle, new: &[u8]) -> Syscall<()> {
    Ok(fs::linkat(
        from.as_handle(),
        old,
        to.as_handle(),
        new,
        AtFlags::empty(),
    )?)
}

/// Moves `old` in `from` to `new` in `to`, replacing what has that name.
pub fn rename(from: impl AsHandle, old: &[u8], to: impl AsHandle, new: &[u8]) -> Syscall<()> {
    Ok(fs::renameat(from.as_handle(), old, to.as_handle(), new)?)
}

/// Renames unless `new` exists. Fails with `Unsupported` where that cannot be done in one step.
pub fn rename_exclusively(from: HandleRef, old: &[u8], to: HandleRef, new: &[u8]) -> Syscall<()> {
    if let Some(renamed) = platform::rename_exclusively(from.0, old, to.0, new) {
        return Ok(renamed?);
    }
    // NFS has no such rename, but its links are exclusive. FAT under FUSE has neither.
    match hard_link(from, old, to, new) {
        Ok(()) => remove(from, old),
        Err(SysError::NotPermitted | SysError::NotImplemented) => Err(SysError::Unsupported),
        failure => failure,
    }
}

/// Opens a directory so that its attributes can be read without a path.
pub fn open_directory(directory: impl AsHandle, name: &[u8]) -> Syscall<Handle> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW;
    open(directory.as_handle(), name, flags, Mode::empty())
}

pub fn read_link(directory: impl AsHandle, name: &[u8]) -> Syscall<Vec<u8>> {
    Ok(fs::readlinkat(directory.as_handle(), name, Vec::new())?.into_bytes())
}

pub fn is_writable(directory: impl AsHandle) -> bool {
    fs::accessat(
        directory.as_handle(),
        ".",
        Access::WRITE_OK,
        AtFlags::empty(),
    )
    .is_ok()
}

/// Whether the file system of `directory` is known to have room for more than this.
pub fn has_room(directory: impl AsHandle, files: u64, bytes: u64) -> bool {
    fs::fstatvfs(directory.as_handle()).is_ok_and(|free| {
        let has_inodes = free.f_files == 0 || free.f_favail > files;
        has_inodes && free.f_bavail.saturating_mul(free.f_frsize) > bytes
    })
}

/// The one that `TMPDIR` names, or else the system's.
pub fn temporary_directory() -> PathBuf {
    std::env::temp_dir()
}

/// Makes a file without a name, and returns it with the bytes that are free beside it. Unless
/// `TMPDIR` is set, it is in `/var/tmp` if possible, since `/tmp` is often held in memory.
pub fn create_large_temporary() -> io::Result<(File, u64)> {
    let file = match std::env::var_os("TMPDIR") {
        Some(_) => tempfile::tempfile()?,
        None => tempfile::tempfile_in("/var/tmp").or_else(|_| tempfile::tempfile())?,
    };
    let status = fs::fstatvfs(&file)?;
    let free = status.f_bavail.saturating_mul(status.f_frsize);
    // A write past `ulimit -f` would raise a signal.
    let longest = rustix::process::getrlimit(rustix::process::Resource::Fsize).current;
    Ok((file, free.min(longest.unwrap_or(u64::MAX))))
}

/// Opens the file again for reading, with locks and a position of its own.
pub fn open_again(file: impl AsHandle) -> io::Result<File> {
    File::open(name::as_path(&platform::path_to(file.as_handle().0)?))
}
