//! Opening directories by paths of any length, and reading their names.

use std::ops::ControlFlow;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{CWD, FileType, Mode, OFlags, openat};
use rustix::io::{Errno, Result};

use super::handle::{Handle, HandleRef};
use super::platform::{self, NAMING_ONLY, PATH_MAX};
use crate::model::name;
use crate::sys::Syscall;
use crate::sys::directory::{Access, ListedKind, Symlinks};

/// Whether the usual file system takes names that differ in case for one.
pub const IGNORES_CASE: bool = cfg!(target_vendor = "apple");

/// Opens the directory `path` under `base`, or `base` again if `path` is empty. Each component of
/// `path` is a name, `.` or `..`.
pub fn open(base: HandleRef, path: &[u8], symlinks: Symlinks, access: Access) -> Syscall<Handle> {
    let access = match access {
        Access::Naming => NAMING_ONLY,
        Access::Reading => OFlags::RDONLY,
    };
    Ok(Handle(open_long(base.0, path, symlinks, access)?))
}

/// Opens, for [`Access::Naming`], a directory as a user may spell it. A relative path starts at `base`.
pub fn open_typed(base: HandleRef, typed: &[u8]) -> Syscall<Handle> {
    open(base, typed, Symlinks::Follow, Access::Naming)
}

/// Like [`open_typed`], from the working directory.
pub fn open_path(path: &Path) -> Syscall<Handle> {
    open_typed(HandleRef(CWD), &name::of_path(path))
}

/// Calls `each` with every name in `directory` but `.` and `..`, until that breaks.
pub fn for_each_name(
    directory: HandleRef,
    mut each: impl FnMut(&[u8], ListedKind) -> ControlFlow<()>,
) -> Syscall<()> {
    Ok(platform::read_directory(
        directory.0,
        |name, kind| match kind {
            _ if name == b"." || name == b".." => ControlFlow::Continue(()),
            FileType::Directory => each(name, ListedKind::Directory),
            FileType::Symlink => each(name, ListedKind::Symlink),
            FileType::Unknown => each(name, ListedKind::Unknown),
            _ => each(name, ListedKind::Other),
        },
    )?)
}

fn open_long(base: BorrowedFd, path: &[u8], symlinks: Symlinks, access: OFlags) -> Result<OwnedFd> {
    let mut handle: Option<OwnedFd> = None;
    let mut rest = if path.is_empty() { b"." } else { path };
    while rest.len() >= PATH_MAX {
        let cut = memchr::memrchr(b'/', &rest[..PATH_MAX - 1]).ok_or(Errno::NAMETOOLONG)?;
        let from = handle.as_ref().map_or(base, AsFd::as_fd);
        handle = Some(open_short(from, &rest[..=cut], symlinks, NAMING_ONLY)?);
        rest = &rest[cut..];
        rest = rest
            .iter()
            .position(|&byte| byte != b'/')
            .map_or(b".", |at| &rest[at..]);
    }
    open_short(
        handle.as_ref().map_or(base, AsFd::as_fd),
        rest,
        symlinks,
        access,
    )
}

fn open_short(
    base: BorrowedFd,
    path: &[u8],
    symlinks: Symlinks,
    access: OFlags,
) -> Result<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    let flags = match symlinks {
        Symlinks::Follow => match openat(base, path, flags | access, Mode::empty()) {
            // One call follows only so many links, but each of several may.
            Err(Errno::LOOP) => flags,
            opened => return opened,
        },
        Symlinks::Refuse => match platform::open_without_links(base, path, flags | access) {
            None => flags | OFlags::NOFOLLOW,
            Some(opened) => return opened,
        },
    };
    let mut handle = if path.starts_with(b"/") {
        Some(openat(base, "/", flags | NAMING_ONLY, Mode::empty())?)
    } else {
        None
    };
    let mut components = name::components(path).filter(|component| !component.is_empty());
    let mut component = components.next().unwrap_or(b".");
    loop {
        let from = handle.as_ref().map_or(base, AsFd::as_fd);
        let Some(next) = components.next() else {
            return openat(from, component, flags | access, Mode::empty());
        };
        handle = Some(openat(from, component, flags | NAMING_ONLY, Mode::empty())?);
        component = next;
    }
}
