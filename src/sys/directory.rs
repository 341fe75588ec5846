//! Opening directories by paths of any length, and listing them.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{FileType, Mode, OFlags, RawDir, ResolveFlags, openat, openat2};

use super::{Errno, Syscall};
use crate::model::name;

/// The kernel takes paths shorter than this.
const PATH_MAX: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symlinks {
    Follow,
    /// Opening fails if any component is one.
    Refuse,
}

/// Opens the directory `path` under `base`, or `base` again if `path` is empty. `access` is
/// `OFlags::PATH` for a handle that serves only to name things, or `OFlags::RDONLY`.
pub fn open(base: BorrowedFd, path: &[u8], symlinks: Symlinks, access: OFlags) -> Syscall<OwnedFd> {
    let mut handle: Option<OwnedFd> = None;
    let mut rest = if path.is_empty() { b"." } else { path };
    while rest.len() >= PATH_MAX {
        let cut = memchr::memrchr(b'/', &rest[..PATH_MAX - 1]).ok_or(Errno::NAMETOOLONG)?;
        let from = handle.as_ref().map_or(base, AsFd::as_fd);
        handle = Some(open_short(from, &rest[..=cut], symlinks, OFlags::PATH)?);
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
) -> Syscall<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    let at_once = match symlinks {
        Symlinks::Follow => openat(base, path, flags | access, Mode::empty()),
        Symlinks::Refuse => {
            let resolve = ResolveFlags::NO_SYMLINKS | ResolveFlags::BENEATH;
            openat2(base, path, flags | access, Mode::empty(), resolve)
        }
    };
    // Old kernels and some sandboxes lack `openat2`, and one call follows only 40 links.
    let flags = match (at_once, symlinks) {
        (Err(Errno::NOSYS | Errno::PERM | Errno::INVAL | Errno::AGAIN), Symlinks::Refuse) => {
            flags | OFlags::NOFOLLOW
        }
        (Err(Errno::LOOP), Symlinks::Follow) => flags,
        (result, _) => return result,
    };
    let start: &[u8] = if path.starts_with(b"/") { b"/" } else { b"." };
    let mut handle = openat(base, start, flags | OFlags::PATH, Mode::empty())?;
    for component in name::components(path).filter(|component| !component.is_empty()) {
        handle = openat(&handle, component, flags | OFlags::PATH, Mode::empty())?;
    }
    openat(&handle, ".", flags | access, Mode::empty())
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
        let mut buffer = Vec::with_capacity(64 << 10);
        let mut entries = RawDir::new(directory, buffer.spare_capacity_mut());
        while let Some(entry) = entries.next() {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if name != b"." && name != b".." {
                listing.push(name, entry.file_type());
            }
        }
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
