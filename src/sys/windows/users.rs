//! Files have no owners that an archive could name. This user's have the user 0, all others' have
//! the user 1, and every one has the group 0.

pub const HAS_OWNERS: bool = false;

/// A directory's access control list does its job.
pub fn umask() -> Option<u32> {
    Some(0)
}

pub fn own_user() -> u32 {
    0
}

pub fn own_group() -> u32 {
    0
}

pub fn is_root() -> bool {
    false
}

pub fn user_name(_: u32) -> Option<Vec<u8>> {
    None
}

pub fn group_name(_: u32) -> Option<Vec<u8>> {
    None
}

pub fn user_number(_: &[u8]) -> Option<u32> {
    None
}

pub fn group_number(_: &[u8]) -> Option<u32> {
    None
}
