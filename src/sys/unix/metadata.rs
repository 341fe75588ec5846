//! Setting a file's owner, mode and time. No call follows a symbolic link.

use rustix::fs::{self, AtFlags, Gid, Nsecs, Timespec, Timestamps, Uid};

use super::handle::HandleRef;
use super::{platform, to_mode};
use crate::model::entry::{EntryKind, Timestamp};
use crate::sys::Syscall;
use crate::sys::attributes::Subject;

/// Whether access is decided by lists that a mode only sums up, as on Windows. Setting a mode then
/// closes a file, and never opens it.
pub const HAS_NATIVE_ACLS: bool = false;

/// The mode to make a file or a directory with, which is to be filled and then given `mode`. Nobody
/// else can read it until it has its owner and its ACL.
pub fn initial_mode(kind: EntryKind, _mode: u16) -> u32 {
    match kind {
        EntryKind::Directory => 0o700,
        _ => 0o600,
    }
}

/// Whether the mode `found`, of something in `directory`, is all that this system keeps of `stored`.
pub fn has_mode(_directory: HandleRef, _: EntryKind, stored: u16, found: u16) -> bool {
    stored == found
}

/// What this system keeps of a time.
pub fn kept_time(time: Timestamp) -> Timestamp {
    time
}

/// Gives `file` the access rights of `name` that neither a mode nor an attribute holds, as none here.
pub fn copy_native_acl(_directory: HandleRef, _name: &[u8], _file: HandleRef) -> Syscall<()> {
    Ok(())
}

/// Sets the modification time.
pub fn set_time(subject: Subject, modified: Timestamp) -> Syscall<()> {
    set_times(subject, modified, fs::UTIME_OMIT)
}

/// Like [`set_time`], and makes the access time the present.
pub fn set_time_and_touch(subject: Subject, modified: Timestamp) -> Syscall<()> {
    set_times(subject, modified, fs::UTIME_NOW)
}

fn set_times(subject: Subject, modified: Timestamp, access: Nsecs) -> Syscall<()> {
    let time = |tv_sec, tv_nsec| Timespec { tv_sec, tv_nsec };
    let times = Timestamps {
        last_access: time(0, access),
        last_modification: time(modified.seconds, modified.nanoseconds as _),
    };
    match subject {
        Subject::Open(file) => fs::futimens(file, &times)?,
        Subject::Named(directory, name) => {
            fs::utimensat(directory, name, &times, AtFlags::SYMLINK_NOFOLLOW)?;
        }
    }
    Ok(())
}

/// `None` leaves the user or the group as it is.
pub fn set_owner(subject: Subject, uid: Option<u32>, gid: Option<u32>) -> Syscall<()> {
    let (uid, gid) = (uid.map(Uid::from_raw), gid.map(Gid::from_raw));
    match subject {
        Subject::Open(file) => fs::fchown(file, uid, gid)?,
        Subject::Named(directory, name) => {
            fs::chownat(directory, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW)?;
        }
    }
    Ok(())
}

pub fn set_mode(subject: Subject, mode: u32) -> Syscall<()> {
    match subject {
        Subject::Open(file) => fs::fchmod(file, to_mode(mode))?,
        Subject::Named(directory, name) => platform::set_mode_at(directory.0, name, to_mode(mode))?,
    }
    Ok(())
}
