//! Opening directories by paths of any length, and listing them.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;

use super::Syscall;
use super::handle::{AsHandle, Handle, HandleRef};
use super::os::directory::for_each_name;
pub use super::os::directory::{open, open_path, open_typed};
use super::status::{Identity, Status};
use crate::model::name::escape_path;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symlinks {
    Follow,
    /// Opening fails if any component is one.
    Refuse,
}

/// What a directory is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Only to name things in it, which may need no right to read it.
    Naming,
    /// To list it, and to read or change its metadata.
    Reading,
}

/// What a listing says of a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListedKind {
    Directory,
    Symlink,
    Other,
    /// The file system does not say.
    Unknown,
}

/// Opens the directory `levels` above `start`, if that is still the one with `identity`. From a
/// directory that has been moved, or was reached through a symbolic link, `..` leads elsewhere.
pub fn open_ancestor(start: HandleRef, levels: usize, identity: Identity) -> Option<Handle> {
    let handle = open(
        start,
        &b"../".repeat(levels),
        Symlinks::Follow,
        Access::Naming,
    )
    .ok()?;
    (Status::of(&handle).ok()?.stamp.identity == identity).then_some(handle)
}

/// Makes the directory `path`, and those above it that are missing.
pub fn make_directories(path: &Path) -> io::Result<()> {
    std::fs::create_dir_all(path).map_err(|cause| match path.ancestors().last() {
        Some(top) if !top.as_os_str().is_empty() && !top.is_dir() => {
            let message = format!("the drive or share {} is not there", escape_path(top));
            io::Error::new(io::ErrorKind::NotFound, message)
        }
        _ => cause,
    })
}

/// Whether a directory that was opened for [`Access::Reading`] holds nothing.
pub fn is_empty(directory: HandleRef) -> Syscall<bool> {
    let mut is_empty = true;
    for_each_name(directory, |_, _| {
        is_empty = false;
        ControlFlow::Break(())
    })?;
    Ok(is_empty)
}

/// A directory's names in byte order, kept compact since there may be millions.
#[derive(Default)]
pub struct Listing {
    bytes: Vec<u8>,
    /// Where each name starts, its length and its type; the next one last.
    names: Vec<(usize, u16, ListedKind)>,
}

impl Listing {
    /// Reads a directory that was opened for [`Access::Reading`].
    pub fn read(directory: impl AsHandle) -> Syscall<Self> {
        let mut listing = Self::default();
        for_each_name(directory.as_handle(), |name, kind| {
            listing.push(name, kind);
            ControlFlow::Continue(())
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
            if kind == ListedKind::Directory {
                directories.push(&self.bytes[start..][..len.into()], kind);
            }
        }
        directories
    }

    fn push(&mut self, name: &[u8], kind: ListedKind) {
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

    /// The next name, and what it is.
    pub fn pop(&mut self) -> Option<(&[u8], ListedKind)> {
        let (start, len, kind) = self.names.pop()?;
        Some((&self.bytes[start..][..len.into()], kind))
    }
}
