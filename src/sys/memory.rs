//! The limits that a process can have on its addresses.

use rustix::process::{Resource, getrlimit};

/// The lower of `ulimit -v` and `ulimit -d`, if either is set.
pub fn address_space_limit() -> Option<u64> {
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().min()
}

/// Keeps glibc's heaps to an eighth of `address_space`. It reserves 64 MiB of addresses for the heap
/// of each thread, and would go on until none were left for the blocks.
#[cfg(target_env = "gnu")]
#[allow(unsafe_code)]
pub fn limit_heaps(address_space: u64) {
    let heaps = (address_space / 8 / (64 << 20)).clamp(1, 1024);
    // SAFETY: the call takes no pointer, and holds the allocator's lock while it sets the number.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, heaps as i32) };
}
