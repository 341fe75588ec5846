//! Files that are made under a temporary name, and take their real one when they are whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::attributes::Subject;
use super::directory::{self, Access, ListedKind, Listing, Symlinks};
use super::handle::{AsHandle, Handle, HandleRef};
use super::os::metadata::set_time;
use super::status::Status;
use super::{SysError, Syscall, files};
use crate::model::entry::Timestamp;
use crate::model::name;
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
    /// `None` if it goes with its directory.
    change: Option<Tentative>,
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
        let change = Some(change);
        Ok((Self { name, change }, made))
    }

    /// A name within a [`TentativeDirectory`].
    pub fn in_tentative_directory(name: &[u8]) -> Self {
        Self {
            name: name.to_vec(),
            change: None,
        }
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
        files::rename_exclusively(directory, &self.name, directory, name)
    }

    pub fn rename_over(&self, directory: HandleRef, name: &[u8]) -> Syscall<()> {
        files::rename(directory, &self.name, directory, name)
    }

    /// Says that it has been renamed, so that there is nothing to remove.
    pub fn settle(self, step: &Step) {
        if let Some(change) = self.change {
            step.keep(change);
        }
    }
}

/// A directory that is removed, with all that it holds, when this is dropped or the operation is cancelled.
/// Its parent then gets back the time that it had, unless anything else has changed it.
pub struct TentativeDirectory {
    restores_time: Arc<AtomicBool>,
    _removal: Tentative,
}

impl TentativeDirectory {
    /// Has `make` make the directory `name`.
    pub fn create(
        step: &Step,
        parent: Parent,
        name: &[u8],
        make: impl FnOnce() -> Syscall<()>,
    ) -> Syscall<Self> {
        let (root, parent) = (Arc::clone(parent.root), parent.path.to_vec());
        let before = time_of(root.as_handle(), &parent)?;
        make()?;
        let after = time_of(root.as_handle(), &parent);
        let restores_time = Arc::new(AtomicBool::new(true));
        let (path, may_restore) = (name::join(&parent, name), Arc::clone(&restores_time));
        let removal = step.tentative(move || {
            let root = root.as_handle();
            let restores = may_restore.load(Relaxed) && time_of(root, &parent) == after;
            remove_tree(root, path);
            if restores
                && let Ok(parent) =
                    directory::open(root, &parent, Symlinks::Refuse, Access::Reading)
            {
                // Only its owner may.
                _ = set_time(Subject::Open(parent.as_handle()), before);
            }
        });
        Ok(Self {
            restores_time,
            _removal: removal,
        })
    }

    /// Says that the parent is about to be changed for good, which a coarse clock might not show.
    pub fn keep_new_time(&self) {
        self.restores_time.store(false, Relaxed);
    }
}

fn time_of(root: HandleRef, path: &[u8]) -> Syscall<Timestamp> {
    let directory = directory::open(root, path, Symlinks::Refuse, Access::Naming)?;
    Ok(Status::of(directory)?.stamp.modified)
}

/// Removes as much as it can, with one directory open at a time.
fn remove_tree(root: HandleRef, top: Vec<u8>) {
    let open = |path: &[u8], access| directory::open(root, path, Symlinks::Refuse, access);
    // Each directory comes a second time, once it has been emptied.
    let mut stack = vec![(top, false)];
    while let Some((path, is_emptied)) = stack.pop() {
        if is_emptied {
            let (parent, name) = name::split(&path);
            _ = open(parent, Access::Naming).and_then(|it| files::remove_directory(it, name));
            continue;
        }
        let Ok(directory) = open(&path, Access::Reading) else {
            continue;
        };
        let mut names = Listing::read(&directory).unwrap_or_default();
        stack.push((path.clone(), true));
        while let Some((name, kind)) = names.pop() {
            if kind == ListedKind::Directory || files::remove(&directory, name).is_err() {
                stack.push((name::join(&path, name), false));
            }
        }
    }
}
