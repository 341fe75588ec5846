//! The limits of this process, and the machine that it runs on.

use rustix::process::{Resource, getrlimit};

pub use super::platform::{mapped_bytes, physical_memory};

/// What the program says when an allocation fails.
#[cfg(feature = "cli")]
pub const OUT_OF_MEMORY: &str = "hufpack: the system has no more memory for this process; \
    raise `ulimit -v` or `ulimit -d`, or use fewer threads or smaller blocks\n";

/// `ulimit -v` and `ulimit -d`.
pub fn address_limits() -> [Option<u64>; 2] {
    [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current)
}

/// `ulimit -n`.
pub fn open_file_limit() -> Option<u64> {
    getrlimit(Resource::Nofile).current
}

/// Raises `ulimit -n` as far as is allowed and is of use. Its default suits `select`, and no more.
#[cfg(feature = "cli")]
pub fn raise_open_file_limit() {
    // The most that macOS takes.
    const ENOUGH: u64 = 10_240;
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < ENOUGH) {
        limit.current = Some(limit.maximum.unwrap_or(ENOUGH).min(ENOUGH));
        _ = rustix::process::setrlimit(Resource::Nofile, limit);
    }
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
