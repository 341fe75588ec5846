//! Where the files being archived are.
//!
//! Thousands of directories can be on their way through the pipeline at once, too many to keep
//! open. So they travel as paths, and each job opens them again through a cursor.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::fs::OFlags;

use super::Syscall;
use super::directory::{self, Symlinks};
use crate::model::name;

/// A directory on the disk.
#[derive(Debug)]
pub struct Location {
    base: Arc<OwnedFd>,
    /// The part that the user typed, in which symbolic links are followed.
    typed: Vec<u8>,
    /// The part that the walk found. A link here would mean that a directory was swapped for one.
    found: Vec<u8>,
}

impl Location {
    pub fn new(base: &Arc<OwnedFd>, typed: &[u8]) -> Self {
        Self {
            base: Arc::clone(base),
            typed: typed.to_vec(),
            found: Vec::new(),
        }
    }

    pub fn child(&self, name: &[u8], symlinks: Symlinks) -> Self {
        match symlinks {
            Symlinks::Follow => Self::new(&self.base, &self.path_of(name)),
            Symlinks::Refuse => Self {
                found: name::join(&self.found, name),
                ..Self::new(&self.base, &self.typed)
            },
        }
    }

    /// How the user would spell `name` in this directory.
    pub fn path_of(&self, name: &[u8]) -> Vec<u8> {
        name::join(&self.typed, &name::join(&self.found, name))
    }
}

type Slot = Option<(Arc<Location>, OwnedFd)>;

/// Keeps the last directory open, since the next file is usually in it too.
#[derive(Default)]
pub struct Cursor {
    typed: Slot,
    found: Slot,
}

impl Cursor {
    pub fn open(&mut self, location: &Arc<Location>) -> Syscall<BorrowedFd<'_>> {
        self.found.take_if(|(open, _)| !Arc::ptr_eq(open, location));
        let typed = open_typed(&mut self.typed, location)?;
        if location.found.is_empty() {
            return Ok(typed);
        }
        open_once(&mut self.found, location, || {
            directory::open(typed, &location.found, Symlinks::Refuse, OFlags::PATH)
        })
    }

    /// A handle of the caller's own, through which the directory can be read.
    pub fn open_for_listing(&mut self, location: &Arc<Location>) -> Syscall<OwnedFd> {
        let typed = open_typed(&mut self.typed, location)?;
        directory::open(typed, &location.found, Symlinks::Refuse, OFlags::RDONLY)
    }
}

fn open_typed<'a>(slot: &'a mut Slot, location: &Arc<Location>) -> Syscall<BorrowedFd<'a>> {
    let Location { base, typed, .. } = &**location;
    slot.take_if(|(open, _)| !Arc::ptr_eq(&open.base, base) || open.typed != *typed);
    open_once(slot, location, || {
        directory::open(base.as_fd(), typed, Symlinks::Follow, OFlags::PATH)
    })
}

fn open_once<'a>(
    slot: &'a mut Slot,
    location: &Arc<Location>,
    open: impl FnOnce() -> Syscall<OwnedFd>,
) -> Syscall<BorrowedFd<'a>> {
    match slot {
        Some((_, handle)) => Ok(OwnedFd::as_fd(handle)),
        None => Ok(slot.insert((Arc::clone(location), open()?)).1.as_fd()),
    }
}

/// Opens the directory that relative paths start from.
pub fn open_base(path: &std::path::Path) -> Syscall<Arc<OwnedFd>> {
    let path = path.as_os_str().as_encoded_bytes();
    directory::open(rustix::fs::CWD, path, Symlinks::Follow, OFlags::PATH).map(Arc::new)
}
