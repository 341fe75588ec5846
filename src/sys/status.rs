//! What `stat` says, in the same types on every target.

use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{AtFlags, FileType, Stat};

use super::Syscall;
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

#[derive(Clone, Copy, Debug)]
pub struct Status {
    /// `None` for a socket.
    pub kind: Option<EntryKind>,
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub has_other_names: bool,
    /// Whether it takes less room than its size.
    pub may_have_holes: bool,
    pub device: (u32, u32),
    pub stamp: Stamp,
}

impl Status {
    pub fn of(handle: impl AsFd) -> Syscall<Self> {
        rustix::fs::fstat(handle).map(Self::from)
    }

    /// Of `name` itself, even if it is a symbolic link.
    pub fn at(directory: impl AsFd, name: &[u8]) -> Syscall<Self> {
        rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW).map(Self::from)
    }

    pub fn following(directory: impl AsFd, name: &[u8]) -> Syscall<Self> {
        rustix::fs::statat(directory, name, AtFlags::empty()).map(Self::from)
    }

    /// Of what `path` leads to.
    pub fn of_path(path: &Path) -> Syscall<Self> {
        rustix::fs::stat(path).map(Self::from)
    }

    /// Of `path` itself, even if it is a symbolic link.
    pub fn of_name(path: &Path) -> Syscall<Self> {
        rustix::fs::lstat(path).map(Self::from)
    }

    pub fn is(&self, kind: EntryKind) -> bool {
        self.kind == Some(kind)
    }

    pub fn noun(&self) -> &'static str {
        self.kind.map_or("a socket", EntryKind::noun)
    }
}

#[allow(clippy::unnecessary_cast, reason = "the types differ between targets")]
impl From<Stat> for Status {
    fn from(stat: Stat) -> Self {
        let size = stat.st_size as u64;
        Self {
            kind: match FileType::from_raw_mode(stat.st_mode) {
                FileType::RegularFile => Some(EntryKind::File),
                FileType::Directory => Some(EntryKind::Directory),
                FileType::Symlink => Some(EntryKind::Symlink),
                FileType::Fifo => Some(EntryKind::Fifo),
                FileType::CharacterDevice => Some(EntryKind::CharacterDevice),
                FileType::BlockDevice => Some(EntryKind::BlockDevice),
                FileType::Socket | FileType::Unknown => None,
            },
            mode: (stat.st_mode & 0o7777) as u16,
            uid: stat.st_uid,
            gid: stat.st_gid,
            has_other_names: stat.st_nlink > 1,
            may_have_holes: (stat.st_blocks as u64).saturating_mul(512) < size,
            device: (
                rustix::fs::major(stat.st_rdev),
                rustix::fs::minor(stat.st_rdev),
            ),
            stamp: Stamp {
                identity: (stat.st_dev as u64, stat.st_ino as u64),
                size,
                modified: Timestamp::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
                changed: Timestamp::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
            },
        }
    }
}
