//! Telling mounts apart, bind mounts included where the system can.

use std::os::fd::BorrowedFd;

use super::status::Status;
use super::{Syscall, platform};

/// Equal for two files that are reached through one mount of one file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mount {
    device: u64,
    id: Option<u64>,
}

impl Mount {
    pub fn of(handle: BorrowedFd) -> Syscall<Self> {
        Ok(Self {
            device: Status::of(handle)?.stamp.identity.0,
            id: platform::mount_id(handle),
        })
    }
}
