//! Files that are made under a temporary name, and take their real one when they are whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::directory::{self, Access, Symlinks};
use super::handle::{AsHandle, Handle, HandleRef};
use super::status::Status;
use super::{SysError, Syscall, files};
use crate::runtime::undo::{Step, Tentative};

/// The way to find a directory again without keeping it open.
#[derive(Clone, Copy)]
pub struct Parent<'a> {
    pub root: &'a Arc<Handle>,
    pub path: &'a [u8],
}

/// A temporary name, which is removed when this is dropped or the operation is cancelled.
pub struct Staged {
    pub name: Vec<u8>,
    change: Tentative,
}

/// A name that this process has not used yet.
pub(super) fn temporary_name() -> Vec<u8> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let (process, count) = (std::process::id(), COUNT.fetch_add(1, Relaxed));
    format!(".hufpack-{process}-{count}.tmp").into_bytes()
}

impl Staged {
    /// Calls `make` with fresh names until it does not fail with `AlreadyExists`.
    pub fn create<T>(
        step: &Step,
        parent: Parent,
        make: impl Fn(&[u8]) -> Syscall<T>,
    ) -> Syscall<(Self, T)> {
        let (name, made) = loop {
            let name = temporary_name();
            match make(&name) {
                Err(SysError::AlreadyExists) => {}
                made => break (name, made?),
            }
        };
        let (root, path, doomed) = (Arc::clone(parent.root), parent.path.to_vec(), name.clone());
        let change = step.tentative(move || {
            let parent = directory::open(root.as_handle(), &path, Symlinks::Refuse, Access::Naming);
            _ = parent.and_then(|parent| files::remove(parent, &doomed));
        });
        Ok((Self { name, change }, made))
    }

    /// Renames it, or fails with `AlreadyExists` if the name is taken.
    pub fn rename_new(&self, directory: HandleRef, name: &[u8]) -> Syscall<()> {
        match self.rename_exclusively(directory, name) {
            // A last look is then the best that can be done.
            Err(SysError::Unsupported) => match Status::at(directory, name) {
                Err(SysError::NotFound) => self.rename_over(directory, name),
                other => Err(other.err().unwrap_or(SysError::AlreadyExists)),
            },
            result => result,
        }
    }

    /// Like [`Self::rename_new`], but fails with `Unsupported` where that cannot be done in one step.
    pub fn rename_exclusively(&self, directory: HandleRef, name: &[u8]) -> Syscall<()> {
        files::rename_exclusively(directory, &self.name, name)
    }

    pub fn rename_over(&self, directory: HandleRef, name: &[u8]) -> Syscall<()> {
        files::rename(directory, &self.name, directory, name)
    }

    /// Says that it has been renamed, so that there is nothing to remove.
    pub fn settle(self, step: &Step) {
        step.keep(self.change);
    }
}
