//! The limits that a process can have on its addresses.

use std::fmt::Display;

use super::os::process::{address_limits, mapped_bytes};
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::runtime::budget::{Budget, LEAST_BUDGET};

/// What `ulimit -v` and `ulimit -d` leave of the address space, or `u64::MAX` if neither is set.
pub fn free_address_space() -> u64 {
    let limits = address_limits();
    if limits == [None, None] {
        return u64::MAX;
    }
    let mapped = mapped_bytes().unwrap_or_default();
    let left =
        |which: usize| limits[which].map_or(u64::MAX, |limit| limit.saturating_sub(mapped[which]));
    left(0).min(left(1))
}

/// The budget lets one block through, however large. This fails if the `bytes` that it takes are
/// more than a limited address space could hold beside the program itself.
pub fn check_room_for_block(what: impl Display, bytes: usize) -> Result<()> {
    /// The code, the libraries and a few stacks.
    const PROGRAM: u64 = 48 << 20;
    let bytes = bytes as u64;
    if bytes <= LEAST_BUDGET {
        return Ok(());
    }
    let room = address_limits()
        .into_iter()
        .flatten()
        .min()
        .unwrap_or(u64::MAX);
    let room = room.saturating_sub(PROGRAM);
    if bytes <= room {
        return Ok(());
    }
    Err(Budget::new(room, Remedy::RaiseAddressSpaceLimit).refusal(what, Some(bytes)))
}
