//! Everything that is particular to Unix and Linux: walking, reading, and writing with care.

pub mod attributes;
pub mod directory;
pub mod location;
mod map;
pub mod output;
pub mod owners;
pub mod restore;
pub mod root;
pub mod source;
pub mod staged;
pub mod status;
pub mod walk;
pub mod writeback;

pub use rustix::io::Errno;

/// The result of a system call.
pub type Syscall<T> = Result<T, Errno>;

/// The most files that a worker has open at once.
const FILES_OF_A_WORKER: usize = 5;

/// The limit on open files, less those that are not the workers'.
fn files_for_workers() -> usize {
    const RESERVED: u64 = 24;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    usize::try_from(limit.unwrap_or(u64::MAX).saturating_sub(RESERVED)).unwrap_or(usize::MAX)
}

/// How many workers can run without using up the limit on open files.
pub fn affordable_workers() -> usize {
    (files_for_workers() / FILES_OF_A_WORKER).max(1)
}

/// How many more files each of `workers` may keep open. Half is left for the rest of the process.
pub fn spare_files(workers: usize) -> usize {
    (files_for_workers() / workers).saturating_sub(FILES_OF_A_WORKER) / 2
}

/// The memory of the machine, or of this process's container if that is less.
pub fn memory_size() -> u64 {
    let system = rustix::system::sysinfo();
    let container = std::fs::read_to_string("/sys/fs/cgroup/memory.max");
    let container = container.ok().and_then(|limit| limit.trim().parse().ok());
    #[allow(
        clippy::useless_conversion,
        reason = "the type differs between targets"
    )]
    let machine = u64::from(system.totalram) * u64::from(system.mem_unit);
    machine.min(container.unwrap_or(u64::MAX))
}

/// A path that leads to whatever `handle` refers to, for calls that take no handle.
fn path_of(handle: impl std::os::fd::AsFd) -> String {
    use std::os::fd::AsRawFd;
    format!("/proc/self/fd/{}", handle.as_fd().as_raw_fd())
}

/// Writes all of `bytes` at `position`.
pub fn write_at(file: impl std::os::fd::AsFd, mut bytes: &[u8], mut position: u64) -> Syscall<()> {
    while !bytes.is_empty() {
        match rustix::io::retry_on_intr(|| rustix::io::pwrite(&file, bytes, position))? {
            0 => return Err(Errno::NOSPC),
            written => (bytes, position) = (&bytes[written..], position + written as u64),
        }
    }
    Ok(())
}

/// Reads until `buffer` is full or the file ends, and returns the length read.
pub fn read_at(file: impl std::os::fd::AsFd, buffer: &mut [u8], position: u64) -> Syscall<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        let at = position + filled as u64;
        match rustix::io::retry_on_intr(|| rustix::io::pread(&file, &mut buffer[filled..], at))? {
            0 => break,
            read => filled += read,
        }
    }
    Ok(filled)
}
