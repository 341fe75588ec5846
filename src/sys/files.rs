//! Single calls on a name in an open directory. None follows a symbolic link.

use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{self, Access, AtFlags, Mode, OFlags};

use super::status::{Identity, Status};
use super::{Errno, Syscall, to_mode};

/// Makes a file that did not exist, and opens it for writing.
pub fn create(directory: impl AsFd, name: &[u8], mode: u32) -> Syscall<OwnedFd> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    fs::openat(directory, name, flags, to_mode(mode))
}

/// Makes a file that did not exist, and that only its owner can read.
#[cfg(feature = "cli")]
pub fn create_secret_file(path: &std::path::Path) -> std::io::Result<std::fs::File> {
    Ok(create(fs::CWD, crate::model::name::of_path(path), 0o600)?.into())
}

/// Opens a file for writing again. Fails with `ESTALE` if the name has been given to another file,
/// as it can be in a directory that others may write to.
pub fn reopen(directory: impl AsFd, name: &[u8], identity: Identity) -> Syscall<OwnedFd> {
    let flags = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = fs::openat(directory, name, flags, Mode::empty())?;
    if Status::of(&file)?.stamp.identity == identity {
        Ok(file)
    } else {
        Err(Errno::STALE)
    }
}

pub fn set_len(file: impl AsFd, len: u64) -> Syscall<()> {
    fs::ftruncate(file, len)
}

/// Removes the name of anything but a directory.
pub fn remove(directory: impl AsFd, name: &[u8]) -> Syscall<()> {
    fs::unlinkat(directory, name, AtFlags::empty())
}

/// Gives the file `old` in `from` the further name `new` in `to`.
pub fn hard_link(from: impl AsFd, old: &[u8], to: impl AsFd, new: &[u8]) -> Syscall<()> {
    fs::linkat(from, old, to, new, AtFlags::empty())
}

/// Moves `old` in `from` to `new` in `to`, replacing what has that name.
pub fn rename(from: impl AsFd, old: &[u8], to: impl AsFd, new: &[u8]) -> Syscall<()> {
    fs::renameat(from, old, to, new)
}

/// Opens a directory so that its attributes can be read without a path.
pub fn open_directory(directory: impl AsFd, name: &[u8]) -> Syscall<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    fs::openat(directory, name, flags, Mode::empty())
}

pub fn read_link(directory: impl AsFd, name: &[u8]) -> Syscall<Vec<u8>> {
    Ok(fs::readlinkat(directory, name, Vec::new())?.into_bytes())
}

pub fn is_writable(directory: impl AsFd) -> bool {
    fs::accessat(directory, ".", Access::WRITE_OK, AtFlags::empty()).is_ok()
}

/// Whether the file system of `directory` is known to have room for more than this.
pub fn has_room(directory: impl AsFd, files: u64, bytes: u64) -> bool {
    fs::fstatvfs(directory).is_ok_and(|free| {
        let has_inodes = free.f_files == 0 || free.f_favail > files;
        has_inodes && free.f_bavail.saturating_mul(free.f_frsize) > bytes
    })
}

/// Makes a file without a name, and returns it with the bytes that are free beside it. Unless
/// `TMPDIR` is set, it is in `/var/tmp` if possible, since `/tmp` is often held in memory.
pub fn create_large_temporary() -> std::io::Result<(std::fs::File, u64)> {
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
pub fn open_again(file: impl AsFd) -> std::io::Result<std::fs::File> {
    std::fs::File::open(crate::model::name::as_path(&super::platform::path_to(
        file.as_fd(),
    )?))
}
