//! What `stat` says, in the same types on every system.

use std::path::Path;

use super::Syscall;
use super::directory::Symlinks;
use super::handle::AsHandle;
use super::os::status;
use crate::model::entry::{EntryKind, Timestamp};

/// Tells files apart: a device and an inode number.
pub type Identity = (u64, u64);

/// If any of this differs between two looks at a file, the file has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    pub identity: Identity,
    pub size: u64,
    pub modified: Timestamp,
    pub changed: Timestamp,
}

/// What the system knows of a file.
#[derive(Clone, Copy, Debug)]
pub struct Status {
    /// `None` for a socket.
    pub kind: Option<EntryKind>,
    /// The permission bits, with setuid, setgid and sticky.
    pub mode: u16,
    /// Its owner's number.
    pub uid: u32,
    /// Its group's number.
    pub gid: u32,
    /// Whether it has hard links.
    pub has_other_names: bool,
    /// Whether it takes less room than its size.
    pub may_have_holes: bool,
    /// A device node's major and minor number.
    pub device: (u32, u32),
    /// Its identity, size and times.
    pub stamp: Stamp,
}

impl Status {
    /// Of what is open.
    pub fn of(handle: impl AsHandle) -> Syscall<Self> {
        status::of(handle.as_handle())
    }

    /// Of `name` itself, even if it is a symbolic link.
    pub fn at(directory: impl AsHandle, name: &[u8]) -> Syscall<Self> {
        status::at(directory.as_handle(), name, Symlinks::Refuse)
    }

    /// Of what `name` leads to.
    pub fn following(directory: impl AsHandle, name: &[u8]) -> Syscall<Self> {
        status::at(directory.as_handle(), name, Symlinks::Follow)
    }

    /// Of what `path` leads to.
    pub fn of_path(path: &Path) -> Syscall<Self> {
        status::of_path(path, Symlinks::Follow)
    }

    /// Of `path` itself, even if it is a symbolic link.
    pub fn of_name(path: &Path) -> Syscall<Self> {
        status::of_path(path, Symlinks::Refuse)
    }

    /// Whether it is of this kind.
    pub fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
    }

    /// Whether both have one identity.
    pub fn is_same_file(&self, other: &Self) -> bool {
        self.stamp.identity == other.stamp.identity
    }

    /// Its kind in a message, such as "a directory".
    pub fn noun(&self) -> &'static str {
        self.kind.map_or("a socket", EntryKind::noun)
    }
}
