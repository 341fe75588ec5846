//! Files have no owners that an archive could name. Every one has the user and the group 0.

pub const HAS_OWNERS: bool = false;

/// It takes nothing from the one bit that is kept of a mode.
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
