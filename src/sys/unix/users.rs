//! Users and groups: this process's own, and their names.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use rustix::process::{getegid, geteuid};

pub use super::platform::umask;

/// Whether files have owners that an archive can name.
pub const HAS_OWNERS: bool = true;

pub fn own_user() -> u32 {
    geteuid().as_raw()
}

pub fn own_group() -> u32 {
    getegid().as_raw()
}

pub fn is_root() -> bool {
    geteuid().is_root()
}

pub fn user_name(uid: u32) -> Option<Vec<u8>> {
    Some(uzers::get_user_by_uid(uid)?.name().as_bytes().to_vec())
}

pub fn group_name(gid: u32) -> Option<Vec<u8>> {
    Some(uzers::get_group_by_gid(gid)?.name().as_bytes().to_vec())
}

pub fn user_number(name: &[u8]) -> Option<u32> {
    Some(uzers::get_user_by_name(OsStr::from_bytes(name))?.uid())
}

pub fn group_number(name: &[u8]) -> Option<u32> {
    Some(uzers::get_group_by_name(OsStr::from_bytes(name))?.gid())
}
