//! The limits of this process, and the machine that it runs on.

use rustix::process::{Resource, getrlimit};

pub use super::platform::{mapped_bytes, physical_memory};

/// `ulimit -v` and `ulimit -d`.
pub fn address_limits() -> [Option<u64>; 2] {
    [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current)
}

/// `ulimit -n`.
pub fn open_file_limit() -> Option<u64> {
    getrlimit(Resource::Nofile).current
}

#[cfg(feature = "backup")]
pub fn host_name() -> Vec<u8> {
    rustix::system::uname().nodename().to_bytes().to_vec()
}

/// Keeps glibc's heaps to an eighth of a limited address space. It reserves 64 MiB of addresses for
/// the heap of each thread, and would go on until none were left for the blocks.
#[allow(unsafe_code)]
pub fn limit_heaps() {
    #[cfg(target_env = "gnu")]
    if let Some(limit) = address_limits().into_iter().flatten().min() {
        let heaps = (limit / 8 / (64 << 20)).clamp(1, 1024);
        // SAFETY: the call takes no pointer, and holds the allocator's lock while it sets the number.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, heaps as i32) };
    }
}
