//! Files that are made under a temporary name, and take their real one when they are whole.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::fs::{AtFlags, linkat, renameat, unlinkat};

use super::directory::{self, NAMING_ONLY, Symlinks};
use super::status::Status;
use super::{Errno, Syscall, platform};
use crate::runtime::undo::{Step, Tentative};

/// The way to find a directory again without keeping it open.
#[derive(Clone, Copy)]
pub struct Parent<'a> {
    pub root: &'a Arc<OwnedFd>,
    pub path: &'a [u8],
}

/// A temporary name, which is removed when this is dropped or the operation is cancelled.
pub struct Staged {
    pub name: Vec<u8>,
    change: Tentative,
}

impl Staged {
    /// Calls `make` with fresh names until it does not fail with `EEXIST`.
    pub fn create<T>(
        step: &Step,
        parent: Parent,
        make: impl Fn(&[u8]) -> Syscall<T>,
    ) -> Syscall<(Self, T)> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let (name, made) = loop {
            let name = format!(
                ".hufpack-{}-{}.tmp",
                std::process::id(),
                COUNT.fetch_add(1, Relaxed)
            );
            match make(name.as_bytes()) {
                Err(Errno::EXIST) => {}
                made => break (name.into_bytes(), made?),
            }
        };
        let (root, path, doomed) = (Arc::clone(parent.root), parent.path.to_vec(), name.clone());
        let change = step.tentative(move || {
            let parent = directory::open(root.as_fd(), &path, Symlinks::Refuse, NAMING_ONLY);
            _ = parent.and_then(|parent| unlinkat(parent, doomed, AtFlags::empty()));
        });
        Ok((Self { name, change }, made))
    }

    /// Renames it, or fails with `EEXIST` if the name is taken.
    pub fn rename_new(&self, directory: BorrowedFd, name: &[u8]) -> Syscall<()> {
        match self.rename_exclusively(directory, name) {
            // A last look is then the best that can be done.
            Err(Errno::NOTSUP) => match Status::at(directory, name) {
                Err(Errno::NOENT) => self.rename_over(directory, name),
                other => Err(other.err().unwrap_or(Errno::EXIST)),
            },
            result => result,
        }
    }

    /// Like [`Self::rename_new`], but fails with `ENOTSUP` where that cannot be done in one step.
    pub fn rename_exclusively(&self, directory: BorrowedFd, name: &[u8]) -> Syscall<()> {
        let from = &self.name[..];
        if let Some(renamed) = platform::rename_exclusively(directory, from, name) {
            return renamed;
        }
        // NFS has no such rename, but its links are exclusive. FAT under FUSE has neither.
        match linkat(directory, from, directory, name, AtFlags::empty()) {
            Ok(()) => unlinkat(directory, from, AtFlags::empty()),
            Err(Errno::PERM | Errno::NOSYS) => Err(Errno::NOTSUP),
            failure => failure,
        }
    }

    pub fn rename_over(&self, directory: BorrowedFd, name: &[u8]) -> Syscall<()> {
        renameat(directory, &self.name[..], directory, name)
    }

    /// Says that it has been renamed, so that there is nothing to remove.
    pub fn settle(self, step: &Step) {
        step.keep(self.change);
    }
}
