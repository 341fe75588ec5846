//! Opening directories by paths of any length, and listing them.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{FileType, Mode, OFlags, openat};

pub use super::platform::NAMING_ONLY;
use super::platform::{self, PATH_MAX};
use super::status::{Identity, Status};
use super::{Errno, Syscall};
use crate::model::name;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symlinks {
    Follow,
    /// Opening fails if any component is one.
    Refuse,
}

/// Opens the directory `path` under `base`, or `base` again if `path` is empty. `access` is
/// [`NAMING_ONLY`] for a handle that serves only to name things, or `OFlags::RDONLY`.
pub fn open(base: BorrowedFd, path: &[u8], symlinks: Symlinks, access: OFlags) -> Syscall<OwnedFd> {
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

/// Opens the directory `levels` above `start`, if that is still the one with `identity`. From a
/// directory that has been moved, or was reached through a symbolic link, `..` leads elsewhere.
pub fn open_ancestor(start: BorrowedFd, levels: usize, identity: Identity) -> Option<OwnedFd> {
    let handle = open(start, &b"../".repeat(levels), Symlinks::Follow, NAMING_ONLY).ok()?;
    (Status::of(&handle).ok()?.stamp.identity == identity).then_some(handle)
}

fn open_short(
    base: BorrowedFd,
    path: &[u8],
    symlinks: Symlinks,
    access: OFlags,
) -> Syscall<OwnedFd> {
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

/// A directory's names in byte order, kept compact since there may be millions.
#[derive(Default)]
pub struct Listing {
    bytes: Vec<u8>,
    /// Where each name starts, its length and its type; the next one last.
    names: Vec<(usize, u16, FileType)>,
}

impl Listing {
    /// Reads a directory that was opened with `OFlags::RDONLY`.
    pub fn read(directory: impl AsFd) -> Syscall<Self> {
        let mut listing = Self::default();
        platform::read_directory(directory.as_fd(), |name, kind| {
            if name != b"." && name != b".." {
                listing.push(name, kind);
            }
        })?;
        let name = |&(start, len, _): &(usize, u16, _)| &listing.bytes[start..][..len.into()];
        listing.names.sort_unstable_by(|a, b| name(b).cmp(name(a)));
        // A name that is renamed away and back during the listing can be seen twice.
        listing.names.dedup_by(|a, b| name(a) == name(b));
        Ok(listing)
    }

    /// The names that are known to be directories.
    pub fn directories(&self) -> Self {
        let mut directories = Self::default();
        for &(start, len, kind) in &self.names {
            if kind == FileType::Directory {
                directories.push(&self.bytes[start..][..len.into()], kind);
            }
        }
        directories
    }

    fn push(&mut self, name: &[u8], kind: FileType) {
        self.names.push((self.bytes.len(), name.len() as u16, kind));
        self.bytes.extend_from_slice(name);
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        self.bytes.len() + size_of_val(&self.names[..])
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        let order =
            |&(start, len, _): &(usize, u16, _)| name.cmp(&self.bytes[start..][..len.into()]);
        self.names.binary_search_by(order).is_ok()
    }

    pub fn peek(&self) -> Option<&[u8]> {
        let &(start, len, _) = self.names.last()?;
        Some(&self.bytes[start..][..len.into()])
    }

    /// The next name, and its type unless that is `Unknown`.
    pub fn pop(&mut self) -> Option<(&[u8], FileType)> {
        let (start, len, kind) = self.names.pop()?;
        Some((&self.bytes[start..][..len.into()], kind))
    }
}
