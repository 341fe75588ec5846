//! What `stat` says.

use std::path::Path;

use rustix::fs::{self, AtFlags, FileType, Stat};

use super::handle::HandleRef;
use super::platform;
use crate::model::entry::{EntryKind, Timestamp};
use crate::model::name;
use crate::sys::Syscall;
use crate::sys::directory::Symlinks;
use crate::sys::status::{Stamp, Status};

pub fn of(handle: HandleRef) -> Syscall<Status> {
    Ok(fs::fstat(handle)?.into())
}

/// If links are refused and `name` is one, this is the status of the link.
pub fn at(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Status> {
    let flags = match symlinks {
        Symlinks::Follow => AtFlags::empty(),
        Symlinks::Refuse => AtFlags::SYMLINK_NOFOLLOW,
    };
    Ok(fs::statat(directory, name, flags)?.into())
}

pub fn of_path(path: &Path, symlinks: Symlinks) -> Syscall<Status> {
    at(HandleRef(fs::CWD), &name::of_path(path), symlinks)
}

/// The number of the mount that `handle` was opened through, where the system has one.
pub fn mount_id(handle: HandleRef) -> Option<u64> {
    platform::mount_id(handle.0)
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
            device: (fs::major(stat.st_rdev), fs::minor(stat.st_rdev)),
            stamp: Stamp {
                identity: (stat.st_dev as u64, stat.st_ino as u64),
                size,
                modified: Timestamp::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
                changed: Timestamp::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
            },
        }
    }
}
