//! Telling mounts apart, bind mounts included where the system can.

use super::handle::HandleRef;
use super::status::Status;
use super::{Syscall, os};

/// Equal for two files that are reached through one mount of one file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mount {
    device: u64,
    id: Option<u64>,
}

impl Mount {
    pub fn of(handle: HandleRef) -> Syscall<Self> {
        Ok(Self {
            device: Status::of(handle)?.stamp.identity.0,
            id: os::status::mount_id(handle),
        })
    }
}
